"""What a method, a solver or a model cannot take is refused, with its cause."""

import dataclasses

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import tollkit as tk
from tollkit.solvers import Monitor, solve_mpec

NINE, QUEUE, REGION = (tk.load(name) for name in ("nine-node", "bottleneck", "region-small"))
TOLLS = tk.TollProblem(NINE, ["5-7", "2-5"], max_toll=20)
FLOWS = tk.ParetoProblem(tk.Assignment(NINE), ["travel_time", "beckmann"])
ROAD, TRIPS = tk.Network([1], [2], 1.0, 10.0), tk.Demand([1], [2], 5)


@dataclasses.dataclass
class Opening(tk.Control):
    name, changes_network = "opening", True
    most: float = 1.0

    def variables(self, instance):
        return tk.models.DesignSpace(["open"], 0, self.most)

    def apply(self, plan, values, instance):
        return plan._replace(open=np.ones(len(plan.open), dtype=bool))


def small(objective=lambda m: (m.x - 1) ** 2, **parts):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4), initialize=2), pyo.Var(bounds=(0, 4), initialize=2)
    model.goal = pyo.Objective(expr=objective(model))
    for name, make in parts.items():
        model.add_component(name, make(model))
    return model


def run(solver, model):
    return tk.solvers.BACKENDS[solver].open(model).solve(Monitor(), 1e-8)


def changed(change, problem=TOLLS, *arguments):
    model = tk.formulate(problem, *arguments)
    change(model)
    return tk.solve(model)


def pair(model):
    return Complementarity(expr=complements(model.x >= 0, model.y >= 0))


def closed_road():
    network = tk.Network([1, 1], [2, 2], [1.0, np.inf], 10.0)
    problem = tk.TollProblem(tk.Instance(network, TRIPS), controls=[Opening()])
    return problem.plan([1]).applied_to(problem.instance)


