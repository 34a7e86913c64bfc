"""Tolls by class, who gains, demand cases, cordons and deep subsidies, on known answers."""

import dataclasses
import inspect
import json

import numpy as np
import pytest

import tollkit as tk
from tollkit.instances.formats.scenario import Pricing

NINE = tk.load("nine-node")
DEMAND = NINE.classes[0].demand
MIXED = NINE.replace(
    demand=[
        tk.UserClass("cars", DEMAND.scaled(0.6)),
        tk.UserClass("trucks", DEMAND.scaled(0.2), value_of_time=2.5, pce=2),
    ]
)
CASES = [tk.DemandCase("quiet", 0.25, 0.7), tk.DemandCase("busy", 0.75, 1.2)]
TOLLS = tk.TollProblem(NINE, ["5-7", "2-5"], max_toll=20)
SPREAD = tk.PairObjective("spread", lambda s: ((s.cost - s.cost.sum() / 4) ** 2).sum())
PROBLEMS = {
    "per class": tk.TollProblem(MIXED, ["5-7"], max_toll=30, per_class=True),
    "factors": tk.TollProblem(MIXED, ["5-7", "2-5"], max_toll=20, class_factors={"trucks": 1.5}),
    "class revenue": tk.TollProblem(
        MIXED, ["5-7"], max_toll=6, per_class=True, objective="revenue"
    ),
    "ratio": TOLLS.replace(limits=["od_cost_ratio<=1.1"]),
    "gini": TOLLS.replace(limits=["od_cost_gini<=0.01"]),
    "surplus": TOLLS.replace(instance=MIXED, limits=["consumer_surplus:cars>=-60"]),
    "own": TOLLS.replace(objective=SPREAD),
    "mean": TOLLS.replace(cases=CASES),
    "worst": TOLLS.replace(cases=CASES, risk="worst", objective="revenue", max_toll=6),
    "cases and limits": TOLLS.replace(
        cases=CASES, limits=["mean revenue<=90", "od_cost_ratio<=1.2"]
    ),
}


def two_roads(*classes, **network):
    """Times of 10 + x and 15 + x."""
    slopes = {"delay": "polynomial", "attributes": {"c1": [1, 1]}}
    classes = [tk.UserClass(name, tk.Demand([1], [2], n), *rest) for name, n, *rest in classes]
    return tk.Instance(tk.Network([1, 1], [2, 2], [10, 15], **slopes | network), classes)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradient_and_the_mpec_agree_and_are_stored(name, tmp_path):
    by_gradient, by_mpec = tk.solve(PROBLEMS[name]), tk.solve(PROBLEMS[name], "penalty", starts=6)
    assert by_gradient.provenance["method"] == "gradient"
    assert by_gradient.objective == pytest.approx(by_mpec.objective, rel=1e-5)
    by_gradient.save(tmp_path)
    assert tk.verify(tmp_path, objectives=[SPREAD]).faults == ()
    assert tk.load_result(tmp_path).problem.space.names == PROBLEMS[name].space.names


@pytest.mark.parametrize("name", PROBLEMS)
def test_gradients_agree_with_central_differences(name):
    problem = PROBLEMS[name]
    for quantity in (problem.objective, *(limit.quantity for limit in problem.limits)):
        with tk.heuristics.Evaluator(problem.replace(objective=quantity, limits=[])) as evaluator:
            design, moves = np.array([1.3, 2.1]), 1e-4 * np.eye(2)
            rises = [evaluator.score(design + m) - evaluator.score(design - m) for m in moves]
            assert evaluator.gradient(design) == pytest.approx(np.divide(rises, 2e-4), 1e-3, 1e-6)


@pytest.mark.parametrize("name", ["per class", "ratio", "worst"])
def test_searches_and_proofs_take_them_too(name):
    best = tk.solve(PROBLEMS[name]).objective
    assert tk.solve(PROBLEMS[name], "de", evaluations=600).objective == pytest.approx(best, 2e-3)
    front = tk.ParetoProblem(PROBLEMS[name], ["travel_time", "consumer_surplus"])
    assert tk.verify(tk.solve(front, evaluations=150))


