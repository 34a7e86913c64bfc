"""From one format to another."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Unpack

from tollkit.core.errors import InputError, warn
from tollkit.core.text import PathLike
from tollkit.instances.formats.concluding import NoDemandError
from tollkit.instances.formats.geojson import geojson_file
from tollkit.instances.formats.writing import format_of, write_instance, write_new, write_roads
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance, Loading, read, split
from tollkit.models.results.guard import ARCHIVE
from tollkit.models.results.result import Result, load_result


def convert(
    source: AnyInstance | Result | PathLike,
    target: PathLike,
    to: str | None = None,
    **loading: Unpack[Loading],
) -> list[Path]:
    """Write `source` in another format, and return the paths. Raises as `write_instance` does.

    Parameters
    ----------
    source, **loading
        An instance, or what `load` takes, though files need have no demand. A result, or its
        folder, gives its links as GeoJSON, and its instance in any other format.
    target, to
        As for `write_instance`.
    """
    to = format_of(Path(target), to).name
    if isinstance(source, str | os.PathLike) and not (Path(source) / ARCHIVE).is_file():
        reading, others = split(loading)
        try:
            source = read(source, reading, charging=False, **others)
        except NoDemandError:
            if reading.roads is None or any(others.values()) or str(source).endswith(".toml"):
                raise
            reading.warn(f"{source}: has no demand, so only the network is written")
            return write_roads(reading.roads, target, to)
    elif given := [name for name, value in loading.items() if value not in (None, {})]:
        what = "a demand or parameters" if given[0] in ("demand", "parameters") else "such options"
        raise InputError(f"{given[0]}: {what} apply only to an instance that is read here")
    elif isinstance(source, str | os.PathLike):
        source = load_result(source)
    if not isinstance(source, Result):
        if isinstance(source, Instance) and "projects" in source.defaults:
            warn(f"{source.name}: its projects are not written; the files hold today's network")
        return write_instance(source, target, to)
    instance = source.problem.instance
    if to != "geojson":
        return write_instance(instance, target, to)
    if "links" not in source.tables:
        raise InputError(f"this result has no links: its status is {source.status}")
    return write_new({Path(target): geojson_file(instance.network, source.tables["links"])})
