"""From a command's flags to an instance and a problem."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import tollkit as tk
from tollkit.cli import options as o

if TYPE_CHECKING:
    from tollkit.instances.loading import AnyInstance, Loading


def loading_options(given: o.Flags) -> Loading:
    options = {name: given.get(name) for name in o.LOADING if given.get(name) is not False}
    options["parameters"] = o.assignments("--set", given["settings"])
    options["columns"] = o.assignments("--column", given["columns"], str)
    options["fill"] = o.assignments("--fill", given["fill"])
    return cast("Loading", options)


def load_instance(given: o.Flags) -> AnyInstance:
    return tk.load(given["source"], **loading_options(given))


def design_problem(
    instance: AnyInstance, given: o.Flags, counts: Sequence[int], *, projects: bool | None = None
) -> tk.TollProblem | tk.DynamicTollProblem | tk.MultimodalProblem:
    """With or without `projects`; by default, with any that are given or that the instance has."""
    from tollkit.solving.solving import checked_problem, design_kind, problem_kinds

    plain = ("min_toll", "max_toll", "step", "objective", "risk")
    values = {name: given.get(name) for name in (*plain, "projects", "cost_weight")}
    values["routing"] = routing_option(instance, given)
    values["budget"] = given["budget"] and o.value(given["budget"])
    flags = {name: given.get(name) or None for name in ("per_length", "limits")}
    own = {"booths": max(counts, default=None), "windows": _windows(given.get("windows"))}
    areas = _areas(instance, given["cordons"] or [], given["charge"])
    links = candidate_links(given["links"], instance)
    listed = {name: value for name, value in links.items() if len(value) or name == "links"}
    cases = {"cases": _cases(given["cases"]) or None}
    arguments = o.merged(values, flags, own, areas, cases, class_options(given), listed)
    kind = design_kind(instance, arguments) if projects is None else problem_kinds(instance)[1]
    return checked_problem(tk.NetworkDesign if projects else kind, instance, arguments)


def routing_option(instance: AnyInstance, given: o.Flags) -> str | Mapping[str, object] | None:
    """The routing that the flags ask for, over any logit one of the instance's own."""
    own = o.merged({name: given.get(name) for name in o.ROUTING[1:]})
    if not (own or isinstance(instance.defaults.get("routing"), Mapping)):
        return given["routing"]
    from tollkit.instances.formats.scenario import routing_argument

    if given["routes"] is not None:
        own["routes"] = tk.instances.read_routes(given["routes"], instance.network)
    return routing_argument(given["routing"], own, instance.defaults)


def warn_of_projects(instance: AnyInstance) -> None:
    """For a command that works on today's network."""
    from tollkit.core.errors import warn

    if "projects" in instance.defaults:
        warn(
            f"{instance.name}: its projects are not carried out here; the command design does that"
        )


def class_options(given: o.Flags) -> dict[str, Any]:
    factors = o.assignments("--class-factor", given["class_factors"])
    return o.merged({"per_class": given["per_class"] or None, "class_factors": factors or None})


def booth_counts(booths: str | None) -> list[int]:
    try:
        return [] if booths is None else sorted({int(count) for count in booths.split(",")})
    except ValueError:
        raise tk.InputError(
            f"--booths takes whole numbers, as 10 or 5,10,20, not {booths!r}"
        ) from None


def candidate_links(links: str | None, instance: AnyInstance) -> dict[str, Any]:
    from tollkit.instances.formats.link_tables import read_candidates
    from tollkit.instances.formats.scenario import class_names

    if links is None:
        return {}
    if links.lower().endswith((".csv", ".tsv", ".txt")) or os.path.isfile(links):
        return read_candidates(links, instance.network, class_names(instance))
    return {"links": _listed(links)}


def _listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _windows(text: str | None) -> list[list[float]] | None:
    if text is None:
        return None
    try:
        return [[float(hour) for hour in window.split("-", 1)] for window in text.split(",")]
    except ValueError:
        raise tk.InputError(f"--windows takes hours, as 7-7.5,7.5-8, not {text!r}") from None


def _areas(instance: AnyInstance, texts: Sequence[str], charge: str | None) -> dict[str, object]:
    """`charge` is the cordons', and on a dynamic instance the links' too, if it can be."""
    dynamic = isinstance(instance, tk.DynamicInstance)
    if not texts:
        if charge and isinstance(instance, tk.Instance):
            raise tk.InputError("--charge does not apply without --cordon, or a dynamic instance")
        return {"charge": charge}
    of_links = {"charge": charge} if dynamic and charge in ("time", "entry") else {}
    return {"cordons": _cordons(texts, None if of_links else charge), **of_links}


def _cordons(texts: Sequence[str], charge: str | None) -> dict[str, tk.Cordon]:
    """One with no name is called after its file, or ``cordon``, ``cordon2`` and so on."""
    cordons: dict[str, tk.Cordon] = {}
    for k, text in enumerate(texts, 1):
        name, _, area = ("", "", text) if os.path.isfile(text) else text.rpartition("=")
        is_file = area.lower().endswith((".geojson", ".json")) or os.path.isfile(area)
        name = name.strip() or (Path(area).stem if is_file else f"cordon{k if k > 1 else ''}")
        if name in cordons:
            raise tk.InputError(f"--cordon names {name} twice")
        nodes, polygon = (None, area) if is_file else (_listed(area), None)
        cordons[name] = tk.Cordon(nodes, polygon=polygon, charge=charge or "entry")
    return cordons


def _cases(texts: list[str] | None) -> list[tk.DemandCase]:
    cases = []
    for name, text in o.assignments("--case", texts, str).items():
        try:
            probability, factor = map(float, str(text).split(","))
        except ValueError:
            raise tk.InputError(
                f"--case takes a probability and a factor, as busy=0.3,1.2, not {name}={text}"
            ) from None
        cases.append(tk.DemandCase(name, probability, factor))
    return cases
