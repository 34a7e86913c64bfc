"""The dynamic model where links are short and paths are many; and what it says of its errors."""

import shutil
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from vehicles import vehicle_hours

import tollkit as tk
from tollkit.models.dynamic import toll_tables
from tollkit.solvers.dynamic import certificate
from tollkit.solvers.dynamic.search import cheaper_paths
from tollkit.solvers.dynamic.simulator import Simulator

from support import DATA

MORNING = {"start": 6, "end": 10, "intervals": 60}


def town(seed, intervals=24):
    city = tk.instances.city(16, 4, seed, congestion=0.9)
    network = city.network.replace(free_flow_time=city.network.free_flow_time / 30)
    period = MORNING | {"intervals": intervals}
    return tk.DynamicInstance(network, city.classes[0].demand, **period, desired_arrival=8.5)


def paths_of(result):
    cuts = np.cumsum(result.solution["path_sizes"])[:-1]
    return [tuple(path.tolist()) for path in np.split(result.solution["path_links"], cuts)]


def grid(side, seed):
    """Two-way streets, with trips from one corner to the other."""
    arcs = [(i * side + j, i * side + j + 1) for i in range(side) for j in range(side - 1)]
    arcs += [(i, i + side) for i in range(side * (side - 1))]
    arcs += [(b, a) for a, b in arcs]
    hours = np.random.default_rng(seed).uniform(0.02, 0.09, len(arcs))
    network, demand = (
        tk.Network(*zip(*arcs, strict=True), hours, 2000),
        tk.Demand([0], [side**2 - 1], 3000),
    )
    return tk.DynamicInstance(network, demand, **MORNING, desired_arrival=9)


@pytest.mark.parametrize("approach", [1 / 3, 0.35])
def test_an_approach_of_short_links_leaves_vickreys_queue(approach):
    def queue_hours(pieces):
        times, capacities = [approach / pieces] * pieces + [1 / 15], [1e7] * pieces + [3000]
        network = tk.Network(range(pieces + 1), range(1, pieces + 2), times, capacities)
        demand = tk.Demand([0], [pieces + 1], 1500)
        result = tk.assign(tk.DynamicInstance(network, demand, **MORNING, desired_arrival=9))
        assert result.usable
        return result.total_travel_time - 1500 * sum(times)

    assert queue_hours(20) == pytest.approx(queue_hours(1), rel=1e-4)
    assert queue_hours(20) == pytest.approx(1500 * 3.9 * 15.21 / 19.11 * 0.5 / 12.8, rel=0.1)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_splitting_links_changes_no_queue(seed):
    whole, rng = town(seed), np.random.default_rng(seed)
    network, rows, pieces = whole.network, [], []
    for a in range(network.n_links):
        count = int(rng.integers(1, 6))
        ends = network.node_ids[[network.tail[a], network.head[a]]]
        nodes = [ends[0], *(1000 + 10 * a + np.arange(count - 1)), ends[1]]
        hours = network.free_flow_time[a] * rng.dirichlet(np.ones(count))
        pieces.append(range(len(rows), len(rows) + count))
        rows += [
            (*hop, t, network.capacity[a]) for hop, t in zip(pairwise(nodes), hours, strict=True)
        ]
    cut = whole.replace(
        network=tk.Network(*zip(*rows, strict=True), no_through=network.node_ids[~network.through])
    )
    result = tk.assign(whole, gap=0.05)
    longer = [tuple(b for a in path for b in pieces[a]) for path in paths_of(result)]
    nothing, steps = np.zeros((2, len(rows))), result.queue_steps
    cut = cut.replace(queue_steps=steps)
    queue = certificate.load(cut, longer, result.solution["departures"], nothing)[1][::steps]
    assert result.total_queue > 0
    by_link = [queue[:, list(own)].sum() for own in pieces]
    assert by_link == pytest.approx(result.links.queue.tolist(), abs=0.01 * result.total_queue / 10)


def simulated_over_modelled(result):
    departures = paths_of(result), result.solution["departures"]
    return vehicle_hours(result.problem.instance, *departures, 30_000) / result.total_travel_time


