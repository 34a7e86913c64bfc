"""From one format to another."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike
from tollkit.instances.formats.geojson import geojson_file
from tollkit.instances.formats.writing import format_of, write_instance, write_new
from tollkit.instances.instance import Instance
from tollkit.instances.loading import load
from tollkit.models.results.result import Result, load_result
from tollkit.models.results.storage import ARCHIVE


def convert(source: Any, target: PathLike, to: str | None = None, **loading: Any) -> list[Path]:
    """Write `source` in the format `to`, as `write_instance` does, and return the paths.

    `source` is an instance, or what `load` takes, with its `loading` arguments. A result, or its
    folder, gives its links as GeoJSON, and its instance in any other format.
    """
    to = format_of(Path(target), to)
    if isinstance(source, str | Path) and not (Path(source) / ARCHIVE).is_file():
        source = load(source, **loading)
    elif any(loading.values()):
        raise InputError("a demand or parameters apply only to an instance that is read here")
    elif isinstance(source, str | Path):
        source = load_result(source)
    if not isinstance(source, Result):
        return write_instance(source, target, to)
    instance: Instance = source.problem.instance
    if to != "geojson":
        return write_instance(instance, target, to)
    if "links" not in source.tables:
        raise InputError(f"this result has no links: its status is {source.status}")
    return write_new({Path(target): geojson_file(instance.network, source.tables["links"])})
