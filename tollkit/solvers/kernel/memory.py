"""The least memory that a solve needs, so that what cannot fit is refused before any work."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.solvers.kernel.routes import no_routes

# Each link of a pair's first route is held twice: in the search's list, and in the pool.
_COPIES, _BYTES_PER_PAIR = 2, 90
_SAMPLED_DESTINATIONS, _SAMPLED_PAIRS, _NEGLIGIBLE = 8, 100, 2e9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """The bytes that a process could have here at most."""
    import psutil

    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS") and (own := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(own)
    return float(min(limits))


def require_memory(instance: Instance) -> None:
    network, pairs = instance.network, instance.pairs
    fixed = _BYTES_PER_PAIR * len(pairs)
    per_link = _COPIES * no_routes(0, int(network.open.sum())).links.itemsize * len(pairs)
    most = fixed + per_link * network.n_nodes
    if most < _NEGLIGIBLE or most < (there := machine_memory()):
        return
    least = fixed if fixed > there else fixed + per_link * _route_links(instance)
    if least > there:
        raise InputError(
            f"{instance.name}: its {len(pairs):,} pairs need at least {least / 1e9:.3g} GB to "
            f"solve, and this machine has {there / 1e9:.3g} GB; merge zones, or cut out a subarea"
        )


def _route_links(instance: Instance) -> float:
    """The mean number of links in a route at free flow, for a few pairs."""
    chosen = 1.0 * instance.pairs.to_some_destinations(_SAMPLED_DESTINATIONS)
    chosen[np.cumsum(chosen) % -(-chosen.sum() // _SAMPLED_PAIRS) > 0] = 0.0
    return float(instance._loaded_when_empty(chosen).sum() / chosen.sum())