@pytest.mark.parametrize(("seed", "tolls"), [(0, []), (1, []), (3, []), (4, [(1, 7.5, 8.5, 0.5)])])
def test_a_town_is_within_two_percent_of_its_vehicles(seed, tolls):
    result = tk.assign(town(seed, intervals=60), tolls, gap=1e-2)
    assert result.usable
    assert simulated_over_modelled(result) == pytest.approx(1, abs=0.02)
    assert not any("too long" in note for note in result.details.get("notes", ()))


@pytest.mark.parametrize("intervals", [12, 16, 20, 30, 48])
def test_long_intervals_are_within_two_percent_of_their_vehicles(intervals):
    result = tk.assign(merging_roads().replace(intervals=intervals))
    assert result.usable
    assert simulated_over_modelled(result) == pytest.approx(1, abs=0.02)


def test_queue_steps_that_are_given_are_kept_and_their_error_is_reported():
    result = tk.assign(town(3, intervals=60).replace(queue_steps=1), gap=1e-2)
    assert result.queue_steps == 1
    assert result.loading_error == pytest.approx(simulated_over_modelled(result) - 1, abs=0.007)
    assert any("too long" in note for note in result.notes)


def test_a_search_and_its_saved_result_keep_the_queue_steps_of_an_assignment(tmp_path):
    instance = merging_roads().replace(intervals=20)
    problem = tk.DynamicTollProblem(instance, [3], windows=[(7.5, 8.5)], max_toll=2)
    result = tk.solve(problem, "pattern", evaluations=4)
    again = tk.assign(instance, problem.tolls(result.solution["design"]))
    assert result.queue_steps == again.queue_steps > 1
    assert result.objective == pytest.approx(again.total_queue, rel=0.005)
    result.save(tmp_path / "out")
    assert tk.verify(tmp_path / "out")


def test_a_cordon_and_a_group_charge_their_links_in_each_window(tmp_path):
    instance, windows = tk.load("grid-tolled"), [(7.5, 8.0), (8.0, 8.5)]
    network = instance.network
    centre = network.node_ids[np.bincount(network.head).argmax()].item()
    entries = network.link_ids[network.node_ids[network.head] == centre].tolist()
    problem = tk.DynamicTollProblem(
        instance,
        groups={"g": [1, 2]},
        cordons=tk.Cordon([centre]),
        windows=windows,
        max_toll=[1, 2],
    )
    assert problem.space.names == ("g@7.5-8", "g@8-8.5", "cordon@7.5-8", "cordon@8-8.5")
    assert problem.space.upper.tolist() == [1, 1, 2, 2]
    assert problem.tolls([0.5, 0, 0, 2]) == (
        *((link, 7.5, 8.0, 0.5, "time") for link in (1, 2)),
        *((link, 8.0, 8.5, 2.0, "entry") for link in entries),
    )
    assert problem.replace(max_toll=3).tolls([1, 1, 1, 1]) == problem.tolls([1, 1, 1, 1])
    result = tk.solve(problem, "pattern", evaluations=4)
    result.save(tmp_path / "out")
    assert tk.verify(tmp_path / "out")
    assert tk.load_result(tmp_path / "out").problem.space.names == problem.space.names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cordons": tk.Cordon([99])}, "cordon 'cordon'"),
        ({"cordons": tk.Cordon(["B"]), "charge": "time"}, "not for time"),
        ({"links": [1], "groups": {"g": [1, 2]}}, "a candidate twice"),
        ({"windows": [(7, 8, 9)]}, r"a window is \(start, end\)"),
    ],
)
def test_bad_candidates(arguments, message):
    with pytest.raises(tk.InputError, match=message):
        tk.DynamicTollProblem(tk.load("grid-tolled"), **arguments)


def test_a_checkpoint_of_the_earlier_loading_gives_its_best_design_a_new_value(tmp_path):
    """Release 0.1.0 wrote it."""
    checkpoint = shutil.copy(DATA / "checkpoint-earlier-loading.npz", tmp_path)
    with np.load(checkpoint) as stored:
        best = stored["design"][stored["scores"][:, 0].argmin()]
    problem = tk.DynamicTollProblem(tk.load("grid-tolled"))
    options = {"population": 5, "evaluations": 15, "checkpoint": checkpoint, "resume": True}
    result = tk.solve(problem, "de", **options)
    assert "earlier model" in result.notes[0]
    assert result.objective <= 1.001 * tk.assign(problem.instance, problem.tolls(best)).total_queue
    assert tk.verify(result).faults == ()


