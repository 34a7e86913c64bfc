"""A study's report: one HTML page that needs no network, with its tables and figures as files."""

from __future__ import annotations

import base64
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tollkit.instances.formats.archive import checksum
from tollkit.instances.formats.table import frame_as_csv
from tollkit.models.pareto import ParetoProblem
from tollkit.solvers.run import optimality_gap
from tollkit.studies.comparison.judging import Comparison
from tollkit.studies.plots import render
from tollkit.studies.plots.static import draw_links
from tollkit.studies.plots.style import literal, new_figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; margin: 0 auto;
       max-width: 72rem; padding: 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae0 }
.table { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: left; white-space: nowrap }
thead { border-bottom: 2px solid #1d2329 } tbody tr:nth-child(even) { background: #f2f5f8 }
figure { margin: .5rem 0; display: inline-block; width: min(100%, 35rem) } img { width: 100% }
figcaption, summary { font-weight: 600 }
"""
_PRECISE = ("objective", "best", "bound")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {mark: f"{{{mark}}}" for mark in "[]*"}
# Where smaller gaps and times are drawn on a logarithmic axis.
_LEAST_GAP, _LEAST_TIME = 1e-9, 1e-3
#: Matplotlib's line properties, by method.
_Looks = dict[str, dict[str, Any]]
_DASHES = ("-", "--", ":", "-.")


def report_files(comparison: Comparison) -> dict[str, bytes]:
    """The report's files, by their paths."""
    files, images = {}, []
    for name in ("summary", "problems", "tests", "runs"):
        table = getattr(comparison, name)
        files[f"{name}.csv"] = frame_as_csv(table).encode()
        files[f"{name}.tex"] = _latex(table).encode()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, caption, figure in figures(comparison):
            files[f"figures/{name}.pdf"] = render(figure, "pdf")
            data, text = base64.b64encode(render(figure)).decode(), escape(caption)
            image = f'<img alt="{text}" src="data:image/png;base64,{data}">'
            images.append(f"<figure><figcaption>{text}</figcaption>{image}</figure>")
    return files | {"report.html": _page(comparison, "".join(images)).encode()}


def _page(comparison: Comparison, images: str) -> str:
    study, runs, tests = comparison._study, comparison.runs, comparison.tests
    failed = runs.loc[runs.outcome != "ok", ["problem", "method", "seed", "outcome", "cause"]]
    summaries = "".join(
        f"<h3>{escape(name)}</h3>{_html(own.drop(columns='problem'))}"
        for name, own in comparison.summary.groupby("problem", sort=False)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(study.name)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style></head>
<body><h1>{escape(study.name)}</h1>
<p>{len(runs) - len(failed)} of {len(runs)} runs gave a valid answer. Every answer was evaluated
again at a fresh equilibrium, and certified.</p>
<h2>What is known of each problem</h2>{_html(comparison.problems)}
{f"<h2>Runs without a valid answer</h2>{_html(failed)}" if len(failed) else ""}
<h2>Methods</h2>
<p>Medians over the valid runs. Gaps are relative; <i>low</i> and <i>high</i> bound a 95% bootstrap
interval. A run succeeds if its gap is at most {study.tolerance:g}. Times are in seconds.</p>
{summaries}
<h2>Figures</h2>{images}
<h2>Paired tests</h2>
<p>Wilcoxon signed-rank tests of the gaps, with Holm's correction. At the 5% level,
{tests.significant.sum()} of {len(tests)} differences are significant.</p>
<details><summary>All tests</summary>{_html(tests.sort_values("p", kind="stable"))}</details>
<h2>Runs</h2><details><summary>All runs</summary>{_html(runs)}</details>
<h2>Provenance</h2>{_html(_provenance(comparison))}
</body></html>
"""


def _provenance(comparison: Comparison) -> pd.DataFrame:
    study, seen = comparison._study, dict[str, set[str]]()
    for record in comparison._records:
        for name, value in {"machine": record["machine"], **record.get("versions", {})}.items():
            seen.setdefault(name, set()).add(value)
    rows = [(name, "default" if v is None else str(v)) for name, v in study.settings.items()]
    rows += [(name, ", ".join(sorted(values))) for name, values in seen.items()]
    rows += [(f"checksum of {n}", checksum(p.instance)) for n, p in study.problems.items()]
    return pd.DataFrame(rows, columns=["item", "value"])


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A table as it is shown, with its numbers rounded."""

    def text(value: object, digits: int) -> str:
        if pd.isna(value):
            return ""
        return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    shown = {}
    for name, column in table.items():
        shown[name.replace("_", " ")] = [text(v, 9 if name in _PRECISE else 3) for v in column]
    return pd.DataFrame(shown)


def _html(table: pd.DataFrame) -> str:
    shown = as_text(table)
    head = "".join(f"<th>{escape(name)}</th>" for name in shown)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in shown.to_numpy())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="table"><table><thead><tr>{head}</thead><tbody>{body}</table></div>'


def _latex(table: pd.DataFrame) -> str:
    shown, marks = as_text(table), str.maketrans(_LATEX)
    body = [list(shown), *shown.to_numpy()]
    head, *rows = (" & ".join(cell.translate(marks) for cell in row) + r" \\" for row in body)
    start = rf"\begin{{tabular}}{{{'l' * shown.shape[1]}}}"
    return "\n".join([start, r"\hline", head, r"\hline", *rows, r"\hline", "\\end{tabular}\n"])


def figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    """Each figure, after the name of its file and its caption."""
    looks = {
        method: {"color": colormaps["tab10"](k % 10), "linestyle": _DASHES[k // 10 % 4]}
        for k, method in enumerate(comparison.runs.method.unique())
    }
    yield "profile", "Performance profile of the time to target", _profile(comparison, looks)
    for number, (name, problem) in enumerate(comparison._study.problems.items(), 1):
        valid = [r for r in comparison._records if (r["problem"], r["outcome"]) == (name, "ok")]
        if not valid:
            continue
        if isinstance(problem, ParetoProblem):
            yield f"front-{number}", f"{name}: fronts", _fronts(problem, valid, looks)
            continue
        best = min(valid, key=lambda record: record["gap_to_best"])
        curves = _convergence(valid, best["objective"], looks)
        yield f"convergence-{number}", f"{name}: convergence of every run", curves
        if "toll" in best and "flow" in best:
            figure, (axes,) = new_figure(7.0)
            tolls, flow = np.array(best["toll"], float), np.array(best["flow"], float)
            draw_links(axes, problem.instance.network, tolls, flow, "toll")
            yield f"tolls-{number}", f"{name}: the best tolls, by {best['method']}", figure


def _profile(comparison: Comparison, looks: _Looks) -> Figure:
    """Dolan and Moré's profile, of median times on each problem; a failure's is infinite."""
    figure, (axes,) = new_figure(7.0)
    runs = comparison.runs
    times = runs.time_to_target.fillna(np.inf).clip(lower=_LEAST_TIME)
    table = times.groupby([runs.problem, runs.method]).median().unstack()
    ratios = table.div(table.min(axis=1), axis=0).to_numpy()
    grid = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), 300)
    for method, own in zip(table.columns, ratios.T, strict=True):
        solved = (own[:, None] <= grid).sum(axis=0) / table[method].notna().sum()
        axes.step(grid, solved, where="post", **looks[method])
    axes.set(xscale="log", xlabel="time over the fastest method's", ylabel="share of its problems")
    return _with_legend(figure, looks)


def _convergence(records: list[dict[str, Any]], best: float, looks: _Looks) -> Figure:
    figure, (axes,) = new_figure(7.0)
    for record in records:
        trace = record.get("trace") or {"seconds": [], "best": []}
        seconds = np.maximum([*trace["seconds"], record["seconds"]], _LEAST_TIME)
        gaps = [optimality_gap(value, best) for value in (*trace["best"], record["objective"])]
        dot = {"marker": "o", "markevery": [-1], "markersize": 4}
        style: dict[str, Any] = looks[record["method"]] | dot
        axes.step(seconds, np.maximum(gaps, _LEAST_GAP), where="post", alpha=0.7, **style)
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap to the best value")
    return _with_legend(figure, {r["method"]: looks[r["method"]] for r in records})


def _fronts(problem: ParetoProblem, records: list[dict[str, Any]], looks: _Looks) -> Figure:
    """The first objective against each other one."""
    first, *others = map(literal, problem.names)
    figure, panels = new_figure(*[max(7.0 / len(others), 3.6)] * len(others))
    for k, (axes, name) in enumerate(zip(panels, others, strict=True), 1):
        for record in records:
            points = np.array(record["front"])
            axes.plot(*points[:, [0, k]].T, ".", color=looks[record["method"]]["color"], alpha=0.6)
        axes.set(xlabel=first, ylabel=name)
    return _with_legend(figure, {r["method"]: looks[r["method"]] for r in records})


def _with_legend(figure: Figure, looks: _Looks) -> Figure:
    lines = [Line2D([], [], **look) for look in looks.values()]
    labels = [f" {literal(method)}" for method in looks]
    figure.legend(lines, labels, loc="outside right upper", frameon=False, fontsize="small")
    return figure
