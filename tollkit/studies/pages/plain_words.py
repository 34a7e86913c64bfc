"""What a result proves and what its certificate shows, for a reader who knows neither term."""

from __future__ import annotations

from collections.abc import Iterator

from tollkit.core.display import rounded
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.results.result import Result

_STOPS = {
    "limit": "The run reached a limit before it had finished.",
    "interrupted": "The run was interrupted before it had finished.",
    "infeasible": "No design was found that keeps the problem's rules.",
    "failed": "The run failed.",
}
_CHECKS = {
    "relative_gap": "Travellers cannot do better: the share of their cost that they could save",
    "flow_conservation": "No trip is lost or made up: the largest imbalance, as a share of trips",
    "demand_residual": "The trips made are those demanded: the share by which they differ",
    "pair_gap": "Each origin and destination is near equilibrium by itself: the largest error",
    "untolled_equilibrium": "The baseline is an equilibrium too: its largest error",
    "mode_choice": "Car and transit are chosen as the logit says: the share of trips misplaced",
    "chain_choice": "So are the ways to and from transit",
    "route_choice": "So are the park-and-ride sites",
    "transit_routes": "Transit routes, times and fares are as stated: their largest relative error",
    "equal_split": "Traffic splits evenly over the cheapest routes: the largest departure",
    "loading": "The queues are those that the departures cause: the error of a wait",
    "capacity_excess": "No link carries more than its capacity: the largest excess",
    "capacity_complementarity": "Only full links have a queueing delay: the largest error",
}


def verdict(result: Result) -> str:
    """Whether the certificate holds."""
    if result.certificate is None:
        return "This result has no certificate, so its figures have not been checked."
    gap = result.provenance["gap"]
    if not result.certificate.holds(gap):
        return f"The certificate does not hold: the flows miss the accuracy asked for, {gap:g}."
    return (
        "The certificate holds. The flows were checked again from the network and the demand, and "
        f"meet the model's conditions to the accuracy asked for, {gap:g}."
    )


def proved(result: Result) -> Iterator[str]:
    """What is known of the answer beyond that, a sentence at a time."""
    if result.status in _STOPS:
        yield _STOPS[result.status]
    if _searches_some_paths(result):
        yield (
            "Under these tolls, the check of travellers' choices tried the most promising paths, "
            "which may not be all."
        )
    if not result.usable or result.problem.kind.endswith("assignment"):
        return
    gap = result.details.get("optimality_gap")
    if "front" in result.tables:
        exact = result.guarantee == "global"
        yield "The front is exact." if exact else "The front is the best found; better may exist."
        yield "The map and the totals are of its compromise."
    elif result.guarantee == "global":
        within = f", to within {rounded(100 * max(gap or 0.0, 1e-6), 2)}%"
        yield f"The answer is proved to be the best that the problem allows{within}."
    else:
        local = "No small change improves the answer, but a quite different one may be better."
        yield local if result.guarantee == "local" else "The answer is not proved to be the best."
        if result.bound is not None and gap is not None:
            away = rounded(100 * gap, 2)
            yield f"None can beat {rounded(result.bound, 7)}, which is {away}% away."


def _searches_some_paths(result: Result) -> bool:
    instance = result.problem.instance
    open_ended = isinstance(instance, DynamicInstance) and instance.paths is None
    return open_ended and "links" in result.tables and bool(result.tables["links"]["toll"].any())


def checks(result: Result) -> Iterator[tuple[str, str, str, str]]:
    """Each part of the certificate: what it means, its value and limit, and whether it holds."""
    if (certificate := result.certificate) is None:
        return
    gap = result.provenance["gap"]
    broken = {fault.split()[0] for fault in certificate.faults(gap)}
    for name, value in (certificate.to_dict() | {"pair_gap": certificate.pair_gap}).items():
        if value is not None:
            meaning = _route_choice(result) if name == "relative_gap" else _CHECKS.get(name)
            yield (
                meaning or name.replace("_", " "),
                f"{value:.1e}",
                f"{certificate._allowed(name, gap):.2g}",
                "no" if name in broken else "yes",
            )


def _route_choice(result: Result) -> str:
    problem = result.problem
    if "theta" in result.measures:
        return "Routes are chosen as the logit says: the share of flow that is misplaced"
    routing = getattr(getattr(problem, "base", problem), "routing", "wardrop")
    if routing not in ("wardrop", None) and isinstance(routing, str):
        return f"Routes are chosen as the routing {routing} says: its own measure of error"
    if getattr(problem, "system_optimum", False) and problem.kind == "assignment":
        return (
            "No other routes lower the total cost: the share of marginal cost that could be saved"
        )
    return _CHECKS["relative_gap"]
