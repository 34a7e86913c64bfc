"""Point-queue loading, dynamic equilibria, tolls and the system optimum."""

import cvxpy as cp
import numpy as np
import pytest

import tollkit as tk
from tollkit.models.dynamic import toll_tables
from tollkit.solvers.dynamic import certificate
from tollkit.solvers.dynamic.projection import project
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.dynamic.slopes import Sums, assemble, cost_changes


@pytest.fixture
def grid():
    return tk.load("grid-tolled")


def ring(seed):
    """Paths that overlap round a ring, so links have no order; some are shorter than an
    interval.
    """
    rng, size = np.random.default_rng(seed), 6
    nodes = np.arange(size)
    network = tk.Network(
        nodes,
        (nodes + 1) % size,
        rng.uniform(0, 0.09 if seed % 2 else 0.4, size),
        rng.uniform(200, 600, size),
    )
    demand = tk.Demand(nodes, (nodes + 3) % size, rng.uniform(100, 400, size))
    instance = tk.DynamicInstance(
        network, demand, start=0, end=2, intervals=20, desired_arrival=1.2, window=0.1, mu=0.5
    )
    paths = sorted((tuple((i + np.arange(3)) % size) for i in nodes), key=instance.pair_of)
    simulator = Simulator(instance, paths)
    return simulator, simulator.conserved(
        rng.random(simulator.shape) * (rng.random(simulator.shape) < 0.5) + 1e-3
    )


def test_the_thesis_tables_4_1_to_4_3():
    instance = tk.DynamicInstance(
        tk.Network([1], [2], 3, 10),
        tk.Demand([1], [2], 45),
        start=0,
        end=7,
        intervals=7,
        desired_arrival=5,
        alpha=1,
        beta=0,
        gamma=0,
    )
    simulator = Simulator(instance, [(0,)])
    flow, arrived = 10 * np.array([[0.5, 0, 2, 2, 0, 0, 0]]), np.zeros((1, 14))
    assert simulator.cost(flow)[0].tolist() == [3, 3, 4, 5, 4, 3, 3]
    assert simulator.wait[0, 1:8].tolist() == [0, 0, 1, 2, 1, 0, 0]
    simulator.entries(flow, simulator.wait, arrived)
    assert (arrived[0, 1:11] / 10).tolist() == [0, 0, 0, 0.5, 0, 1, 1, 1, 1, 0]


def with_tolls(simulator):
    timed = [tk.TimedToll(1, 0.33, 0.9, 2.0, "time"), tk.TimedToll(3, 0.5, 1.45, 1.0)]
    simulator.charge(tolls := toll_tables(simulator.instance, timed))
    return tolls


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("steps", [1, 3])
def test_loading_conserves_keeps_order_and_agrees_with_the_certificate(seed, steps):
    simulator, flow = ring(seed)
    simulator = Simulator(simulator.instance.replace(queue_steps=steps), simulator.paths)
    tolls, cost, wait = with_tolls(simulator), simulator.cost(flow), simulator.wait
    assert wait.max() > 0.1
    assert (np.diff(wait) >= -1 / steps - 1e-9).all()
    found = certificate.inspect(simulator.instance, simulator.paths, flow, 0 * wait.T, tolls)
    assert found.cost == pytest.approx(cost)
    assert found.traffic.arrived[-1] == pytest.approx(flow.sum(axis=1))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("steps", [1, 3])
def test_derivatives_are_exact(seed, steps):
    simulator, flow = ring(seed)
    simulator = Simulator(simulator.instance.replace(queue_steps=steps), simulator.paths)
    with_tolls(simulator)
    wait, rng = simulator.load(flow), np.random.default_rng(seed)
    cells, size = wait > 0, np.count_nonzero(wait) + 1
    column = (np.cumsum(cells).reshape(cells.shape) * cells).astype(np.uint32)
    fixed, whole = (simulator.net, simulator.roads(wait), column, 0.1), (0, len(flow))
    waits, weight = np.append(0, rng.standard_normal(size - 1)), rng.random(flow.shape)
    dearer = np.empty(flow.shape)
    cost_changes(*fixed, waits, dearer, *whole)
    ahead, behind = (simulator.cost_at(wait + e * waits[column], 0.1) for e in (1e-7, -1e-7))
    assert dearer == pytest.approx((ahead - behind) / 2e-7, abs=1e-5)
    sums = Sums(np.zeros((size, size)), np.zeros(size), *np.zeros((2, len(flow), size)))
    assemble(*fixed, (flow, weight, 0 * flow), sums, *whole)
    ahead, behind = (
        simulator.entries(flow - e * weight * dearer, wait + e * waits[column])[0][cells]
        for e in (1e-7, -1e-7)
    )
    assert (sums.matrix @ waits)[1:] == pytest.approx((ahead - behind) / 2e-7, abs=1e-4)


