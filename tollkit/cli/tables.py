"""The tables of routes that a solving command writes on request, and the command ``diff``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.terminal import print_json, reporting, say

_FILES = {
    "routes": ["route_flows.csv"],
    "skims": ["skims.csv", "skims.omx"],
    "turns": ["all_turn_flows.csv"],
}
_SELECTED = ["select_link.csv", "select_link_flows.csv"]
_SHOWN = 10


def asked_files(problem: object, given: o.Flags) -> list[str]:
    """The files of the tables that are asked for, once it is known that they can be made."""
    from tollkit.core.errors import unknown

    names, links = _asked(given)
    if not (names or links):
        return []
    from tollkit.studies.routes.analysis import require_routes

    if given["out"] is None:
        raise tk.InputError("--table and --select-link write files, so they need --out")
    for link in links:
        require_routes(problem).instance.network.index(link)
    for name in (name for name in names if name not in _FILES):
        raise unknown("table", name, _FILES)
    require_routes(problem)
    return [file for name in names for file in _FILES[name]] + _SELECTED * bool(links)


def route_files(result: tk.Result, given: o.Flags) -> tuple[dict[str, bytes], str]:
    """Those files, and the route flows that they rest on."""
    from tollkit.instances.formats.table import frame_as_csv

    names, links = _asked(given)
    if not (names or links) or result.certificate is None:
        return {}, ""
    analysis, files = tk.RouteAnalysis(result), {}
    tables = {_FILES[name][0]: getattr(analysis, name)() for name in names}
    if links:
        found = analysis.select_link(links), analysis.select_link_flows(links)
        tables |= zip(_SELECTED, found, strict=True)
    if "skims" in names:
        files["skims.omx"] = analysis._omx(tables["skims.csv"])
    return {
        name: frame_as_csv(own).encode() for name, own in tables.items()
    } | files, analysis.basis


def _asked(given: o.Flags) -> tuple[list[str], list[str]]:
    names, links = (
        [word.strip() for text in texts or () for word in text.split(",") if word.strip()]
        for texts in (given["tables"], given["select_links"])
    )
    return list(dict.fromkeys(names)), links


def diff(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A folder written by --out.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The one to compare with it.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write difference.csv, .png and .pdf here.")
    ] = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Compare the link flows of two results."""
    from tollkit.instances.formats.table import frame_as_csv
    from tollkit.instances.formats.writing import write_new
    from tollkit.studies.plots import figure_files

    with reporting(quiet):
        links = (found := tk.flow_difference(before, after)).links
        if out is not None:
            table, picture = out / "difference.csv", out / "difference.png"
            png, pdf = figure_files("difference", found.plot()).values()
            files = {table: frame_as_csv(links).encode(), picture: png}
            if (copy := picture.with_suffix(".pdf")).exists():
                say(f"warning: {copy} is already there, so it is kept and not renewed")
            write_new(files if copy.exists() else files | {copy: pdf})
    if json:
        return print_json({"format": 1, "links": links.to_dict("records")})
    largest = links.sort_values("flow_change", key=abs, ascending=False, kind="stable")[:_SHOWN]
    print("The largest changes in flow:", largest.iloc[:, :6].to_string(index=False), sep="\n")
    if out is not None:
        print("", f"Table:  {table}", f"Plot:   {picture}", sep="\n")
