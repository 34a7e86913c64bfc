"""The links that may be tolled, and the toll variables that they make."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from tollkit.core.arrays import Floats, Ints, as_id, column, construct, repeats
from tollkit.core.errors import InputError, number
from tollkit.instances.instance import Instance
from tollkit.instances.network import Link, Network
from tollkit.models.controls import LinkTolls
from tollkit.models.cordons import Cordon
from tollkit.models.space import DesignSpace

BOUNDS = ("min_toll", "max_toll", "step")


class _Variable(NamedTuple):
    """One toll: the candidate that it is on, and the class that pays it, or None for all."""

    candidate: int
    user_class: int | None


def require_instance(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        kind = type(instance).__name__
        raise InputError(f"expected a static Instance, as tollkit.load gives, not a {kind}")
    return instance


def candidates(
    network: Network,
    links: Iterable[Link] | None,
    groups: Mapping[str, Iterable[Link]] | None,
    payers: Sequence[int | None] | None = None,
) -> tuple[list[int], dict[str, list[int]]]:
    """The positions of the links with a toll of their own, and of each group's.

    A link may be named again for another of the `payers`, which has a class or None for each.
    """
    if isinstance(links, str):
        raise InputError(f"links must be a list of links, not the text {links!r}")
    own = [network.index(link) for link in (() if links is None else links)]
    if links is None and groups is None:
        own = np.flatnonzero(network.open & network._roads).tolist()
    shared = {str(k): [network.index(a) for a in group] for k, group in (groups or {}).items()}
    members = [[link] for link in own] + list(shared.values())
    if not members or not all(members):
        raise InputError("no candidate link is given, or a group is empty")
    if payers is not None and len(payers) != len(members):
        raise InputError(f"classes needs a class or None for each of {len(members)} candidates")
    kinds = [-1 if k is None else k for k in payers or [None] * len(members)]
    every = np.concatenate(members)
    keys = every + network.n_links * np.repeat(kinds, [len(group) for group in members])
    if repeats(keys).any():
        raise InputError(f"link {network.label(every[repeats(keys)][0])} is a candidate twice")
    return own, shared


def payers_of(instance: Instance, classes: Iterable[str | None] | None) -> list[int | None] | None:
    """The position of each of the `classes` that are named for some candidates."""
    if isinstance(classes, str):
        raise InputError("classes needs a class or None for each candidate; see class_factors")
    if classes is None:
        return None
    return [None if name is None else instance._class_index(name) for name in classes]


def factors_of(instance: Instance, class_factors: Mapping[str, float] | None) -> Floats:
    """The multiple of a toll that each class pays: 1 for those that are not named."""
    if not isinstance(class_factors, Mapping | None):
        raise InputError("class_factors gives a factor by class, as {'trucks': 2, 'buses': 0}")
    factors = np.ones(len(instance.classes))
    for name, factor in (class_factors or {}).items():
        factors[instance._class_index(name)] = number(f"the factor of class {name!r}", factor)
    if not factors.any():
        raise InputError("class_factors exempts every class, so nobody would pay")
    return factors


def link_name(network: Network, link: int) -> str:
    ends = (
        as_id(network.node_ids[network._junction[end[link]]])
        for end in (network.tail, network.head)
    )
    parallel = len(network._by_ends[tuple(ends)]) > 1  # type: ignore[index]
    return network.label(link) + (f"#{network.link_ids[link]}" if parallel else "")


def toll_matrix(network: Network, members: list[list[int]], per_length: bool) -> csr_array:
    links = np.concatenate(members)
    variables = np.repeat(np.arange(len(members)), [len(group) for group in members])
    length = network.attribute("length", "a toll per length") if per_length else None
    weights = np.ones(len(links)) if length is None else length[links]
    return csr_array((weights, (links, variables)), shape=(network.n_links, len(members)))


def link_tolls(instance: Instance, chosen: dict[str, Any]) -> LinkTolls:
    """The tolls that a problem's `chosen` arguments ask for, which are rewritten as stored."""
    payers = payers_of(instance, chosen["classes"])
    names, matrix = _candidates(instance.network, chosen, payers)
    factors = factors_of(instance, chosen["class_factors"])
    variables = _variables(instance, payers or [], len(names), factors, chosen["per_class"])
    places = np.array([variable.candidate for variable in variables])
    if chosen["booths"] is not None and len(variables) > len({names[k] for k in places}):
        raise InputError(
            "booths cannot be chosen where a link has several tolls by class; give one toll for "
            "each link, and class_factors"
        )
    bounds = [_bound(chosen, name, places, len(names)) for name in BOUNDS]
    chosen["class_factors"] = chosen["class_factors"] and dict(chosen["class_factors"])
    shares = np.tile(factors[:, None], len(variables))
    labels = [names[k] for k in places]
    for i, (_, k) in enumerate(variables):
        if k is not None:
            shares[:, i] *= np.arange(len(factors)) == k
            labels[i] += f":{instance.classes[k].name}"
    space = DesignSpace(labels, *bounds[:2], step=bounds[2], booths=chosen["booths"])
    alike = (shares == 1).all() and not chosen["per_class"]
    return LinkTolls(space, csr_array(matrix[:, places]), None if alike else shares)