@pytest.mark.parametrize("name", ["grid-tolled", "Anaheim"])
def test_vehicles_one_by_one_take_the_same_time(public, name):
    instance = tk.load("grid-tolled")
    if name == "Anaheim":
        roads, trips = public(name).network, public(name).classes[0].demand
        roads = roads.replace(free_flow_time=roads.free_flow_time / 60)
        instance = tk.DynamicInstance(roads, trips, **MORNING, desired_arrival=8.5, window=0.25)
    result = tk.assign(instance, gap=1e-2)
    assert result.usable
    simulated = vehicle_hours(instance, paths_of(result), result.solution["departures"], 40_000)
    assert simulated == pytest.approx(result.total_travel_time, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("tolled", [False, True])
def test_both_searches_find_the_cheapest_of_all_paths(seed, tolled):
    instance, rng = grid(4, seed), np.random.default_rng(seed)
    network, every, waiting = instance.network, [], [((), (0,))]
    while waiting:
        path, nodes = waiting.pop()
        onward = [
            a for a in np.flatnonzero(network.tail == nodes[-1]) if network.head[a] not in nodes
        ]
        if nodes[-1] == 15:
            every.append(path)
        else:
            waiting += [((*path, a), (*nodes, network.head[a])) for a in onward]
    every.sort(key=len)
    few = [every[k] for k in rng.choice(20, 3, replace=False)]
    charged = [
        (a + 1, t := rng.uniform(7.5, 8.7), t + 0.4, rng.uniform(0, 2)) for a in range(0, 48, 2)
    ]
    tolls = toll_tables(instance, [tk.TimedToll(*toll) for toll in charged * tolled])
    simulator, listed = Simulator(instance, few), Simulator(instance, every)
    flow = simulator.conserved(np.tile(np.exp(-(((np.arange(60) - 36) / 3) ** 2)), (3, 1)))
    for own in (simulator, listed):
        own.charge(tolls)
    before, least = simulator.least(simulator.cost(flow)), listed.cost_at(simulator.wait).min()
    assert least < before[0]
    assert least - 1e-9 <= cheaper_paths(simulator, before)[1][0] <= 1.01 * least
    found = certificate.inspect(instance, few, flow, np.zeros((2, 48)), tolls)
    assert found.least[0] == pytest.approx(least, rel=1e-9)


def test_a_toll_among_millions_of_paths_is_solved():
    result = tk.assign(grid(8, 0), [tk.TimedToll(1, 7.5, 8.5, 0.01)], gap=1e-2)
    assert result.usable


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr("tollkit.solvers.dynamic.simulator._PART", 100)
    one, three = (tk.assign(town(1), gap=1e-2, threads=threads) for threads in (1, 3))
    assert one.solution["departures"].tolist() == three.solution["departures"].tolist()


@pytest.mark.parametrize("options", [None, {"method": "projection-msa", "step": 30}])
def test_a_loose_search_reports_what_its_tolls_give(options):
    problem = tk.DynamicTollProblem(tk.load("grid-tolled"))
    gap = 0.08 if options else 1e-2
    result = tk.solve(problem, "de", gap=gap, evaluations=12, solver_options=options)
    true = tk.assign(problem.instance, problem.tolls(result.solution["design"])).total_queue
    assert result.objective == pytest.approx(true, rel=0.005)
    assert result.final_gap <= 1e-4
    assert result.objective_uncertainty < result.search_error
    assert result.objective <= result.untolled_objective
    assert tk.verify(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metod": "newton"}, "did you mean 'method'"),
        ({"method": "msa"}, "unknown method of the lower level"),
        ({"step": 1}, "a step applies only"),
        ({"final_gap": 0.1}, "at most the search's gap"),
    ],
)
def test_bad_options_of_the_lower_level(options, message):
    with pytest.raises(tk.InputError, match=message):
        tk.solve(tk.DynamicTollProblem(tk.load("grid-tolled")), "de", solver_options=options)


