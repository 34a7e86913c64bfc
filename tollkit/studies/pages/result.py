"""One page for a result: its summary, its certificate, who gains and loses, and a map."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tollkit.core.display import rounded
from tollkit.models.results.result import Columns, Result
from tollkit.solvers.gains import noticed
from tollkit.studies import summary
from tollkit.studies.pages import plain_words
from tollkit.studies.pages.link_map import link_map
from tollkit.studies.pages.markup import asset, document, picture, table, tag
from tollkit.studies.plots import figure_names, plot, render

# The origins that are listed at each end.
_ENDS = 5
_GAINS = {
    "travellers": "travellers",
    "mean_gain": "gain each",
    "losers": "losers",
    "mean_gain_after_refund": "gain each, after a refund",
    "losers_after_refund": "losers, after a refund",
}


def result_page(result: Result) -> str:
    """The HTML page that ``--out`` writes as result.html. It needs no network and no other file.

    Parameters
    ----------
    result
        Of any problem, from `solve`, `assign` or `load_result`.
    """
    return page_with(result, {name: render(plot(result, name)) for name in figure_names(result)})


def page_with(result: Result, pictures: Mapping[str, bytes]) -> str:
    """The page, given its figures as PNG by name."""
    title, *how = summary.headline(result)
    mapped = "links" in result.tables
    body = [tag("h1", title), *(tag("p", line, "aside") for line in how)]
    body += [tag("p", f"Note: {note}", "verdict note") for note in summary.notes(result)]
    body += [*_summary(result), *_certificate(result)]
    body += [tag("h2", "Map"), link_map(result)] if mapped else []
    body += _gains(result) if "gains" in result.tables else []
    body += [tag("h2", "Figures")] * bool(pictures)
    body += [picture(png, name.capitalize()) for name, png in pictures.items()]
    version = result.provenance.get("versions", {}).get("tollkit", "")
    body.append(
        tag("p", f"tollkit {version}. To repeat the checks: tollkit verify FOLDER", "aside")
    )
    return document(title, body, asset("map.js") if mapped else "")


def _summary(result: Result) -> Iterator[str]:
    blocks = {k: [_cells(row) for row in rows] for k, rows in summary.blocks(result).items()}
    figures = [row for name in summary.FIGURES for row in blocks.pop(name, ())]
    blocks.pop("gains", None)
    yield tag("h2", "Summary")
    if game := blocks.pop("The game", None):
        yield table(game[0], game[1:])
    if front := blocks.pop("The front", None):
        yield table([name.replace("_", " ") for name in front[0]], front[1:-1]) + tag(
            "p", *front[-1]
        )
    yield '<div class="blocks">'
    yield table(None, [row for row in figures if not row[0].startswith("Certified")])
    for title, (head, *rows) in blocks.items():
        names = [name.replace("_", " ") for name in head]
        shown = table(names, rows) if len(head) > 1 else tag("p", head[0])
        yield f"<div>{tag('h3', title)}{shown}</div>"
    yield "</div>"


def _cells(row: Sequence[object], digits: int = 7) -> list[str]:
    def text(value: object) -> str:
        if isinstance(value, float):
            return "-" if np.isnan(value) else rounded(value, digits)
        return "-" if value is None else str(value).replace("--out or --json", "the CSV files")

    return [text(value) for value in row]


def _certificate(result: Result) -> Iterator[str]:
    yield tag("h2", "What is proved")
    yield tag("p", plain_words.verdict(result), "verdict" if result.usable else "verdict bad")
    yield tag("p", " ".join(plain_words.proved(result)))
    if rows := list(plain_words.checks(result)):
        yield table(["check", "error", "allowed", "holds"], rows)


def _gains(result: Result) -> Iterator[str]:
    pairs, origins = result.tables["gains"], result.tables["gains_by_origin"]
    yield tag("h2", "Who gains and who loses")
    cases = dict.fromkeys(pairs["case"].tolist()) if "case" in pairs else [None]
    for case in cases:
        rows = slice(None) if case is None else pairs["case"] == case
        own = {name: values[rows] for name, values in pairs.items()}
        before, after = _shares(own, "gain"), _shares(own, "gain_after_refund")
        start = "Of" if case is None else f"In the case {case}, of"
        refund = f" If the revenue is shared equally among them, {after}." * (after != before)
        yield tag("p", f"{start} the travellers, {before}.{refund}")
    meaning = "A gain is the rise in consumer surplus, in money, so tolls paid count as a loss."
    yield tag("p", meaning, "aside")
    yield _gain_table(result.tables["gains_by_class"], "class", None)
    order = np.argsort(origins["mean_gain"], kind="stable")
    order = order[np.isfinite(origins["mean_gain"][order])].tolist()
    many = len(order) > 2 * _ENDS
    yield tag("h3", f"The {_ENDS} origins that fare worst, and best" if many else "By origin")
    yield _gain_table(origins, "origin", order[:_ENDS] + order[-_ENDS:] if many else order)


def _shares(pairs: Columns, column: str) -> str:
    people = pairs["travellers"]
    gain, lose = (way * pairs[column] > noticed(pairs, people) for way in (1, -1))
    return "{:.1%} gain and {:.1%} lose".format(
        *(people @ own / (people.sum() or 1) for own in (gain, lose))
    )


def _gain_table(gains: Columns, key: str, rows: Sequence[int] | None) -> str:
    names = {name: name for name in ("case", key) if name in gains} | _GAINS
    rows = range(len(gains[key])) if rows is None else rows
    cells = [_cells([gains[name][row] for name in names], 4) for row in rows]
    return table(list(names.values()), cells)