@pytest.mark.parametrize("solver", ["native", "ipopt", "clarabel", "highs"])
def test_each_class_pays_its_own_toll(solver):
    # Trucks feel 8 on the first road and leave it; 10 cars then meet 15 + 5 on the second.
    town = two_roads(("cars", 10), ("trucks", 2.5, 2.0, 2))
    result = tk.assign(town, {"trucks": {1: 16}, "cars": {2: 1}}, solver=solver)
    assert result.links.vehicles_trucks.tolist() == pytest.approx([0, 2.5], abs=1e-4)
    assert result.links.toll_trucks.tolist() == [16, 0]
    assert result.revenue == pytest.approx(0, abs=1e-3)
    exempt = tk.assign(town, {1: 2}, class_factors={"trucks": 0}, solver=solver)
    assert exempt.links.flow.tolist() == pytest.approx([9, 6], abs=1e-4)
    assert exempt.revenue == pytest.approx(2 * 4, abs=1e-3)


@pytest.mark.parametrize("solver", ["native", "ipopt", "clarabel"])
def test_a_barred_class_keeps_off_a_link(solver, tmp_path):
    town = two_roads(("cars", 3), ("trucks", 12, 1.0, 1, [1]))
    result = tk.assign(town, solver=solver)
    assert result.links.flow.tolist() == pytest.approx([3, 12], abs=1e-4)
    result.save(tmp_path)
    assert tk.verify(tmp_path)
    free = tk.assign(two_roads(("cars", 3), ("trucks", 12)))
    assert tk.solvers.certify(town, free.flows).flow_conservation > 0.1


def test_a_proof_honours_a_bar():
    cars, trucks = MIXED.classes
    barred = MIXED.replace(demand=[cars, dataclasses.replace(trucks, barred=["5-7"])])
    problem = tk.TollProblem(barred, ["2-5"], max_toll=20)
    proof = tk.solve(problem, "global", "native")
    assert proof.objective == pytest.approx(tk.solve(problem.replace(step=0.02)).objective, 1e-4)
    assert (proof.guarantee, bool(tk.verify(proof, boxes="all"))) == ("global", True)


@pytest.mark.parametrize(
    "rules",
    [
        {"per_class": True},
        {"goal": "min-revenue", "per_class": True},
        {"goal": "min-max", "class_factors": {"trucks": 2}},
        {"goal": "min-booths", "per_class": True},
    ],
    ids=str,
)
def test_first_best_tolls_by_class(rules, tmp_path):
    result = tk.solve(tk.FirstBest(MIXED, **rules))
    assert result.total_travel_time == pytest.approx(2253.918, abs=1e-3)
    if "class_factors" in rules:
        assert result.links.toll_trucks.tolist() == (2 * result.links.toll_cars).tolist()
    result.save(tmp_path)
    assert tk.verify(tmp_path)


@pytest.mark.parametrize(("buses", "status"), [(5, "converged"), (9, "infeasible")])
@pytest.mark.parametrize("per_class", [False, True])
def test_first_best_tolls_with_an_exempt_class(buses, status, per_class):
    # The optimum has 8.75 on the first road, which is then the quicker by 2.5.
    town = two_roads(("cars", 15 - buses), ("buses", buses))
    exempt = {"class_factors": {"buses": 0}, "per_class": per_class}
    result = tk.solve(tk.FirstBest(town, "min-revenue", **exempt))
    assert result.status == status
    if result.usable:
        assert result.revenue == pytest.approx(2.5 * 3.75)


def test_gains_before_and_after_a_refund():
    # A toll of 2.5 is paid by 8.75, and the poor all take the second road at 21.25 in place of 20.
    town = two_roads(("poor", 5), ("rich", 10, 2.0))
    result = tk.solve(tk.TollProblem(town, [1], min_toll=5, max_toll=5))
    table = result.gains_by_class.set_index("class")
    assert table.mean_gain.tolist() == pytest.approx([-1.25, -2.5])
    assert table.mean_gain_after_refund.tolist() == pytest.approx(table.mean_gain + 43.75 / 15)
    assert (table.losers.tolist(), table.losers_after_refund.sum()) == ([5, 10], 0)
    assert result.gains_by_origin.gain.sum() == pytest.approx(result.gains.gain.sum())


def test_gains_after_the_refund_are_the_rise_in_net_benefit(nine_node_elastic):
    result = tk.solve(tk.TollProblem(nine_node_elastic, ["5-7"], objective="net_benefit"))
    rise = result.objective - result.untolled_objective
    assert result.gains.gain_after_refund.sum() == pytest.approx(rise, rel=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        tk.FirstBest(NINE),
        tk.DynamicTollProblem(tk.load("bottleneck", parameters={"intervals": 30}), min_toll=1),
        tk.MultimodalProblem(tk.load("region-small"), objective="co2"),
    ],
    ids=lambda problem: problem.kind,
)
def test_other_priced_results_have_gains(problem):
    result = tk.solve(problem, **{} if problem.kind == "first-best" else {"evaluations": 6})
    refund = (result.gains.gain_after_refund - result.gains.gain).sum()
    assert refund == pytest.approx(
        getattr(result, "revenue", result.links.toll @ result.links.flow)
    )
    assert result.gains.gain.abs().sum() > 0


