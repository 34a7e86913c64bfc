"""The constants of the modes that make today's equilibrium give observed shares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number, unknown
from tollkit.models.multimodal import MultimodalAssignment
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.multimodal.choice import Choice
from tollkit.solvers.multimodal.equilibrium import MultimodalSolver

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

# The most by which a share may miss, the gap of the equilibria, and the step of a derivative, in
# units of the mode logit.
_TOLERANCE, _GAP, _STEP = 1e-5, 1e-8, 1e-3
# Shares that are rounded to whole percents may miss 1 by so much, and are scaled to it.
_ROUNDED = 0.02


def calibrate(
    instance: MultimodalInstance, shares: Mapping[str, float], *, threads: int | None = None
) -> MultimodalInstance:
    """A copy whose constants give the observed `shares` of all trips at today's equilibrium.

    Parameters
    ----------
    instance
        A `MultimodalInstance`.
    shares
        The share of ``"car"`` or of ``"transit"``, which sets ``behaviour.transit_penalty``; and of
        any chains by name, such as ``"bike-walk"``, which sets their penalties.
    threads
        As for `solve`.

    Raises
    ------
    InputError
        If no constants give these shares, as when transit reaches too few trips.
    """
    plan = MultimodalAssignment(instance).plan
    names = [chain.name for chain in instance.chains]
    wanted = _targets(shares, names)
    # If all chains have a share, the first one's follows from the others and keeps its penalty.
    own = [k for k, name in enumerate(names) if name in wanted]
    own = own[len(own) == len(names) :]
    target = np.array(
        [wanted[name] for name in ("transit", *(names[k] for k in own)) if name in wanted]
    )
    solver, unit = MultimodalSolver(instance, threads=threads), 1 / instance.behaviour.mode_scale
    service, trips = solver.transit.service(plan), instance.road.pairs.trips.sum()

    def changed(steps: Floats) -> MultimodalInstance:
        chains, behaviour = list(instance.chains), instance.behaviour
        for k, step in zip(own, steps[len(steps) - len(own) :].tolist(), strict=True):
            chains[k] = chains[k].model_copy(update={"penalty": chains[k].penalty + unit * step})
        penalty = behaviour.transit_penalty + unit * float(steps[0]) * ("transit" in wanted)
        return instance.replace(
            chains=chains, behaviour=behaviour.model_copy(update={"transit_penalty": penalty})
        )

    def found(steps: Floats) -> Floats:
        choice = Choice(plan._replace(instance=changed(steps)), solver.roads, service)
        by_chain = solver.settle(choice, _GAP, Monitor()).split.chain.sum(axis=1) / trips
        return np.append([by_chain.sum()] * ("transit" in wanted), by_chain[own])

    def missed(steps: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(found(steps), 1e-300) / target))

    def slopes(steps: Floats) -> Floats:
        here = missed(steps)
        return (
            np.column_stack([missed(steps + e) - here for e in _STEP * np.eye(len(steps))]) / _STEP
        )

    solver.anchor(_GAP)
    best = least_squares(missed, 0 * target, slopes, (-30, 30), gtol=1e-9, max_nfev=40).x
    if np.abs((reached := found(best)) - target).max() > _TOLERANCE:
        asked = [*["transit"] * ("transit" in wanted), *(names[i] for i in own)]
        said = [", ".join(map("{} {:.1%}".format, asked, own)) for own in (target, reached)]
        raise InputError(
            f"no constants give {said[0]}; the nearest is {said[1]}, since transit or some of its "
            "chains reach too few of the trips"
        )
    return changed(best)


def _targets(shares: Mapping[str, float], chains: list[str]) -> dict[str, float]:
    """The shares of chains and, if it is given or follows, of transit."""
    known = ("car", "transit", *chains)
    if odd := shares.keys() - set(known):
        raise unknown("mode", min(odd), known)
    wanted = {name: number(f"the share of {name}", s, above=True) for name, s in shares.items()}
    if not wanted or max(wanted.values()) >= 1:
        raise InputError("give at least one share, and each as a fraction below 1")
    of_chains = sum(wanted.get(name, 0.0) for name in chains)
    said = [1 - wanted.pop("car")] if "car" in wanted else []
    said += [wanted["transit"]] if "transit" in wanted else []
    said += [of_chains] if (every := wanted.keys() >= set(chains)) else []
    if said and (np.ptp(said) > _ROUNDED or (not every and of_chains >= said[0])):
        raise InputError(
            "the shares do not add up: those of the car and of transit's chains sum to 1"
        )
    if every:
        wanted = {name: share * said[0] / of_chains for name, share in wanted.items()}
    return wanted | ({"transit": said[0]} if said else {})