def test_projection_by_sorting_solves_the_quadratic_program():
    values, totals = np.random.default_rng(0).normal(0, 5, (5, 8)), np.array([3.0, 90.0])
    flow = cp.Variable(values.shape, nonneg=True)
    cp.Problem(
        cp.Minimize(cp.sum_squares(flow - values)), [flow[:2].sum() == 3, flow[2:].sum() == 90]
    ).solve(cp.CLARABEL)
    assert project(values, np.array([0, 2, 5]), totals) == pytest.approx(flow.value, abs=1e-4)


def vickrey(
    demand=6000, capacity=3000, free_flow_time=0.25, window=0.0, alpha=6.4, beta=3.9, gamma=15.21
):
    return alpha * free_flow_time + beta * gamma / (beta + gamma) * (demand / capacity - 2 * window)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"window": 0.25},
        {"demand": 900, "capacity": 1800, "free_flow_time": 0.0},
        {"alpha": 20, "beta": 5, "gamma": 8, "demand": 15000},
    ],
)
def test_the_bottleneck_has_vickreys_cost(parameters):
    errors = []
    for intervals in (25, 480):
        result = tk.assign(tk.load("bottleneck", parameters=parameters | {"intervals": intervals}))
        assert result.status == "converged"
        errors.append(abs(result.od_costs.cost[0] / vickrey(**parameters) - 1))
    assert errors[1] < min(0.01, errors[0])


@pytest.mark.parametrize("window", [0, 0.25])
def test_the_first_best_toll_removes_the_queue(cli, tmp_path, window):
    words = ("bottleneck", "--set", f"window={window}", "--json")
    before, after = cli("assign", *words), cli("first-best", *words, "--out", tmp_path)
    assert after["total_queue"] <= 0.02 * before["total_queue"]
    assert after["od_costs"][0]["cost"] == pytest.approx(vickrey(window=window), rel=0.01)
    assert after["bound"] <= after["total_cost"] <= 1.01 * after["bound"]
    again = cli("assign", *words, "--tolls", tmp_path / "tolls.csv", "--gap", "1e-4")
    assert again["revenue"] == pytest.approx(after["revenue"], rel=1e-3)
    assert tk.verify(tmp_path)


def test_the_linear_program_bounds_any_flows(grid):
    bound = tk.assign(grid, system_optimum=True).bound
    assert bound < tk.assign(grid).total_cost
    assert tk.formulate(
        tk.DynamicAssignment(grid, system_optimum=True), "cvxpy"
    ).to_problem().solve(cp.HIGHS) == pytest.approx(bound)


def test_the_grids_reach_their_reference_values(grid):
    assert tk.assign(grid).total_queue == pytest.approx(57300, rel=0.005)
    symmetric = tk.assign(tk.load("grid-symmetric"))
    assert symmetric.relative_gap <= 1e-6
    # These were computed with counts on the grid, so they hold to a share of an interval's cost.
    assert symmetric.od_costs.cost.tolist() == pytest.approx([10.20, 7.555], abs=6.4 * 0.01 / 4)


def test_a_warm_start_is_quicker(grid):
    tolls = [(1, 7.5, 8, 0.1, "time")]
    warm, cold = tk.assign(grid, tolls, start=tk.assign(grid)), tk.assign(grid, tolls)
    assert warm.status == "converged"
    assert warm.history.iteration.iloc[-1] < cold.history.iteration.iloc[-1]


@pytest.mark.parametrize("method", ["swapping", "projection", "projection-msa", "extragradient"])
def test_first_order_methods_make_progress_and_say_where_they_stopped(grid, method):
    result = tk.assign(grid, method=method, iterations=1500)
    reached = result.relative_gap <= result.provenance["gap"]
    assert (result.status, result.usable) == (("converged", True) if reached else ("limit", False))
    assert result.relative_gap == pytest.approx(result.history.relative_gap.min())
    assert result.relative_gap < 0.6 * result.history.relative_gap[0]