def test_the_equity_problem_of_sioux_falls(sioux_falls):
    links = ["10-16", "16-10", "13-24", "24-13", "6-8", "8-6"]
    problem = tk.TollProblem(sioux_falls, links, max_toll=20, limits=["od_cost_ratio<=1.1"])
    result = tk.solve(problem, starts=4)
    assert result.objective <= 7428400
    assert (result.gains.cost / result.gains.untolled_cost).max() <= 1.1 * (1 + 1e-6)


def test_each_case_is_the_equilibrium_of_its_own_demand():
    own = tk.DemandCase("event", 0.5, demand=tk.Demand([1, 2], [4, 3], [50, 5]))
    result = tk.solve(TOLLS.replace(cases=[tk.DemandCase("usual", 0.5), own]), starts=2)
    times = [
        tk.assign(instance, result.links.toll.to_numpy()).total_travel_time
        for instance in (NINE, NINE.replace(demand=own.demand))
    ]
    assert result.cases.objective.tolist() == pytest.approx(times)
    assert result.objective == result.total_travel_time == pytest.approx(np.mean(times))
    assert result.links.flow.tolist() == pytest.approx(
        (result.links.flow_usual + result.links.flow_event) / 2
    )
    assert set(result.gains.case) == {"usual", "event"}


def test_subsidies_stop_where_a_cycle_would_pay():
    # 5-6 and 6-5 take 9 and 4, so together they may be paid 13.
    problem = tk.TollProblem(NINE, ["5-6", "6-5"], min_toll=-20, max_toll=0, objective="flow:1-5")
    low = problem.replace(objective=tk.Objective("paid", lambda s: s.toll + 0 * s.flow))
    for method in ("auto", "de", "relaxation", "global"):
        assert tk.solve(low, method).objective == pytest.approx(-13, abs=1e-3)
    assert problem.space.fault(np.array([-10.0, -10.0]))
    with pytest.raises(tk.InputError, match="even with the least subsidies"):
        problem.replace(max_toll=-10)


def grid():
    places = {3 * i + j: (float(j), float(i)) for i in range(3) for j in range(3)}
    ends = [
        (a, b) for a in places for b in places if np.hypot(*np.subtract(places[a], places[b])) == 1
    ]
    network = tk.Network(
        *zip(*ends, strict=True), 1.0, 5.0, attributes={"length": 2.0}, coordinates=places
    )
    return tk.Instance(network, tk.Demand([3, 0], [5, 8], 9))


def square(low, high):
    return [[low, low], [high, low], [high, high], [low, high], [low, low]]


@pytest.mark.parametrize(
    ("area", "charge", "total"),
    [
        ({"nodes": [4]}, "entry", 4),
        ({"nodes": ["4", 5]}, "crossing", 10),
        ({"nodes": [4, 5]}, "distance", 4),
        ({"polygon": {"type": "Polygon", "coordinates": [square(0.75, 1.25)]}}, "entry", 4),
        ({"polygon": {"type": "Polygon", "coordinates": [square(0.75, 1.25)]}}, "distance", 4),
        (
            {"polygon": {"type": "Polygon", "coordinates": [square(0.5, 1.5), square(0.9, 1.1)]}},
            "distance",
            6.4,
        ),
    ],
)
def test_what_a_cordon_charges(area, charge, total, tmp_path):
    problem = tk.TollProblem(grid(), cordons=tk.Cordon(**area, charge=charge), max_toll=3)
    assert problem.tolls([1]).sum() == pytest.approx(total)
    tk.solve(problem, starts=1).save(tmp_path)
    assert tk.verify(tmp_path)


