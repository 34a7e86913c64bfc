"""Multimodal instances: roads, transit lines and park-and-ride (Brands, Wismans and van Berkum)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tollkit.core.arrays import Frozen, Ints, as_id, construct, set_fields
from tollkit.core.display import html_instance
from tollkit.core.errors import InputError, Problems
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.instances.transit import (
    Access,
    Behaviour,
    Chain,
    Footpath,
    Line,
    Part,
    Site,
    Stop,
    Zone,
)

PARTS: dict[str, type[Part]] = {
    "stops": Stop,
    "lines": Line,
    "access": Access,
    "sites": Site,
    "zones": Zone,
    "chains": Chain,
    "footpaths": Footpath,
}

_CHAINS = (Chain(access="walk"), Chain(access="bike"), Chain(access="drive"))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MultimodalInstance:
    """An immutable multimodal instance, for one hour.

    Parameters
    ----------
    road
        The road network, in minutes and kilometres, with the trips of all modes as its one fixed
        demand. Its value of time turns fares, fees and tolls into minutes. A car holds one person.
    stops, lines, access, sites, zones, chains, footpaths
        Records of `tollkit.instances`, or mappings of their fields. The default chains are walking,
        cycling and driving to transit, and walking from it.
    behaviour
        The logit scales and penalties.
    name, defaults
        As for a static `Instance`; by default, the road's name.
    locate
        Says where the row of a part came from, for error messages.
    """

    road: Instance
    stops: tuple[Stop, ...]
    lines: tuple[Line, ...]
    access: tuple[Access, ...]
    sites: tuple[Site, ...]
    zones: tuple[Zone, ...]
    chains: tuple[Chain, ...]
    footpaths: tuple[Footpath, ...]
    behaviour: Behaviour
    name: str
    defaults: Mapping[str, object]

    def __init__(
        self,
        road: Instance,
        *,
        stops: Iterable[Stop | Mapping[str, object]] = (),
        lines: Iterable[Line | Mapping[str, object]] = (),
        access: Iterable[Access | Mapping[str, object]] = (),
        sites: Iterable[Site | Mapping[str, object]] = (),
        zones: Iterable[Zone | Mapping[str, object]] = (),
        chains: Iterable[Chain | Mapping[str, object]] = _CHAINS,
        footpaths: Iterable[Footpath | Mapping[str, object]] = (),
        behaviour: Behaviour | Mapping[str, float] | None = None,
        name: str | None = None,
        defaults: Mapping[str, object] | None = None,
        locate: Callable[[str, int], str] | None = None,
    ) -> None:
        given = locals()
        parts = {
            key: tuple(row if isinstance(row, kind) else kind(**row) for row in given[key])
            for key, kind in PARTS.items()
        }
        chosen = (
            behaviour if isinstance(behaviour, Behaviour) else construct(Behaviour, behaviour or {})
        )
        name = name or road.name
        set_fields(self, road=road, **parts, behaviour=chosen, name=name, defaults=Frozen(defaults))
        self._check(locate or (lambda part, row: f"{part}, row {row + 1}"))

    def _repr_html_(self) -> str:
        counts = {name: len(getattr(self, name)) for name in ("lines", "stops", "decisions")}
        sizes = self.network.n_nodes, self.network.n_links
        return html_instance(self.name, *sizes, self.road.pairs.trips.sum(), **counts)

    def __repr__(self) -> str:
        return (
            f"MultimodalInstance({self.name!r}, {self.network.n_links:,} road links, "
            f"{len(self.lines)} lines, {len(self.stops)} stops)"
        )

    @property
    def network(self) -> Network:
        return self.road.network

    @property
    def decisions(self) -> dict[str, tuple[float | str, ...]]:
        """What a design may choose: the options of each decision by name, today's first."""
        found: dict[str, tuple[float | str, ...]]
        found = {name: options for name, (options, _) in self._frequencies.items()}
        found |= {
            f"site:{site.id}": ("closed", "open") for site in self.sites if site.open == "choose"
        }
        found |= {
            f"station:{stop.id}": ("closed", "open") for stop in self.stops if stop.open == "choose"
        }
        return found | {
            f"express:{stop.id}": ("no", "yes") for stop in self.stops if stop.express == "choose"
        }

    def replace(self, **changes: object) -> MultimodalInstance:
        """A copy with some of the constructor's arguments changed."""
        kept = {
            name: getattr(self, name) for name in ("road", *PARTS, "behaviour", "name", "defaults")
        }
        return construct(MultimodalInstance, kept | changes)

    def scaled(self, factor: float) -> MultimodalInstance:
        """A copy with `factor` times the travellers."""
        return self.replace(road=self.road.scaled(factor))

    def _places(self, stops: Iterable[int | str]) -> Ints:
        """The positions of some stops."""
        return np.array([self._place[stop] for stop in stops], dtype=np.int64)

    @cached_property
    def _place(self) -> dict[int | str, int]:
        return {stop.id: k for k, stop in enumerate(self.stops)}

    @cached_property
    def _frequencies(self) -> dict[str, tuple[tuple[float, ...], list[int]]]:
        """Each decision on a frequency: its options, which are sums over a route, and its lines."""
        members: dict[str, list[int]] = {}
        for k, line in enumerate(self.lines):
            if len(line.frequencies) > 1:
                name = f"frequency:{line.id if line.route is None else line.route}"
                members.setdefault(name, []).append(k)
        found = {}
        for name, lines in members.items():
            own = [self.lines[k].frequencies for k in lines]
            sums = tuple(round(sum(option), 6) for option in zip(*own, strict=False))
            if {len(options) for options in own} != {len(set(sums))} and len(own) > 1:
                raise InputError(
                    f"the lines of {name} need as many frequencies each, whose sums differ"
                )
            found[name] = own[0] if len(own) == 1 else sums, lines
        return found

    def _check(self, locate: Callable[[str, int], str]) -> None:
        road, problems = self.road, Problems()
        if len(road.classes) > 1 or road.elastic or road.classes[0].pce != 1:
            raise InputError("a multimodal instance takes one class of fixed demand")
        if road.classes[0].barred:
            raise InputError("a multimodal instance bars no class from a link; close the link")
        stops = {stop.id for stop in self.stops}
        nodes = set(map(as_id, self.network.node_ids.tolist()))
        references = {"stop": stops, "stops": stops, "other": stops, "zone": nodes, "node": nodes}
        keys = {
            "footpaths": ("stop", "other"),
            "access": ("zone", "stop", "mode"),
            "zones": ("zone",),
            "chains": ("access", "egress"),
        }
        for part in PARTS:
            seen = set()
            for row, record in enumerate(getattr(self, part)):
                key = tuple(getattr(record, field) for field in keys.get(part, ("id",)))
                if key in seen:
                    problems.add(f"{locate(part, row)}: {' '.join(map(str, key))} is listed twice")
                seen.add(key)
                for field in references.keys() & type(record).model_fields.keys():
                    for value in np.atleast_1d(np.array(getattr(record, field), dtype=object)):
                        if value not in references[field]:
                            problems.add(
                                f"{locate(part, row)}: there is no "
                                f"{'stop' if references[field] is stops else 'road node'} {value}"
                            )
        problems.check()
        _ = self._frequencies