@pytest.mark.parametrize(
    ("start", "end", "wish", "words"),
    [
        (6, 10, 9, ()),
        (8, 11, 9, ("first interval",)),
        (6, 9, 9, ("last interval",)),
        (6, 10, 17, ("lies outside the period", "last interval")),
    ],
)
def test_a_period_that_cuts_off_the_rush_is_named(start, end, wish, words):
    road = tk.Network([1], [2], 0.25, 3000), tk.Demand([1], [2], 6000)
    instance = tk.DynamicInstance(*road, start=start, end=end, intervals=40, desired_arrival=wish)
    notes = tk.assign(instance).details.get("notes", [])
    assert len(notes) == len(words)
    assert all(word in " ".join(notes) for word in words)


def merging_roads():
    ends = [1, 2, 3, 3, 4, 4, 1, 6], [3, 3, 4, 4, 5, 6, 5, 5]
    hours = np.array([0.5, 2, 7, 10, 0.3, 0.2, 22, 1]) / 60
    network = tk.Network(*ends, hours, [4000, 3000, 1500, 1000, 1400, 1200, 600, 500])
    demand, period = tk.Demand([1, 2, 2], [5, 5, 6], [1800, 700, 900]), MORNING | {"intervals": 48}
    return tk.DynamicInstance(network, demand, **period, desired_arrival=8.5, window=0.1)


def test_tolls_that_are_slow_from_nothing_start_from_the_untolled_equilibrium(monkeypatch):
    monkeypatch.setattr("tollkit.solvers.dynamic.equilibrium._COLD", 5)
    instance, tolls = merging_roads(), [(3, 7.5, 8.5, 0.2)]
    result = tk.assign(instance, tolls, gap=1e-4)
    warm = tk.assign(instance, tolls, gap=1e-4, start=tk.assign(instance, gap=1e-4))
    assert result.usable
    assert result.total_cost == pytest.approx(warm.total_cost, rel=1e-6)


def test_tolls_that_nobody_is_left_to_pay_are_named():
    instance = merging_roads().replace(intervals=16)
    assert any("nobody pays" in note for note in tk.assign(instance, [(3, 17, 18, 2)]).notes)
    problem = tk.DynamicTollProblem(instance, [3], windows=[(17, 18)], max_toll=2)
    result = tk.solve(problem, "de", evaluations=4)
    assert any("nobody pays" in note for note in result.notes)
    assert result.revenue == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [("3,9,8,2,entry", "line 3: a window's end"), ("3,7,8,2,tme", "line 3: unknown charge")],
)
def test_a_faulty_timed_toll_is_named_by_its_line(cli, tmp_path, row, message):
    (tmp_path / "t.csv").write_text(f"id,start,end,toll,charge\n1,7,8,1,time\n{row}\n")
    assert message in cli("assign", "grid-tolled", "--tolls", tmp_path / "t.csv", status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [("paths = [[1, 2]]", "s.toml, line 8: "), ('preferences = "p.csv"', "p.csv, line 2: beta")],
)
def test_a_dynamic_scenario_names_the_file_at_fault(tmp_path, line, message):
    (tmp_path / "p.csv").write_text("origin,destination,beta\n1,3,7\n")
    period = 'start = 6\nend = 9\nintervals = 9\ndesired_arrival = 8\ntime_unit = "minutes"'
    (tmp_path / "s.toml").write_text(f'network = "nine-node"\n[dynamic]\n{period}\n{line}\n')
    with pytest.raises(tk.InputError, match=message):
        tk.load(tmp_path / "s.toml")


def test_halving_the_interval_reports_the_change():
    coarse, fine = (tk.load("bottleneck", parameters={"intervals": count}) for count in (12, 24))
    checked, again = tk.assign(coarse, halve=True), tk.assign(fine)
    change = checked.halved_interval["total_travel_time"]
    before, after = checked.total_travel_time, again.total_travel_time
    assert change == pytest.approx((after - before) / max(before, after), abs=1e-6)
    assert abs(change) > 1e-4
    assert "halving the interval" in checked.notes[0]


def test_verify_names_the_earlier_loading():
    assert "earlier loading" in tk.verify(DATA / "results/format1-dynamic-price").notes[0]
    assert tk.verify(tk.assign(tk.load("grid-tolled"))).notes == ()
