"""From a command's arguments to its instance and its problem."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import tollkit as tk
from tollkit.cli import options as o

if TYPE_CHECKING:
    from tollkit.instances.loading import AnyInstance


def design_problem(
    instance: AnyInstance, given: o.Flags, booths: int | None
) -> tk.TollProblem | tk.DynamicTollProblem | tk.MultimodalProblem:
    from tollkit.solving.solving import checked_problem, problem_kinds

    values = {
        name: given.get(name)
        for name in ("budget", "min_toll", "max_toll", "step", "objective", "routing", "charge")
    }
    flags = {name: given.get(name) or None for name in ("per_length", "limits")}
    own = {"booths": booths, "windows": _windows(given.get("windows"))}
    listed = {
        name: value
        for name, value in candidate_links(given["links"], instance).items()
        if len(value) or name == "links"
    }
    arguments = o.merged(values, flags, own, listed)
    return checked_problem(problem_kinds(instance)[1], instance, arguments)


def _windows(text: str | None) -> list[list[float]] | None:
    try:
        return (
            None
            if text is None
            else [[float(hour) for hour in window.split("-", 1)] for window in text.split(",")]
        )
    except ValueError:
        raise tk.InputError(f"--windows takes hours, as 7-7.5,7.5-8, not {text!r}") from None


def booth_counts(booths: str | None) -> list[int]:
    try:
        return [] if booths is None else sorted({int(count) for count in booths.split(",")})
    except ValueError:
        raise tk.InputError(
            f"--booths takes whole numbers, as 10 or 5,10,20, not {booths!r}"
        ) from None


def load_instance(given: o.Flags) -> AnyInstance:
    return tk.load(
        given["source"],
        demand=given["demand"],
        toll_weight=given["toll_weight"],
        distance_weight=given["distance_weight"],
        parameters=o.assignments("--set", given["settings"]),
    )


def candidate_links(links: str | None, instance: AnyInstance) -> dict[str, Any]:
    from tollkit.instances.formats.link_tables import read_candidates

    if links is None:
        return {}
    if links.lower().endswith((".csv", ".tsv", ".txt")) or os.path.isfile(links):
        return read_candidates(links, instance.network)
    return {"links": [name.strip() for name in links.split(",") if name.strip()]}