REFUSED = {
    "does not apply to the goal min-max": lambda: tk.solve(
        tk.FirstBest(NINE, "min-max"), "marginal"
    ),
    "does not apply to the goal marginal": lambda: tk.solve(tk.FirstBest(NINE), "valid-set"),
    "the kernel takes no capacities": lambda: tk.assign(NINE, capacities=99, solver="native"),
    "unknown choice of columns": lambda: tk.assign(NINE, solver="highs", columns="some"),
    "swap method needs continuous": lambda: tk.solve(TOLLS.replace(step=1, booths=1), "swap"),
    "there is no local search": lambda: tk.solve(TOLLS.replace(step=1), "brkga", local_search=True),
    "do not apply to the native": lambda: tk.solve(TOLLS, "de", solver_options={"tol": 1}),
    "solver_options do not apply": lambda: tk.assign(REGION, solver_options={"tol": 1}),
    "needs a finite max_toll": lambda: tk.solve(TOLLS.replace(max_toll=np.inf), "global"),
    "which is their big-M": lambda: tk.formulate(
        tk.TollProblem(NINE, booths=2, max_toll=float("inf"))
    ),
    "user equilibrium without capacities": lambda: tk.formulate(
        tk.Assignment(NINE, capacities=99), form="complementarity"
    ),
    "unknown need": lambda: tk.Method("mine", print, needs=("luck",)),
    "cannot take a DynamicTollProblem": lambda: tk.solve(
        tk.DynamicTollProblem(QUEUE), tk.Method("mine", print, needs="wardrop")
    ),
    "there are no gradients for objective 'investment'": lambda: tk.heuristics.Evaluator(
        TOLLS.replace(objective="investment")
    ).gradient([1, 1]),
    "is found by the method lp": lambda: tk.assign(QUEUE, system_optimum=True, method="newton"),
    "the method lp is for the system": lambda: tk.assign(QUEUE, method="lp"),
    "start must be the result": lambda: tk.assign(QUEUE, start=tk.assign(NINE)),
    "are not this instance's": lambda: tk.assign(
        QUEUE, start=tk.assign(QUEUE.replace(intervals=40), iterations=1)
    ),
    "weights must be 0 or more": lambda: tk.solve(FLOWS, "weighted", weights=[[1, -1]]),
    "slack must be 0 or more": lambda: tk.solve(FLOWS, "hierarchical", slack=-1),
    "needs goals": lambda: tk.solve(FLOWS, "goal"),
    "either a time_limit or a monitor": lambda: tk.solvers.EquilibriumKernel(NINE).solve(
        time_limit=1, monitor=Monitor()
    ),
    "one term for each link": lambda: tk.solve(TOLLS.replace(objective=tk.Objective("n", len))),
    "unknown benchmark": lambda: tk.studies.benchmark("nine-nodes"),
    "applies to tolls, and no links": lambda: tk.TollProblem(
        NINE, max_toll=1, controls=[Opening()]
    ),
    "beside control 'opening'": lambda: TOLLS.replace(booths=1, controls=[Opening()]),
    "needs finite bounds": lambda: TOLLS.replace(controls=[Opening(np.inf)]),
    "has no declarative model": lambda: tk.formulate(TOLLS.replace(controls=[Opening()])),
    "cannot open a link": closed_road,
    "names node 7": lambda: ROAD.replace(no_through=[7]),
    "edges must rise": lambda: tk.models.SpeedBands([2, 1], {"co2": [1, 2, 3]}),
    "give yours another name": lambda: tk.DynamicTollProblem(
        QUEUE, objective=tk.Objective("total_queue", abs)
    ),
    "booths does not apply|links does not apply|routing does not apply": lambda: (
        tk.DynamicTollProblem(QUEUE.replace(defaults={"routing": "wardrop"}))
    ),
    "one class of fixed demand": lambda: tk.MultimodalInstance(tk.load("nine-node-elastic")),
    "nothing to choose": lambda: tk.MultimodalProblem(
        tk.MultimodalInstance(NINE.replace(defaults={}))
    ),
    "unknown method 'guess'": lambda: solve_mpec(small(), "guess"),
    "runs on solver ipopt or cyipopt, not highs": lambda: solve_mpec(small(), "nlp", "highs"),
    "shrink must be below 1": lambda: solve_mpec(small(), shrink=2),
    "exactly two finite bounds": lambda: solve_mpec(
        small(c=lambda m: Complementarity(expr=complements(m.x >= 0, m.y)))
    ),
    "need reformulating first": lambda: run("ipopt", small(c=pair)),
    "2 active objectives": lambda: run("ipopt", small(other=lambda m: pyo.Objective(expr=m.y))),
    "the function 'floor'": lambda: run("scip", small(lambda m: pyo.floor(m.x))),
    "no variable in any": lambda: run("ipopt", small(lambda m: 1)),
    "takes no integer variable, and n": lambda: run(
        "ipopt",
        small(n=lambda m: pyo.Var(domain=pyo.Binary), c=lambda m: pyo.Constraint(expr=m.x <= m.n)),
    ),
    "terms in one variable each": lambda: run("highs", small(lambda m: m.x * m.y)),
    "needs a convex objective": lambda: run("highs", small(lambda m: -(m.x**2))),
    "no cost of": lambda: run("highs", small(lambda m: 1e30 * m.x)),
    "takes cvxpy models": lambda: run("clarabel", small()),
    "did not come from tollkit.formulate": lambda: tk.solve(small()),
    "needs a lower bound": lambda: changed(lambda m: m.design["5-7"].setlb(None)),
    "one active objective": lambda: changed(lambda m: m.objective.deactivate()),
    "not convex by CVXPY's rules": lambda: changed(
        lambda m: m.constraints.append(cp.square(m.flow[0]) >= 1), NINE, "cvxpy"
    ),
    "takes no integer variable; formulate": lambda: changed(
        lambda m: m.constraints.append(m.flow[0] == cp.Variable(integer=True)), NINE, "cvxpy"
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_it_is_refused(cause):
    with pytest.raises(tk.InputError, match=cause):
        REFUSED[cause]()


def test_crossed_bounds_are_infeasible():
    model = small()
    model.x.setlb(5)
    assert (run("ipopt", model).status, run("ipopt", model).solved) == ("infeasible", False)


def test_a_model_too_large_to_list_or_to_prove_is_refused(public):
    with pytest.raises(tk.InputError, match="flow variables"):
        tk.formulate(public("Berlin-Center"))
    problem = tk.TollProblem(public("Winnipeg"), [1], max_toll=1)
    with pytest.raises(tk.InputError, match="for small networks"):
        tk.solve(problem, "global", "scip")


@pytest.mark.parametrize(("solver", "method"), [("scip", "global"), ("ipopt", "penalty")])
def test_auto_follows_the_solver(solver, method):
    problem = tk.TollProblem(tk.load("pigou"), [2], max_toll=2)
    result = tk.solve(problem, solver=solver)
    assert (result.provenance["method"], result.objective) == (method, pytest.approx(0.75))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda p: {"problem": p.problem.replace(objective="revenue")}, "no proof can hold"),
        (
            lambda p: {"tables": {"proof": {**p.tables["proof"], "multiplier": 0 * p.proof.bound}}},
            "box",
        ),
        (
            lambda p: {"tables": {"proof": {**p.tables["proof"], "parent": p.proof.parent * 0}}},
            "does not cover",
        ),
        (lambda p: {"details": {**p.details, "proof_format": 9}}, "format 9"),
    ],
)
def test_a_proof_that_does_not_fit_is_rejected(change, fault):
    proof = tk.solve(TOLLS, "global", "native")
    assert any(
        fault in found for found in tk.verify(dataclasses.replace(proof, **change(proof))).faults
    )


def test_verify_says_when_there_are_no_boxes():
    assert "holds no proof" in tk.verify(tk.solve(TOLLS, starts=1), boxes=3).notes[0]


@pytest.mark.parametrize(
    ("column", "values", "fault"),
    [
        ("objective", [1.0, 2.0], "the objective is"),
        ("gain_share", [0.0, 0.0], "share of the gain"),
        ("bound", [np.nan, np.nan], "has no bound"),
    ],
)
def test_an_edited_curve_is_rejected(column, values, fault):
    result = tk.booth_curve(TOLLS, [1, 2], evaluations=100)
    curve = {**result.tables["curve"], "guarantee": ["global"] * 2, column: values}
    edited = dataclasses.replace(result, tables={**result.tables, "curve": curve})
    assert any(fault in found for found in tk.verify(edited).faults)


def test_a_curve_ends_at_the_first_count_with_no_design():
    result = tk.booth_curve(TOLLS.replace(limits=["revenue>=1e6"]), [1, 2], evaluations=30)
    assert (result.usable, "curve" in result.tables) == (False, False)
