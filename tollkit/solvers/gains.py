"""Who gains and who loses: the tables that every priced result has."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tollkit.core.arrays import Column, Floats
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Columns

# As a share of a trip's cost.
_ROUNDING = 1e-7


def gain_tables(
    pairs: Mapping[str, Column], travellers: Floats, gain: Floats, revenue: float
) -> dict[str, Columns]:
    """The tables by pair, by origin and by class.

    `pairs` has the columns ``class``, ``origin`` and any others. `gain` is each pair's rise in
    consumer surplus, in money. The `revenue` is refunded equally to the `travellers`, who are those
    that travel with no tolls, so that the refund changes nobody's choice.
    """
    everyone = travellers.sum()
    refund = revenue * (travellers / everyone if everyone > 0 else 1 / len(travellers))
    after = gain + refund
    totals = {"travellers": travellers, "gain": gain, "gain_after_refund": after}
    least = noticed(pairs, travellers)
    losing = {"losers": gain < -least, "losers_after_refund": after < -least}
    losers = {name: travellers * own for name, own in losing.items()}
    tables: dict[str, Columns] = {"gains": {**pairs, **_with_means(totals)}}
    for key in ("origin", "class"):
        labels, first, place = np.unique(pairs[key], return_index=True, return_inverse=True)
        order = np.argsort(first)
        sums = {k: np.bincount(place, v)[order].astype(float) for k, v in (totals | losers).items()}
        tables[f"gains_by_{key}"] = {key: labels[order], **_with_means(sums)}
    return tables


def noticed(pairs: Mapping[str, Column], travellers: Floats) -> Floats:
    """For each pair, the least gain or loss that is more than the equilibria's rounding."""
    return np.asarray(_ROUNDING * np.abs(pairs["untolled_cost"]) * travellers)


def _with_means(totals: Mapping[str, Floats]) -> dict[str, Floats]:
    count = np.where(totals["travellers"] > 0, totals["travellers"], np.nan)
    means = {f"mean_{name}": totals[name] / count for name in ("gain", "gain_after_refund")}
    return {**totals, **means}


def static_gains(state: State) -> dict[str, Columns]:
    """Those of a static `state` over its untolled one, with the rows of the table ``od``."""
    instance, now = state.instance, state.pairs
    pairs, ids = instance.pairs, instance.network.node_ids
    order = np.lexsort((pairs.destination, pairs.origin, pairs.user_class))
    pce = np.array([users.pce for users in instance.classes])[pairs.user_class]
    columns: dict[str, Column] = {
        "class": np.array([users.name for users in instance.classes])[pairs.user_class],
        "origin": ids[pairs.origin],
        "destination": ids[pairs.destination],
        "untolled_cost": now.untolled_cost,
        "cost": now.cost,
    }
    named = {name: values[order] for name, values in columns.items()}
    revenue = float(state.flow @ state.toll)
    return gain_tables(named, (now.untolled_demand / pce)[order], now.gain[order], revenue)