@pytest.mark.parametrize("tolls", [(), [(40, 7.0, 9.0, 3.0, "entry")]])
def test_paths_are_generated_and_the_gap_counts_them_all(tolls):
    city = tk.instances.city(16, 4, congestion=0.9)
    network = city.network.replace(free_flow_time=city.network.free_flow_time / 15)
    instance = tk.DynamicInstance(
        network, city.classes[0].demand, start=6, end=10, intervals=24, desired_arrival=8.5
    )
    result = tk.assign(instance, tolls, gap=1e-3)
    assert result.status == "converged"
    assert len(result.paths) > len(instance.pairs)
    few = [text.split() for text in result.paths.drop_duplicates(["origin", "destination"]).links]
    fixed = tk.assign(instance.replace(paths=few), tolls, gap=1e-3)
    assert (fixed.status, len(fixed.paths)) == ("converged", len(few))
    paths = [tuple(map(network.index, path)) for path in few]
    loaded = fixed.solution["departures"], fixed.solution["queues"]
    tables = toll_tables(instance, map(tk.TimedToll._make, tolls))
    assert certificate.inspect(instance, paths, *loaded, tables).certificate.relative_gap > 0.01


def test_vehicles_still_travelling_at_the_end_are_reported():
    instance = tk.DynamicInstance(
        tk.Network([1], [2], 0.5, 100),
        tk.Demand([1], [2], 500),
        start=0,
        end=1,
        intervals=10,
        desired_arrival=1,
    )
    result = tk.assign(instance)
    assert result.not_arrived == pytest.approx(450)
    assert result.links.flow[0] == pytest.approx(500)


def test_price_and_pareto_use_the_shared_heuristics(cli, tmp_path):
    priced = cli(
        "price", "grid-tolled", "--booths", 1, "--step", 2, "--json", "--out", tmp_path / "a"
    )
    assert (priced["guarantee"], priced["evaluations"], priced["booths"]) == ("global", 4, 1)
    assert priced["total_queue"] == priced["objective"] < priced["untolled_objective"]
    front = cli("pareto", "grid-tolled", "--step", 2, "--json", "--out", tmp_path / "b")["front"]
    assert list(front[0]["objectives"]) == ["total_queue", "queue_revenue"]
    assert tk.verify(tmp_path / "a").faults == tk.verify(tmp_path / "b").faults == ()


def test_an_entry_toll_that_is_always_on_is_paid_by_all():
    result = tk.assign(tk.load("bottleneck", parameters={"intervals": 60}), [(1, 0, 24, 2.0)])
    assert result.revenue == pytest.approx(2 * 6000)


def test_a_scenario_makes_a_network_dynamic(tmp_path):
    (tmp_path / "pairs.csv").write_text("origin,destination,desired_arrival\n2,4,7\n")
    (tmp_path / "day.toml").write_text(
        'network = "nine-node"\n[dynamic]\nstart = 6\nend = 10\nintervals = 24\n'
        'time_unit = "minutes"\ndesired_arrival = 9\npreferences = "pairs.csv"\n'
    )
    instance = tk.load(tmp_path / "day.toml")
    assert instance.preferences["desired_arrival"].tolist() == [9, 9, 9, 7]
    assert instance.network.free_flow_time[0] == 5 / 60
    assert tk.assign(instance, gap=1e-3).usable


def test_sweeps_of_dynamic_and_static_instances(cli):
    rows = cli(
        "sweep",
        "bottleneck",
        "--solve",
        "assign",
        "--set",
        "intervals=60",
        "--vary",
        "demand=+10%,3000",
        "--json",
    )["rows"]
    assert [row["value"] for row in rows] == [None, pytest.approx(6600), 3000]
    assert rows[1]["change"] > 0 > rows[2]["change"]
    assert "[8-4]" in cli("sweep", "nine-node-elastic", "--vary", "sensitivity=0.4")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assign bottleneck --set beta=7", "beta must be below alpha"),
        ("assign bottleneck --solver ipopt", "runs on solver native"),
        ("assign bottleneck --toll-weight 1", "only to static"),
        ("price grid-tolled --method gradient", "unknown method"),
        ("price grid-tolled --routing equal-split", "--routing does not apply"),
        ("price grid-tolled --windows 1-2", "outside the period"),
        ("price nine-node --windows 7-8", "--windows does not apply"),
        ("sweep bottleneck --vary alfa=3", "did you mean 'alpha'"),
    ],
)
def test_bad_usage(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2)
