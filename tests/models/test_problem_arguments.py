"""Instances and problems refuse faulty arguments when they are made, and say why."""

import numpy as np
import pytest

import tollkit as tk

BRAESS, GRID, REGION = (tk.load(name) for name in ("braess", "grid-tolled", "region-small"))
TRIPS, ROAD = tk.Demand([1], [2], 5), tk.Network([1], [2], [1], [10])
CARS, TOLLS = tk.UserClass("cars", TRIPS), tk.TollProblem(BRAESS, [4], max_toll=20)
TWO, TIMED = ["travel_time", "revenue"], tk.TimedToll(1, 7.5, 8, 1)

REFUSED = {
    "2 origins do not match 1 destinations": lambda: tk.Demand([1, 2], [2], 1),
    "did you mean 'linear'": lambda: TRIPS.elastic("liner", 1),
    "not 'fixed'": lambda: TRIPS.elastic("fixed", 1),
    "class 'cars' needs a Demand": lambda: tk.UserClass("cars", 5),
    "or a list of UserClass": lambda: tk.Instance(ROAD, [TRIPS]),
    "each user class needs a name of its own": lambda: tk.Instance(ROAD, [CARS, CARS]),
    "no trips between different nodes": lambda: tk.Instance(ROAD, tk.Demand([1], [2], 0)),
    "an id or a pair": lambda: ROAD.index((1, 2, 3)),
    "delay needs one function or 1, not 2": lambda: ROAD.replace(delay=["bpr", "bpr"]),
    "did you mean 'bpr'": lambda: ROAD.replace(delay="bpr2"),
    "links must be a DataFrame": lambda: tk.instances.from_frames([], {(1, 2): 1}),
    "power must be at most": lambda: tk.load("pigou", parameters={"power": 99}),
    "dynamic demand must be fixed": lambda: GRID.replace(demand=GRID.demand.elastic("linear", 1)),
    "the toll on 3-4 is inf": lambda: tk.Assignment(BRAESS, {4: np.inf}),
    "the tolls name one link twice": lambda: tk.Assignment(BRAESS, {4: 1, "3-4": 2}),
    "tolls do not apply to a system": lambda: tk.Assignment(BRAESS, {4: 1}, system_optimum=True),
    "capacities must be 0 or more": lambda: tk.Assignment(BRAESS, capacities={4: -1}),
    "did you mean 'marginal'": lambda: tk.FirstBest(BRAESS, goal="margin"),
    "leave no choice": lambda: tk.FirstBest(BRAESS, goal="marginal", max_toll=1),
    "expected a static Instance": lambda: tk.TollProblem("braess"),
    "not the text '3-4'": lambda: tk.TollProblem(BRAESS, "3-4"),
    "must give Control": lambda: tk.TollProblem(BRAESS, controls=["tolls"]),
    "a design has 1 values, not 2": lambda: TOLLS.plan([1, 2]),
    "names a built-in objective": lambda: TOLLS.replace(objective=tk.Objective("revenue", abs)),
    "at_least must not be the greater": lambda: tk.Limit("revenue", at_least=2, at_most=1),
    "each with a name of its own": lambda: tk.models.DesignSpace(["a", "a"]),
    "choices for 'b' need a variable": lambda: tk.models.DesignSpace(["a"], choices={"b": [1]}),
    "expected a DynamicInstance": lambda: tk.DynamicTollProblem(BRAESS),
    "a dynamic toll is": lambda: tk.DynamicAssignment(GRID, [(1, 2)]),
    "unknown charge": lambda: tk.DynamicAssignment(GRID, [TIMED._replace(charge="x")]),
    "they cannot change": lambda: tk.DynamicAssignment(GRID, [TIMED], system_optimum=True),
    "dynamic tolls cannot be negative": lambda: tk.DynamicTollProblem(GRID, min_toll=-1),
    "did you mean 'total_queue'": lambda: tk.DynamicTollProblem(GRID, objective="total_que"),
    "expected a MultimodalInstance": lambda: tk.MultimodalProblem(BRAESS),
    "unknown decision 'x'": lambda: tk.assign(REGION, design={"x": 1}),
    "unknown option of": lambda: tk.assign(REGION, design={min(REGION.decisions): "x"}),
    "max_toll does not apply here": lambda: tk.MultimodalProblem(REGION, max_toll=1),
    "or an Assignment, not a Instance": lambda: tk.ParetoProblem(BRAESS, TWO),
    "two or more different objectives": lambda: tk.ParetoProblem(TOLLS, ["revenue"] * 2),
    "a finite value for each of": lambda: tk.ParetoProblem(TOLLS, TWO, reference={"revenue": 0}),
    "takes a plain Assignment": lambda: tk.ParetoProblem(tk.Assignment(BRAESS, {4: 1}), TWO),
    "revenue is not a function of flows": lambda: tk.ParetoProblem(tk.Assignment(BRAESS), TWO),
    "a FirstBest has no model": lambda: tk.formulate(tk.FirstBest(BRAESS)),
    "did you mean 'pyomo'": lambda: tk.formulate(BRAESS, "pyomo2"),
    "a toll problem is not convex": lambda: tk.formulate(TOLLS, form="convex"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_faulty_argument_is_refused(cause):
    with pytest.raises(tk.InputError, match=cause):
        REFUSED[cause]()


@pytest.mark.parametrize(
    ("slope", "start", "cause"),
    [(-0.01, 0, "must not be negative or fall"), (1, 1, "its integral is not 0 at no flow")],
)
def test_a_delay_function_rises_and_its_integral_starts_at_zero(slope, start, cause):
    delay = tk.DelayFunction(
        "straight",
        time=lambda x, t0, cap: t0 + slope * x,
        slope=lambda x, t0, cap: slope + 0 * x,
        integral=lambda x, t0, cap: start + t0 * x + slope * x**2 / 2,
    )
    with pytest.raises(tk.InputError, match=f"'straight'.* {cause}"):
        ROAD.replace(delay=delay)


@pytest.mark.parametrize(
    ("library", "name", "cause"),
    [
        ("pyomo", "model.gms", "unknown model file ending"),
        ("pyomo", "model.lp", "is not linear or quadratic"),
        ("cvxpy", "model.nl", "only Pyomo models can be exported"),
    ],
)
def test_a_refused_export_writes_nothing(nine_node, tmp_path, library, name, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.export(tk.formulate(nine_node, library), tmp_path / name)
    assert not list(tmp_path.iterdir())
