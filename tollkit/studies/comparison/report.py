"""A study's report: one HTML page that needs no network, with its tables and figures as files."""

from __future__ import annotations

import base64
import re
import warnings
from html import escape

import pandas as pd

from tollkit.instances.formats.archive import checksum
from tollkit.studies.comparison.figures import figures
from tollkit.studies.comparison.judging import Comparison
from tollkit.studies.plots import render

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


def report_files(comparison: Comparison) -> dict[str, bytes]:
    """The report's files, by their paths."""
    files, images = {}, []
    for name in ("summary", "problems", "tests", "runs"):
        table = getattr(comparison, name)
        files[f"{name}.csv"] = table.astype(object).map(_inert).to_csv(index=False).encode()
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

    return pd.DataFrame(
        {
            name.replace("_", " "): [text(v, 9 if name in _PRECISE else 3) for v in column]
            for name, column in table.items()
        }
    )


def _html(table: pd.DataFrame) -> str:
    shown = as_text(table)
    head = "".join(f"<th>{escape(name)}</th>" for name in shown)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in shown.to_numpy())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="table"><table><thead><tr>{head}</thead><tbody>{body}</table></div>'


def _latex(table: pd.DataFrame) -> str:
    shown, marks = as_text(table), str.maketrans(_LATEX)
    head, *rows = (
        " & ".join(cell.translate(marks) for cell in row) + r" \\"
        for row in [list(shown), *shown.to_numpy()]
    )
    start = rf"\begin{{tabular}}{{{'l' * shown.shape[1]}}}"
    return "\n".join([start, r"\hline", head, r"\hline", *rows, r"\hline", "\\end{tabular}\n"])


def _inert(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value