def _candidates(
    network: Network, chosen: dict[str, Any], payers: list[int | None] | None
) -> tuple[list[str], csr_array]:
    """The name of each link, group and cordon, and what one unit of its toll costs on the links."""
    names, columns, ids = list[str](), [], network.link_ids.tolist()
    cordons = named_cordons(chosen["cordons"])
    if chosen["links"] or chosen["groups"] or not cordons:
        own, shared = candidates(network, chosen["links"], chosen["groups"], payers)
        chosen["links"] = tuple(ids[link] for link in own)
        chosen["groups"] = {name: tuple(ids[a] for a in group) for name, group in shared.items()}
        names += [link_name(network, a) for a in own] + list(shared)
        members = [[a] for a in own] + list(shared.values())
        columns.append(toll_matrix(network, members, chosen["per_length"]))
    elif chosen["per_length"] or payers:
        raise InputError(
            "per_length and classes apply to links and groups; a cordon takes charge='distance', "
            "per_class and class_factors"
        )
    columns += [csr_array(cordon_weights(network, *own)[:, None]) for own in cordons.items()]
    chosen["cordons"] = {name: cordon._record() for name, cordon in cordons.items()}
    chosen["classes"] = payers and tuple(k and str(k) for k in chosen["classes"])
    return names + list(cordons), csr_array(hstack(columns, format="csr"))


def cordon_weights(network: Network, name: str, cordon: Cordon) -> Floats:
    try:
        return cordon.weights(network)
    except InputError as error:
        raise InputError(f"cordon {name!r}: {error}") from None


def named_cordons(given: object) -> dict[str, Cordon]:
    given = {"cordon": given} if isinstance(given, Cordon) else given or {}
    if not isinstance(given, Mapping):
        raise InputError("cordons must be a Cordon, or several by name")
    if odd := [k for k, own in given.items() if not isinstance(own, Cordon | Mapping)]:
        raise InputError(f"cordon {odd[0]!r} must be a Cordon, such as Cordon([1, 2, 3])")
    return {str(k): c if isinstance(c, Cordon) else construct(Cordon, c) for k, c in given.items()}


def _variables(
    instance: Instance, payers: list[int | None], count: int, factors: Floats, per_class: bool
) -> list[_Variable]:
    for k in (k for k in payers if k is not None and not factors[k]):
        raise InputError(f"class {instance.classes[k].name!r} is exempt, and has a toll of its own")
    each: list[int | None] = [*np.flatnonzero(factors).tolist()] if per_class else [None]
    named = payers + [None] * (count - len(payers))
    return [
        _Variable(i, k) for i, own in enumerate(named) for k in (each if own is None else [own])
    ]


def _bound(chosen: dict[str, Any], name: str, places: Ints, count: int) -> Floats:
    """A bound of each variable, which may be given once, for each candidate, or for each."""
    size = len(places) if np.size(chosen[name]) == len(places) else count
    values = column(name, chosen[name], size)
    chosen[name] = float(values[0]) if (values == values[0]).all() else tuple(values.tolist())
    return values if size == len(places) else values[places]
