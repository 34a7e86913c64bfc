"""A study's report: one HTML page that needs no network, with its tables and figures as files."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from tollkit.instances.formats.archive import checksum
from tollkit.instances.formats.table import frame_as_csv
from tollkit.studies.comparison.figures import figures
from tollkit.studies.comparison.judging import Comparison
from tollkit.studies.comparison.latex import latex
from tollkit.studies.pages.markup import document, picture, table, tag
from tollkit.studies.plots import figure_files

_DIGITS = dict.fromkeys(("objective", "best", "bound", "record", "evaluations"), 9)


def report_files(comparison: Comparison) -> dict[str, bytes]:
    """The report's files, by their paths."""
    files, images = {}, []
    for name in ("summary", "problems", "tests", "runs"):
        own = getattr(comparison, name)
        files[f"{name}.csv"] = frame_as_csv(own).encode()
        files[f"{name}.tex"] = latex(own).encode()
    for name, caption, figure in figures(comparison):
        (_, png), (path, pdf) = figure_files(f"figures/{name}", figure).items()
        files[path] = pdf
        images.append(picture(png, caption))
    page = document(comparison._study.name, _sections(comparison, "".join(images)))
    return files | {"report.html": page.encode()}


def _sections(comparison: Comparison, images: str) -> Iterator[str]:
    study, runs, tests = comparison._study, comparison.runs, comparison.tests
    failed = runs.loc[runs.outcome != "ok", ["problem", "method", "seed", "outcome", "cause"]]
    yield f"""{tag("h1", study.name)}
<p>{len(runs) - len(failed)} of {len(runs)} runs gave a valid answer. Every answer was evaluated
again at a fresh equilibrium, and certified.</p>
<h2>What is known of each problem</h2>{_html(comparison.problems)}"""
    if len(failed):
        yield f"<h2>Runs without a valid answer</h2>{_html(failed)}"
    yield f"""<h2>Methods</h2>
<p>Medians over the valid runs. Gaps are relative; <i>low</i> and <i>high</i> bound a 95% bootstrap
interval. A run succeeds if its gap is at most {study.tolerance:g}. Times are in seconds.</p>"""
    for name, own in comparison.summary.groupby("problem", sort=False):
        yield tag("h3", name) + _html(own.drop(columns="problem"))
    yield f"""<h2>Figures</h2>{images}
<h2>Paired tests</h2>
<p>Wilcoxon signed-rank tests of the gaps, with Holm's correction. At the 5% level,
{tests.significant.sum()} of {len(tests)} differences are significant.</p>
<details><summary>All tests</summary>{_html(tests.sort_values("p", kind="stable"))}</details>
<h2>Runs</h2><details><summary>All runs</summary>{_html(runs)}</details>
<h2>Provenance</h2>{_html(_provenance(comparison))}"""


def _provenance(comparison: Comparison) -> pd.DataFrame:
    study, seen = comparison._study, dict[str, set[str]]()
    for record in comparison._records:
        for name, value in {"machine": record["machine"], **record.get("versions", {})}.items():
            seen.setdefault(name, set()).add(value)
    rows = [(name, "default" if v is None else str(v)) for name, v in study.settings.items()]
    rows += [(name, ", ".join(sorted(values))) for name, values in seen.items()]
    rows += [(f"checksum of {n}", checksum(p.instance)) for n, p in study.problems.items()]
    return pd.DataFrame(rows, columns=["item", "value"])


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A table as it is shown, with its numbers rounded."""

    def text(value: object, digits: int) -> str:
        if pd.isna(value):
            return ""
        return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    shown = {}
    for name, column in frame.items():
        shown[name.replace("_", " ")] = [text(v, _DIGITS.get(name, 3)) for v in column]
    return pd.DataFrame(shown)


def _html(frame: pd.DataFrame) -> str:
    shown = as_text(frame)
    return table(list(shown), shown.to_numpy().tolist())
