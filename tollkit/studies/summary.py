"""What a result says to a reader, as blocks of rows, for the terminal and for its page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Column
from tollkit.models.assignment import Assignment
from tollkit.models.dynamic import DynamicTollProblem
from tollkit.models.multimodal import MultimodalProblem
from tollkit.models.network_design import NetworkDesign
from tollkit.models.results.result import Columns, Result
from tollkit.models.toll_problem import TollProblem

Rows: TypeAlias = list[Sequence[object]]

#: The blocks whose rows are each a name and its value.
FIGURES = ("comparison", "totals", "record")
_ROWS_SHOWN = 15
_PRICING = (TollProblem, DynamicTollProblem, MultimodalProblem)
_GUARANTEES = {
    "global": "globally optimal",
    "local": "locally optimal",
    "none": "optimality not proved",
}
_TOTALS = {
    "total_travel_time": "Total travel time",
    "total_queue": "Total queue",
    "schedule_delay": "Cost of schedule delay",
    "total_cost": "Total cost of time and schedule",
    "not_arrived": "Still travelling at the period's end",
    "parking_space": "Parking space",
    "operating_deficit": "Operating deficit",
    "co2": "CO2",
    "beckmann": "Beckmann integral",
    "net_benefit": "Net benefit",
    "total_demand": "Trips",
    "revenue": "Revenue",
    "investment": "Investment",
    "budget": "Budget",
    "average_trip_time": "Average trip time",
    "booths": "Booths",
    "max_toll": "Greatest toll",
    "optimum_shortfall": "Share above the system optimum",
    "complementarity_residual": "Complementarity residual",
    "stationarity": "Stationarity",
}


def headline(result: Result) -> list[str]:
    """What was solved, what is proved, and how."""
    made = result.provenance
    lines = [
        f"{result.problem.instance.name}: {result.status}, {_GUARANTEES[result.guarantee]}",
        f"method {made['method']}, solver {made['solver']}, {result.seconds:.3g} s, "
        f"{result.evaluations:,} {'equilibrium' if result.evaluations == 1 else 'equilibria'}",
    ]
    if "theta" in result.measures:
        lines.append(f"{result.measures['routing']} routing, theta {result.measures['theta']:g}")
    return lines


def blocks(result: Result) -> dict[str, Rows]:
    """Those that `result` has, by title. Each but the `FIGURES` starts with a header."""
    every: dict[str, Rows] = {
        "The game": _game(result),
        "The front": _front(result),
        "comparison": list(_comparison(result)),
        "totals": list(_totals(result)),
        "record": list(_record(result)),
        "Gain against booths": _whole(result, "curve"),
        "Modes": _whole(result, "modes"),
        "Demand cases": _cases(result),
        "gains": _gains(result),
        "Charges": _areas(result),
        "Measures": _changes(result),
        "Projects": _projects(result),
        "Costs of trips": _whole(result, "od_costs"),
        "Tolls": _tolled_links(result),
    }
    return {title: rows for title, rows in every.items() if rows}


def notes(result: Result) -> list[str]:
    return [*result.details.get("notes", []), *filter(None, [result.details.get("message")])]


def table_rows(table: Columns, chosen: Sequence[int], what: str) -> Rows:
    """The header and the first few `chosen` rows, with a count of those left out."""
    rows: Rows = [[values[i] for values in table.values()] for i in chosen[:_ROWS_SHOWN]]
    if len(chosen) > _ROWS_SHOWN:
        rows.append([f"... and {len(chosen) - _ROWS_SHOWN:,} more {what} (see --out or --json)"])
    return [list(table), *rows] if rows else []


def _record(result: Result) -> Iterator[Sequence[object]]:
    if record := result.details.get("record"):
        yield "Proved optimum" if record["proved"] else "Best known value", record["value"]
        yield "Gap to it", f"{record['gap']:.4%}"
        if record["beaten"]:
            yield (f"This run beats the record of {record['name']}.",)


def _comparison(result: Result) -> Iterator[tuple[str, object]]:
    problem = result.problem
    if "untolled_objective" not in result.measures or not isinstance(problem, _PRICING):
        return
    sense = "maximised" if problem.objective.maximize else "minimised"
    yield "Objective", f"{result.objective_name}, {sense}"
    designed = isinstance(problem, NetworkDesign)
    yield "Today" if designed else "Untolled", result.untolled_objective
    yield "With the design" if designed else "Tolled", result.objective
    if "gain_share" not in result.measures:
        return
    bounds = result.gain_share is not None or result.guarantee == "global"
    label = "System optimum" if bounds else "System optimum (not a bound here)"
    yield label, result.system_optimum_objective
    if result.gain_share is not None:
        yield "Share of the possible gain", f"{result.gain_share:z.2%}"


def _totals(result: Result) -> Iterator[tuple[str, object]]:
    if result.bound is not None and not isinstance(result.problem, Assignment):
        yield "Proved bound", result.bound
    if result.details.get("gap_over_gain") is not None:
        yield "Gap to the bound", f"{result.optimality_gap:.1e}"
        yield "  as a share of the gain found", f"{result.gap_over_gain:.2%}"
    yield from (
        (label, getattr(result, name)) for name, label in _TOTALS.items() if hasattr(result, name)
    )
    if "wardrop" in result.measures:
        yield "Total travel time under Wardrop routing", result.wardrop["total_travel_time"]
        yield "  where a tariff unit is", "one unit of toll"
    if result.certificate:
        for name, value in result.certificate.to_dict().items():
            if name != "demand_residual" or value:
                yield f"Certified {name.replace('_', ' ')}", f"{value:.1e}"


def game_point(result: Result) -> str:
    """What to call the tolls that a game ended with."""
    return "equilibrium of the game" if result.game["equilibrium"] else "nearest to equilibrium"


def _game(result: Result) -> Rows:
    if "game" not in result.details:
        return []
    players, title = result.game["players"], game_point(result).capitalize()
    figures = ("objective", "payoff", "gain_from_deviating")
    names = np.array([f"toll {name}" for name in players[0]["tolls"]])
    values = np.array([list(player["tolls"].values()) for player in players], dtype=float)
    tolls = {f"player {k}": _short(own) for k, own in enumerate(values, 1)}
    tolls = {title: names, **tolls, "together": _short(values.sum(axis=0))}
    rows: Rows = [list(tolls)]
    rows += [[key.replace("_", " "), *(own.get(key) for own in players), ""] for key in figures]
    charged = np.flatnonzero(values.any(axis=0)).tolist()
    return rows + table_rows(tolls, charged, "tolls")[1:]


def _front(result: Result) -> Rows:
    if "front" not in result.tables:
        return []
    table, names = result.tables["front"], list(result.directions)
    rows: Rows = [["", *names], ["Direction", *result.directions.values()]]
    rows += [
        [label, *getattr(result, key).values()]
        for label, key in (("Best", "best"), ("Worst", "worst"), ("Reference", "reference_point"))
    ]
    rows.append(["Compromise", *(table[name][result.compromise] for name in names)])
    if values := result.details.get("game", {}).get("objectives"):
        rows.append([game_point(result).capitalize(), *values.values()])
    size = f"{len(table[names[0]]):,} points, hypervolume {result.hypervolume:.6g}"
    return [*rows, [f"{size}. What follows is of the compromise."]]


def _changes(result: Result) -> Rows:
    table = result.tables.get("design", {})
    if "option" not in table:
        return []
    shown = {"measure": table["name"], "option": table["option"]}
    return table_rows(shown, np.flatnonzero(table["value"]).tolist(), "measures")


def _projects(result: Result) -> Rows:
    if (table := result.tables.get("projects")) is None:
        return []
    chosen = np.flatnonzero(table["value"]).tolist()
    shown = {name: _short(values) for name, values in table.items()}
    return table_rows(shown, chosen, "projects") or [["No project is chosen."]]


def _cases(result: Result) -> Rows:
    return _some(result, "cases", ("case", "probability", "untolled_objective", "objective"))


def _gains(result: Result) -> Rows:
    names = ("case", "class", "travellers", "mean_gain", "mean_gain_after_refund")
    return _some(result, "gains_by_class", names)


def _some(result: Result, name: str, columns: Sequence[str]) -> Rows:
    table = result.tables.get(name, {})
    shown = {k: _short(table[k]) for k in columns if k in table}
    return table_rows(shown, range(len(next(iter(shown.values()), ()))), "rows")


def _short(values: Column) -> Column:
    return np.char.mod("%.7g", values) if values.dtype.kind == "f" else values


def _areas(result: Result) -> Rows:
    """The charges of groups and cordons, which the links' tolls do not show."""
    problem, table = result.problem, result.tables.get("design", {})
    if not isinstance(problem, TollProblem) or not table:
        return []
    shared = np.flatnonzero(np.diff(problem.transposed.indptr) > 1).tolist()
    return table_rows({"charge": table["name"], "value": _short(table["value"])}, shared, "charges")


def _whole(result: Result, name: str) -> Rows:
    table = result.tables.get(name, {})
    return table_rows(table, range(len(next(iter(table.values()), ()))), "rows")


def _tolled_links(result: Result) -> Rows:
    if "links" not in result.tables or "od_costs" in result.tables:
        return _whole(result, "tolls")
    links = result.tables["links"]
    tolls = [name for name in links if name.startswith("toll_")] or ["toll"]
    size = np.abs([links[name] for name in tolls]).max(axis=0)
    order = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    shown = {name: links[name] for name in ("id", "from", "to")}
    shown |= {name: np.char.mod("%.6g", links[name]) for name in (*tolls, "flow", "time")}
    return table_rows(shown, order.tolist(), "tolled links")
