"""Figures of dynamic results."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tollkit.core.arrays import Floats
from tollkit.core.display import rounded
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.results.result import Result
from tollkit.studies.plots.maps import link_name
from tollkit.studies.plots.style import PALE, blank_figure, literal, look, new_figure, whole_values

_SHOWN = 6


def departures(result: Result) -> Figure:
    """Inflow and cost by departure time, on the busiest paths."""
    figure, (flows, costs) = new_figure(4.4, 4.4, height=4.2)
    paths, table = result.tables["paths"], result.tables["departures"]
    busiest, dearest = np.argsort(-paths["flow"], kind="stable")[:_SHOWN], 0.0
    for k, row in enumerate(busiest[paths["flow"][busiest] > 1e-4 * paths["flow"].max()]):
        own, ends = table["path"] == paths["path"][row], (paths["origin"], paths["destination"])
        label = "{} to {}".format(*(literal(end[row], 16) for end in ends))
        rate = table["flow"][own] / _instance(result).step
        label += f", path {paths['path'][row]}"
        flows.step(table["hour"][own], rate, where="pre", label=label, linewidth=1.2, **look(k))
        costs.plot(table["hour"][own], table["cost"][own], linewidth=1.2, **look(k))
        dearest = max(dearest, table["cost"][own].min())
    flows.set(ylabel="vehicles an hour", title="Departures on the busiest paths")
    costs.set(ylabel="cost of a trip", title="Their costs", ylim=(0, 2 * dearest or 1))
    for axes in (flows, costs):
        _clock(axes, "time of departure")
    return _with_legend(figure, flows)


def queues(result: Result) -> Figure:
    """The longest queues over time: before and after tolling, where there is a before."""
    titles = {"untolled_queues": "Untolled", "queues": "Tolled"}
    tables = {title: result.tables[name] for name, title in titles.items() if name in result.tables}
    figure, panels = new_figure(*[6.2] if len(tables) == 1 else [4.4, 4.4], height=4.2)
    ids, queue = (
        np.concatenate([table[name] for table in tables.values()]) for name in ("id", "queue")
    )
    links = list(dict.fromkeys(ids[np.argsort(-queue)][: (queue > 1e-6).sum()].tolist()))[:_SHOWN]
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        for k, link in enumerate(links):
            own, label = table["id"] == link, f"link {_name(result, link)}"
            axes.plot(table["hour"][own], table["queue"][own], label=label, **look(k))
        axes.set(ylabel="vehicles queued", ylim=(0, 1.05 * queue.max() + 1))
        axes.set(xlim=(_instance(result).start, max(t["hour"].max() for t in tables.values())))
        axes.set_title(title if len(tables) > 1 else "The longest queues" if links else "No queues")
        _clock(axes, "time of entering the link")
    return _with_legend(figure, panels[0])


def schedule(result: Result) -> Figure:
    """The tolls over time, above all departures. Links that are tolled alike share a line."""
    instance, table, trips = _instance(result), result.tables["tolls"], result.tables["departures"]
    hours = np.unique([instance.start, instance.end, *table["start"], *table["end"]])
    hours = hours[hours <= instance.end + 2 * (instance.end - instance.start)]
    by_link: dict[tuple[object, str], Floats] = defaultdict(lambda: np.zeros(len(hours) - 1))
    columns = (table[name].tolist() for name in ("id", "start", "end", "toll", "charge"))
    for link, start, end, toll, charge in zip(*columns, strict=True):
        by_link[link, charge] += toll * ((hours[:-1] >= start) & (hours[:-1] < end))
    alike = defaultdict(list)
    for (link, charge), tolls in by_link.items():
        alike[tuple(tolls), charge].append(link)
    figure = blank_figure(6.2, 4.6)
    axes, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    dearest = sorted(alike, key=lambda own: -np.abs(own[0]).max())[:_SHOWN]
    units = {"entry": "on entry", "time": f"for {rounded(60 * instance.toll_period)} minutes on it"}
    for k, (values, charge) in enumerate(dearest):
        first, *others = alike[values, charge]
        label = f"link {_name(result, first)}" + f" and {len(others)} more" * bool(others)
        axes.stairs(values, hours, linewidth=1.8, label=f"{label}, {units[charge]}", **look(k))
    title = "toll schedule" + f", the dearest {_SHOWN} of {len(alike)}" * (len(alike) > _SHOWN)
    axes.set(ylabel="toll", title=f"{literal(instance.name)}: {title}")
    leaving = trips["flow"].reshape(-1, instance.intervals).sum(axis=0) / instance.step
    below.stairs(
        leaving, np.linspace(instance.start, instance.end, len(leaving) + 1), fill=True, color=PALE
    )
    below.set_ylabel("departures\nan hour")
    _clock(below, "time of day")
    whole_values(below, ticks=2)
    for panel in (axes, below):
        panel.spines[["top", "right"]].set_visible(False)
    return _with_legend(figure, axes, 2)


def _instance(result: Result) -> DynamicInstance:
    assert isinstance(result.problem.instance, DynamicInstance)
    return result.problem.instance


def _name(result: Result, link: object) -> str:
    network = _instance(result).network
    return literal(link_name(network, network.link_ids.tolist().index(link)), 28)


def _clock(axes: Axes, label: str) -> None:
    def time(hour: float, _: int) -> str:
        return "{}:{:02d}".format(*divmod(round(60 * hour) % (24 * 60), 60))

    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(time))
    axes.set_xlabel(label)
    whole_values(axes)


def _with_legend(figure: Figure, axes: Axes, columns: int = 3) -> Figure:
    if (entries := axes.get_legend_handles_labels())[0]:
        figure.legend(
            *entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=8,
            handlelength=3,
        )
    return figure