FAR = {"type": "Polygon", "coordinates": [square(50, 60)]}
REFUSED = {
    "unknown class 'vans'": lambda: tk.assign(MIXED, {"vans": {1: 2}}),
    "need 2 rows, not 3": lambda: tk.assign(MIXED, np.zeros((3, 18))),
    "exempts every class": lambda: TOLLS.replace(class_factors={"all": 0}),
    "gives a factor by class": lambda: TOLLS.replace(class_factors=[1]),
    "and none are given": lambda: tk.assign(MIXED, class_factors={"cars": 2}),
    "booths cannot be chosen where": lambda: PROBLEMS["per class"].replace(booths=1),
    "is exempt, and has a toll": lambda: tk.TollProblem(
        MIXED, [1], classes=["cars"], class_factors={"cars": 0}
    ),
    "for each of 1 candidates": lambda: tk.TollProblem(MIXED, [1], classes=["cars", None]),
    "see class_factors": lambda: tk.TollProblem(MIXED, [1], classes="cars"),
    "a factor is 0": lambda: tk.FirstBest(
        MIXED, "min-max", per_class=True, class_factors={"cars": 2}
    ),
    "that class 'cars' may use": lambda: two_roads(("cars", 1, 1.0, 1, [1, 2])),
    "barred from unknown link 7": lambda: two_roads(("cars", 1, 1.0, 1, [7])),
    "barred must be a list": lambda: two_roads(("cars", 1, 1.0, 1, "1-2")),
    "routing cannot take demand cases": lambda: TOLLS.replace(cases=CASES, routing="equal-split"),
    "must sum to 1": lambda: TOLLS.replace(cases=CASES[:1]),
    "a name of its own": lambda: TOLLS.replace(cases=[CASES[0]] * 4),
    "list of DemandCase": lambda: TOLLS.replace(cases=[0.5, 0.5]),
    "needs a Demand, not 3": lambda: tk.DemandCase("a", 1, demand=3),
    "give each one's demand": lambda: tk.TollProblem(
        MIXED, cases=[tk.DemandCase("a", 1, demand=DEMAND)]
    ),
    "needs a fixed Demand": lambda: TOLLS.replace(
        cases=[tk.DemandCase("a", 1, demand=DEMAND.elastic("linear", 1))]
    ),
    "needs cases": lambda: TOLLS.replace(risk="worst"),
    "and there are none": lambda: TOLLS.replace(limits=["mean revenue>=1"]),
    "cannot take demand cases; use solver scip": lambda: tk.solve(
        PROBLEMS["mean"], "global", "native"
    ),
    "only an upper limit on od_cost_ratio": lambda: tk.formulate(
        TOLLS.replace(limits=["od_cost_ratio>=1"])
    ),
    "not a function of flows alone": lambda: tk.ParetoProblem(
        tk.Assignment(NINE), ["travel_time", SPREAD]
    ),
    "either a list of its inner nodes": lambda: tk.Cordon(),
    "unknown charge": lambda: tk.Cordon([1], charge="exit"),
    "names node 77": lambda: TOLLS.replace(cordons=tk.Cordon([77])),
    "must be a Cordon": lambda: TOLLS.replace(cordons={"a": [1, 2]}),
    "in the network's coordinates": lambda: tk.TollProblem(grid(), cordons=tk.Cordon(polygon=FAR)),
    "needs the nodes' coordinates": lambda: tk.TollProblem(
        two_roads(("a", 1)), cordons=tk.Cordon(polygon=FAR)
    ),
    "encloses no area": lambda: tk.Cordon(polygon={"type": "Point"}),
    "three or more points": lambda: tk.Cordon(
        polygon={"type": "Polygon", "coordinates": [[[0, 0]]]}
    ),
    "there is no polygon": lambda: tk.Cordon(polygon={"type": "FeatureCollection", "features": []}),
    "a cordon takes charge": lambda: tk.TollProblem(
        grid(), cordons=tk.Cordon([4]), per_length=True
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_it_is_refused(cause):
    with pytest.raises(tk.InputError, match=cause):
        REFUSED[cause]()


SCENARIO = """network = "nine-node"
[[classes]]
name = "cars"
share = 0.6
[[classes]]
name = "trucks"
share = 0.2
value_of_time = 2.5
pce = 2
barred = ["5-6"]
"""


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.toml").write_text(SCENARIO)
    (tmp_path / "by.csv").write_text("from,to,class,toll\n5,7,trucks,4\n5,7,,1\n2,5,cars,2\n")
    return tmp_path


def test_classes_on_the_command_line(cli, town):
    links = cli("assign", "town.toml", "--tolls", "by.csv", "--json")["links"]
    assert [(a["toll_cars"], a["toll_trucks"]) for a in links if a["toll_cars"]] == [(2, 0), (1, 5)]
    shown = cli(
        "price", "town.toml", "--links", "5-7", "--per-class", "--max-toll", 30, "--out", "a"
    )
    assert "toll_trucks" in shown
    assert "mean_gain_after_refund" in shown
    again = cli("assign", "town.toml", "--tolls", "a/links.csv", "--json")
    assert again["total_travel_time"] == pytest.approx(tk.load_result("a").objective)
    (town / "by.csv").write_text("from,to,class\n5,7,trucks\n5,7,\n2,5,cars\n")
    cli("price", "town.toml", "--links", "by.csv", "--class-factor", "trucks=2", "--out", "b")
    assert tk.load_result("b").design.name.tolist() == ["5-7:trucks", "5-7", "2-5:cars"]
    assert cli("first-best", "town.toml", "--per-class", "--json")["optimum_shortfall"] < 1e-6
    (town / "by.csv").write_text("from,to,class,toll\n5,7,truck,4\n")
    assert "by.csv, line 2: unknown class" in cli(
        "assign", "town.toml", "--tolls", "by.csv", status=2
    )


def test_a_class_column_that_means_something_else_is_named(town):
    (town / "by.csv").write_text("from,to,class,toll\n5,7,motorway,4\n")
    with pytest.warns(tk.InputWarning, match="'class' is not used"):
        assert tk.instances.read_tolls("by.csv", NINE.network).sum() == 4


def test_cordons_and_cases_on_the_command_line_and_in_a_scenario(cli, town):
    flags = ["--cordon", "core=7,9", "--charge", "crossing", "--max-toll", 9, "--risk", "worst"]
    flags += ["--case", "low=0.5,0.8", "--case", "high=0.5,1.1"]
    assert "core" in cli("price", "town.toml", *flags, "--out", "a")
    (town / "high.csv").write_text("origin,destination,demand\n1,3,11\n1,4,22\n2,3,33\n2,4,44\n")
    pricing = """[pricing]
max_toll = 9
risk = "worst"
cordons.core = { nodes = [7, 9], charge = "crossing" }
cases = [
  { name = "low", probability = 0.5, factor = 0.8 },
  { name = "high", probability = 0.5, demand = "high.csv" },
]"""
    (town / "town.toml").write_text(SCENARIO + pricing)
    found = cli("price", "town.toml", "--json", "--out", "b")
    assert found["objective"] == pytest.approx(tk.load_result("a").objective)
    assert [row["case"] for row in found["cases"]] == ["low", "high"]
    assert tk.verify("b")
    assert "--case takes" in cli("price", "town.toml", "--case", "low=0.5", status=2)


def test_a_polygon_file(cli, town):
    tk.convert(grid(), town / "grid", "csv")
    shape = {"type": "MultiPolygon", "coordinates": [[square(0.5, 1.5)]]}
    features = [{"type": "Feature", "geometry": shape}]
    (town / "zone.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    cli("price", "grid", "--cordon", "zone.geojson", "--out", "a")
    (town / "grid.toml").write_text(
        'network = "grid"\n[pricing.cordons.zone]\npolygon = "zone.geojson"'
    )
    assert cli("price", "grid.toml", "--json")["objective"] == tk.load_result("a").objective
    (town / "zone.geojson").write_text('{"type":\n oops}')
    assert "zone.geojson, line 2" in cli("price", "grid", "--cordon", "zone.geojson", status=2)


def test_a_scenario_takes_bounds_and_a_class_for_each_candidate(cli, town):
    pricing = '[pricing]\nlinks = ["5-7", "2-5"]\nmin_toll = [-0.5, 0]\nstep = [0.5, 1]\n'
    pricing += 'classes = ["trucks", ""]\nmax_toll = '
    (town / "town.toml").write_text(SCENARIO + pricing + "[3, 4]")
    space = tk.TollProblem(tk.load("town.toml")).space
    assert space.names == ("5-7:trucks", "2-5")
    assert np.array([space.lower, space.upper]).tolist() == [[-0.5, 0], [3, 4]]
    assert space.size == 8 * 5
    cli("price", "town.toml", "--method", "pattern", "--evaluations", 5, "--out", "a")
    assert tk.verify("a")
    for wrong in ("[3, 4, 5]", '[3, "4"]'):
        (town / "town.toml").write_text(SCENARIO + pricing + wrong)
        assert "max_toll" in cli("price", "town.toml", status=2)


def test_a_scenario_has_a_key_for_every_argument_but_controls():
    arguments = inspect.signature(tk.TollProblem).parameters
    assert arguments.keys() - Pricing.model_fields.keys() == {"instance", "controls"}


@pytest.mark.parametrize(("charge", "weight"), [("time", 0.1), ("entry", 1.0)])
def test_a_dynamic_refund_is_weighed_as_its_toll_was(charge, weight):
    toll = {"windows": [(7.5, 8.25)], "min_toll": 0.3, "max_toll": 0.3, "charge": charge}
    result = tk.solve(tk.DynamicTollProblem(tk.load("grid-tolled"), [1], **toll), "pattern")
    assert result.revenue > 0
    refund = (result.gains.gain_after_refund - result.gains.gain).sum()
    assert refund == pytest.approx(weight * result.revenue)
