"""The commands that solve nothing: checking inputs and results, and fetching and converting."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Annotated

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.problems import loading_options
from tollkit.cli.terminal import BAD_INPUT, FAILURE, print_json, reporting, say


@o.with_flags(*o.LOADING)
def check(
    given: o.Flags,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write map.png and map.pdf here.")
    ] = None,
) -> None:
    """Show what is read from an instance's files, and what looks wrong."""
    with reporting(given["quiet"]):
        found = tk.check(given["source"], **loading_options(given))
        drawn = None if out is None or found.network.xy is None else _save_map(found, out)
    if given["json"]:
        print_json({**found.to_dict(), "map": drawn and str(drawn)})
    else:
        missing = "the nodes have no coordinates" if found.network.xy is None else "give --out DIR"
        print(found, "", f"Map: {drawn or f'none; {missing}'}", sep="\n")
    if out is not None and not drawn:
        say("warning: --out is not used: a map needs the nodes' coordinates")
    if not found:
        say(f"error: {found.faults[-1]}")
        raise typer.Exit(BAD_INPUT)


def _save_map(found: tk.studies.Checkup, out: Path) -> Path:
    from tollkit.core.text import write_files
    from tollkit.instances.formats.writing import write_new
    from tollkit.studies.plots import figure_files

    path, copy = out / "map.png", out / "map.pdf"
    png, pdf = figure_files("map", found.plot()).values()
    (write_files if _is_ours(path) else write_new)({path: _sealed(png)})
    if _is_ours(copy) or not copy.exists():
        write_files({copy: _sealed(pdf + b"%", text=True)})
    else:
        say(f"warning: {copy} is not as tollkit wrote it, so it is kept and not renewed")
    return path


def _sealed(image: bytes, *, text: bool = False) -> bytes:
    """A checksum after an image's end shows that it is ours, and has not been edited."""
    digest = hashlib.sha256(image)
    return image + (digest.hexdigest()[:32].encode() if text else digest.digest())


def _is_ours(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    return content == _sealed(content[:-32], text=path.suffix == ".pdf")


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by --out.")],
    json: o.Json = False,
    quiet: o.Quiet = False,
    boxes: Annotated[
        str | None,
        typer.Option(metavar="N|all", help="How many boxes of a proof to bound again."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed for the draw of --boxes.")] = 0,
) -> None:
    """Recompute a saved result's certificate and every figure in it."""
    with reporting(quiet):
        if boxes not in (None, "all") and not boxes.isdecimal():
            raise tk.InputError(f"--boxes takes a number or all, not {boxes!r}")
        count = int(boxes) if boxes and boxes != "all" else None
        found = tk.verify(folder, boxes="all" if boxes == "all" else count, seed=seed)
    residuals = found.certificate.to_dict() if found.certificate else {}
    if json:
        remarks = {"faults": found.faults, "notes": found.notes}
        proof = {"boxes": found.boxes} if found.boxes else {}
        print_json({"format": 1, "ok": found.ok, **residuals, **remarks, **proof})
    else:
        print(f"{folder}: {'verified' if found else 'FAILED'}")
        lines = [f"{name.replace('_', ' ')} {value:.1e}" for name, value in residuals.items()]
        lines += [f"boxes of the proof bounded again: {found.boxes:,}"] * bool(found.boxes)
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
    from tollkit.instances.loading import BUILT_INS, built_in_parameters

    with reporting(quiet):
        if names:
            say(catalog.TERMS)
            paths = {name: str(catalog.download(name, mirror=mirror)) for name in names}
            return print_json(paths) if json else print("\n".join(paths.values()))
        if mirror:
            raise tk.InputError("--mirror applies only when networks are named for download")
        summaries = {name: str(make.__doc__).split("\n")[0] for name, make in BUILT_INS.items()}
        public = {name: catalog.local_folder(name) for name in catalog.PUBLIC_NETWORKS}
    if json:
        own = {
            n: {"summary": s, "parameters": built_in_parameters(n)} for n, s in summaries.items()
        }
        return print_json({"format": 1, "built_in": own, "public": public, "terms": catalog.TERMS})
    print("Built in (change a parameter with --set NAME=VALUE; all take demand_factor)")
    for name, summary in summaries.items():
        parameters = " ".join(f"{key}={v}" for key, v in built_in_parameters(name).items())
        print(f"  {name}: {summary}" + (f"\n      {parameters}" if parameters else ""))
    print("\nPublic (download with: tollkit instances NAME)")
    rows = [(name, folder or "not downloaded") for name, folder in public.items()]
    print(*(f"  {line}" for line in aligned(rows, left=2)), "", catalog.TERMS, sep="\n")


@o.with_flags(*o.READING)
def convert(
    given: o.Flags,
    target: Annotated[Path, typer.Argument(help="The file or the folder to write.")],
    to: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="csv, gmns, tntp, xlsx, omx, geojson, or a plug-in's."),
    ] = None,
) -> None:
    """Write an instance in another format, or a result's folder as GeoJSON."""
    with reporting(given["quiet"]):
        paths = [str(p) for p in tk.convert(given["source"], target, to, **loading_options(given))]
    if given["json"]:
        return print_json({"format": 1, "files": paths})
    print("\n".join(paths))
