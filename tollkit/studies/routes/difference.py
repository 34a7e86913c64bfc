"""What changes on the links from one result to another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike
from tollkit.instances.network import Network
from tollkit.models.results.result import Result, load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ("flow", "time", "toll")


@dataclass(frozen=True, eq=False)
class FlowDifference:
    """Two results side by side.

    Attributes
    ----------
    links
        Each link's flow, time and toll, ``_before`` and ``_after``, and its ``flow_change``. A link
        that one network lacks has no flow there.
    """

    links: pd.DataFrame
    _networks: tuple[Network, Network]

    def plot(self) -> Figure:
        """A map of the changes in flow; with no coordinates, bars of the largest."""
        from tollkit.studies.plots.static import difference

        return difference(self.links, *self._networks)


def flow_difference(before: Result | PathLike, after: Result | PathLike) -> FlowDifference:
    """Compare the links of two results. Raises `InputError` if they have none in common.

    Parameters
    ----------
    before, after
        Static results, or the folders that they were saved in. Links are matched by their ends,
        and parallel ones by their ids too.
    """
    results = [own if isinstance(own, Result) else load_result(own) for own in (before, after)]
    for result in results:
        if not {"id", *_MEASURES} <= result.tables.get("links", {}).keys():
            raise InputError(
                f"the result on {result.problem.instance.name} has no static link flows"
            )
    tables = [result.links[["id", "from", "to", *_MEASURES]] for result in results]
    ends = [table["from"].astype(str) + "\n" + table["to"].astype(str) for table in tables]
    parallel = pd.concat([own[own.duplicated()] for own in ends])
    first, second = (
        table.set_index(own.mask(own.isin(parallel), own + "\n" + table["id"].astype(str)))
        for table, own in zip(tables, ends, strict=True)
    )
    if first.index.intersection(second.index).empty:
        raise InputError("the two results have no link in common")
    links = pd.concat([second, first[~first.index.isin(second.index)]])[["id", "from", "to"]]
    for name in _MEASURES:
        for when, table in (("before", first), ("after", second)):
            own = table[name].reindex(links.index)
            links[f"{name}_{when}"] = own.fillna(0.0) if name == "flow" else own
    links.insert(5, "flow_change", links["flow_after"] - links["flow_before"])
    networks = (result.problem.instance.network._plain for result in results)
    return FlowDifference(links.reset_index(drop=True), (next(networks), next(networks)))
