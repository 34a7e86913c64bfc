"""Figures of dynamic results."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import literal, new_figure

_SHOWN = 6


def departures(result: Result) -> Figure:
    """Inflow and cost by departure time, on the busiest paths."""
    figure, (flows, costs) = new_figure(5.5, 5.5)
    instance = result.problem.instance
    assert isinstance(instance, DynamicInstance)
    paths = result.tables["paths"]
    table = result.tables["departures"]
    for row in np.argsort(-paths["flow"], kind="stable")[:_SHOWN]:
        own = table["path"] == paths["path"][row]
        label = literal(
            f"{paths['origin'][row]} to {paths['destination'][row]} by {paths['links'][row]}"
        )
        flows.step(table["hour"][own], table["flow"][own] / instance.step, where="pre", label=label)
        costs.plot(table["hour"][own], table["cost"][own])
    flows.set(xlabel="departure (hour)", ylabel="vehicles an hour", title="Inflow")
    top = 2 * result.tables["od_costs"]["cost"].max() or 1
    costs.set(xlabel="departure (hour)", ylabel="cost", title="Cost", ylim=(0, top))
    flows.legend(frameon=False, fontsize=8)
    return figure


def queues(result: Result) -> Figure:
    """The longest queues over time: before and after tolling, where there is a before."""
    titles = (("Untolled", "untolled_queues"), ("Queues", "queues"))
    tables = {title: result.tables[name] for title, name in titles if name in result.tables}
    figure, panels = new_figure(*[5.5] * len(tables))
    ids, queue = (
        np.concatenate([table[name] for table in tables.values()]) for name in ("id", "queue")
    )
    queued = np.unique(ids[queue > 1e-6]).tolist()
    links = sorted(queued, key=lambda link: -queue[ids == link].max())[:_SHOWN]
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        for link in links:
            own = table["id"] == link
            axes.plot(table["hour"][own], table["queue"][own], label=literal(f"link {link}"))
        axes.set(xlabel="entry (hour)", ylabel="vehicles queued", ylim=(0, 1.05 * queue.max() + 1))
        axes.set_title("Tolled" if len(tables) > 1 and title == "Queues" else title)
    if links:
        panels[0].legend(frameon=False, fontsize=8)
    return figure
