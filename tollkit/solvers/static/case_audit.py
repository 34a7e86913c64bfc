"""The audit of a problem with demand cases: each case by itself, and then their mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tollkit.core.arrays import table_of
from tollkit.models.flows import Flows
from tollkit.models.joint import JointProblem, state_in
from tollkit.models.objectives.state import State
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Columns
from tollkit.solvers.gains import static_gains
from tollkit.solvers.run import Audit
from tollkit.solvers.static.assignment import audit_flows


def by_case(problem: JointProblem, whole: Audit, flows: Flows, state: State) -> Audit:
    """The audit of the `whole`, with its figures and tables told for the stated network.

    Totals, and the links' flows and times, are means. Other tables have a row for each case.
    """
    objective, cases = problem.stated.objective, problem.copies
    states = [state_in(case, state) for case in cases]
    audits = [
        audit_flows(case.instance, case.flows(flows), own._charged)
        for case, own in zip(cases, states, strict=True)
    ]
    names, weights = [case.name for case in cases], [case.probability for case in cases]
    totals = {name: [audit.measures[name] for audit in audits] for name in audits[0].measures}
    summary = {"case": names, "probability": weights}
    if whole.objective is not None:
        summary["objective"] = [if_known(objective.at, own) for own in states]
        summary["untolled_objective"] = [if_known(objective.at, own.untolled) for own in states]
    parts = [{"od": a.tables["od"], **static_gains(s)} for a, s in zip(audits, states, strict=True)]
    tables = {
        "links": _mean_links([audit.tables["links"] for audit in audits], names, weights),
        "cases": table_of(summary | totals, zip(*(summary | totals).values(), strict=True)),
        **{name: _stacked([part[name] for part in parts], names) for name in parts[0]},
    }
    means = {name: float(np.dot(weights, values)) for name, values in totals.items()}
    return replace(whole, measures={**whole.measures, **means}, tables=tables)


def _mean_links(
    links: Sequence[Columns], names: Sequence[str], weights: Sequence[float]
) -> Columns:
    table: dict[str, np.ndarray] = {}
    for name, first in links[0].items():
        values = np.array([own[name] for own in links])
        table[name] = first if (values == first).all() else np.dot(weights, values)
    return table | {f"flow_{name}": own["flow"] for name, own in zip(names, links, strict=True)}


def _stacked(tables: Sequence[Columns], names: Sequence[str]) -> Mapping[str, np.ndarray]:
    sizes = [len(next(iter(table.values()))) for table in tables]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {"case": np.repeat(names, sizes), **columns}
