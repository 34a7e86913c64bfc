"""Column generation: which links each commodity may use, and pricing of the others."""

from __future__ import annotations

import numpy as np

from tollkit.instances.arrays import Floats, Mask
from tollkit.instances.errors import unknown
from tollkit.instances.instance import Instance
from tollkit.models.declarative.layout import Layout, follow, most_columns
from tollkit.models.flows import Flows

COLUMNS = ("auto", "all", "kernel", "free-flow")


def column_start(instance: Instance, columns: str, most: int) -> str:
    """Resolve the option `columns`: ``auto`` takes them all if there are at `most` so many."""
    if columns not in COLUMNS:
        raise unknown("choice of columns", columns, COLUMNS)
    if columns == "auto":
        return "all" if most_columns(instance) <= most else "kernel"
    return columns


def used_columns(instance: Instance, flows: Flows, cost: Floats) -> Mask:
    """The columns that carry `flows`, with a cheapest route under `cost` for every pair."""
    return np.asarray((flows.by_commodity > 0).toarray() | cheapest_columns(instance, cost))


def cheapest_columns(instance: Instance, cost: Floats, above: Floats | None = None) -> Mask:
    """The columns on the pairs' cheapest routes; only of pairs whose route costs less than
    `above`.
    """
    pairs = instance.pairs
    columns = np.zeros((pairs.n_commodities, instance.network.n_links), dtype=bool)
    for commodities, labels, onward in instance.graph.trees(pairs, cost, links=True):
        own = np.arange(pairs.start[commodities[0]], pairs.start[commodities[-1] + 1])
        if above is not None:
            own = own[labels[pairs.commodity[own] - commodities[0], pairs.origin[own]] < above[own]]
        routes, _ = follow(
            instance, onward, pairs.commodity[own] - commodities[0], pairs.origin[own]
        )
        walk, link = routes.tocoo().coords
        columns[pairs.commodity[own][walk], link] = True
    return columns


def price(layout: Layout, cost: Floats, tolerance: float) -> Mask:
    """The columns outside `layout` on routes that beat all within it, by a relative `tolerance`."""
    if layout.complete:
        return np.zeros_like(layout.columns)
    within = layout.pair_costs(cost)
    return (
        cheapest_columns(layout.instance, cost, within - tolerance * np.abs(within))
        & ~layout.columns
    )
