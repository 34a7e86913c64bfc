"""The links that may be tolled, and the toll variables that they make."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import as_id, repeats
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.instances.network import Link, Network


def require_instance(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        kind = type(instance).__name__
        raise InputError(f"expected a static Instance, as tollkit.load gives, not a {kind}")
    return instance


def candidates(
    network: Network, links: Iterable[Link] | None, groups: Mapping[str, Iterable[Link]] | None
) -> tuple[list[int], dict[str, list[int]]]:
    """The positions of the links with a toll of their own, and of each group's."""
    if links is None and groups is None:
        return np.flatnonzero(network.open).tolist(), {}
    if isinstance(links, str):
        raise InputError(f"links must be a list of links, not the text {links!r}")
    own = [network.index(link) for link in (() if links is None else links)]
    given = groups or {}
    shared = {str(k): [network.index(link) for link in group] for k, group in (given).items()}
    every = np.array(own + [link for group in shared.values() for link in group], dtype=np.int64)
    if not len(every) or not all(shared.values()):
        raise InputError("no candidate link is given, or a group is empty")
    if repeats(every).any():
        raise InputError(f"link {network.label(every[repeats(every)][0])} is a candidate twice")
    return own, shared


def link_name(network: Network, link: int) -> str:
    ends = (as_id(network.node_ids[end[link]]) for end in (network.tail, network.head))
    parallel = len(network._by_ends[tuple(ends)]) > 1  # type: ignore[index]
    return network.label(link) + (f"#{network.link_ids[link]}" if parallel else "")


def toll_matrix(network: Network, members: list[list[int]], per_length: bool) -> csr_array:
    links = np.concatenate(members)
    variables = np.repeat(np.arange(len(members)), [len(group) for group in members])
    length = network.attribute("length", "a toll per length") if per_length else None
    weights = np.ones(len(links)) if length is None else length[links]
    return csr_array((weights, (links, variables)), shape=(network.n_links, len(members)))
