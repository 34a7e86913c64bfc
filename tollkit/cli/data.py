"""The commands that solve nothing: checking results, and fetching and converting instances."""

from __future__ import annotations

import json as json_text
from pathlib import Path
from typing import Annotated, Any

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.terminal import FAILURE, reporting, say


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by --out.")],
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Recompute a saved result's certificate and every figure in it."""
    from tollkit.models.results.result import plain

    with reporting(quiet):
        found = tk.verify(folder)
    residuals = found.certificate.to_dict() if found.certificate else {}
    if json:
        record = {
            "format": 1,
            "ok": found.ok,
            **residuals,
            "faults": found.faults,
            "notes": found.notes,
        }
        print(json_text.dumps(plain(record), indent=1, allow_nan=False))
    else:
        print(f"{folder}: {'verified' if found else 'FAILED'}")
        lines = [f"{name.replace('_', ' ')} {value:.1e}" for name, value in residuals.items()]
        lines += [f"fault: {text}" for text in found.faults] + [
            f"note: {text}" for text in found.notes
        ]
        print(*(f"  {line}" for line in lines), sep="\n")
    if not found:
        raise typer.Exit(FAILURE)


def instances(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Public networks to download.")
    ] = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="Download from this copy of the collection.")
    ] = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """List the built-in and public instances, or download public ones by name."""
    from tollkit.cli.printing import aligned
    from tollkit.instances.library import catalog
    from tollkit.instances.loading import describe_built_ins

    with reporting(quiet):
        if names:
            say(catalog.TERMS)
            paths = {name: str(catalog.download(name, mirror=mirror)) for name in names}
            print(json_text.dumps(paths, indent=1) if json else "\n".join(paths.values()))
            return
        if mirror:
            raise tk.InputError("--mirror applies only when networks are named for download")
        built_ins = describe_built_ins()
        public = {name: catalog.local_folder(name) for name in catalog.PUBLIC_NETWORKS}
    if json:
        record: dict[str, Any] = {
            "format": 1,
            "built_in": built_ins,
            "public": public,
            "terms": catalog.TERMS,
        }
        print(json_text.dumps(record, indent=1, default=str))
        return
    print("Built in (change a parameter with --set NAME=VALUE; all take demand_factor)")
    for name, entry in built_ins.items():
        parameters = " ".join(f"{key}={value}" for key, value in entry["parameters"].items())
        print(f"  {name}: {entry['summary']}" + (f"\n      {parameters}" if parameters else ""))
    print("\nPublic (download with: tollkit instances NAME)")
    rows = [(name, folder or "not downloaded") for name, folder in public.items()]
    print(*(f"  {line}" for line in aligned(rows, left=2)), "", catalog.TERMS, sep="\n")


def convert(
    source: o.Source,
    target: Annotated[Path, typer.Argument(help="The file or the folder to write.")],
    to: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="csv, gmns, tntp, xlsx, omx or geojson.")
    ] = None,
    demand: o.DemandFile = None,
    settings: o.Settings = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Write an instance in another format, or a result's folder as GeoJSON."""
    with reporting(quiet):
        parameters = o.assignments("--set", settings)
        paths = [
            str(p) for p in tk.convert(source, target, to, demand=demand, parameters=parameters)
        ]
    print(json_text.dumps({"format": 1, "files": paths}, indent=1) if json else "\n".join(paths))
