"""The equilibrium kernel against published values, closed forms and properties."""

import os
import signal
import threading

import numpy as np
import pytest

import tollkit as tk
from tollkit.instances import city, read_flows
from tollkit.solvers import EquilibriumKernel, certify

from support import random_instance

# Beckmann objective, total time at equilibrium, total time at the system optimum.
REFERENCE = {
    "SiouxFalls": (4231335.28710744, 7480225.34, 7194256.0529),
    "Anaheim": (1286032.17109602, 1419913.85, 1395015.0867),
    "Barcelona": (1265654.92203176, 1365715.68, 1334389.0882),
    "Winnipeg": (827911.494629963, 925828.07, 890048.4805),
    "Chicago-Sketch": (16748438.6000105, 18377329.58, 17953267.6289),
    "Berlin-Friedrichshain": (618038.880728, 728609.31, 670664.5647),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_public_networks_give_their_reference_values(public, name):
    beckmann, total, least = REFERENCE[name]
    equilibrium = tk.assign(public(name), gap=1e-13)
    optimum = tk.assign(public(name), system_optimum=True, gap=1e-13)
    assert (equilibrium.status, optimum.status) == ("converged", "converged")
    assert equilibrium.beckmann == pytest.approx(beckmann, rel=1e-10)
    assert equilibrium.total_travel_time == pytest.approx(total, abs=0.006)
    assert optimum.total_travel_time == pytest.approx(least, abs=1e-4)
    assert optimum.bound == pytest.approx(least, abs=1e-4)


def test_weights_give_the_published_chicago_value(public):
    instance = public("Chicago-Sketch", toll_weight=0.02, distance_weight=0.04)
    assert tk.assign(instance, gap=1e-12).beckmann == pytest.approx(17313018.7387477, rel=1e-10)


def test_berlin_keeps_its_parallel_links(public):
    result = tk.assign(public("Berlin-Center"))
    assert result.beckmann == pytest.approx(20817213.1986, rel=1e-10)
    assert result.total_travel_time == pytest.approx(21275603.6, abs=0.1)


def test_sioux_falls_gives_its_published_flows(sioux_falls, data):
    published = read_flows(data("SiouxFalls") / "SiouxFalls_flow.tntp", sioux_falls.network)
    assert np.abs(tk.assign(sioux_falls, gap=1e-12).links.flow - published).max() < 1e-4


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Berlin-Friedrichshain"])
@pytest.mark.parametrize("system_optimum", [False, True])
def test_heavy_congestion_converges(public, name, system_optimum):
    result = tk.assign(public(name).scaled(5), system_optimum=system_optimum, gap=1e-12)
    assert result.status == "converged"


@pytest.mark.parametrize(
    ("name", "equilibrium", "optimum"),
    [("pigou", 1.0, 0.75), ("braess", 552.0, 498.0), ("nine-node", 2455.870, 2253.918)],
)
def test_built_ins_give_their_known_totals(name, equilibrium, optimum):
    instance = tk.load(name)
    assert tk.assign(instance).total_travel_time == pytest.approx(equilibrium, abs=1e-3)
    best = tk.assign(instance, system_optimum=True)
    assert best.total_travel_time == pytest.approx(optimum, abs=1e-3)


def test_elastic_optimum_maximises_net_benefit(nine_node_elastic):
    result = tk.assign(nine_node_elastic, system_optimum=True)
    assert result.net_benefit == pytest.approx(1540.9236, abs=1e-4)


def test_classes_sort_themselves_by_value_of_time():
    network = tk.Network([1, 1], [2, 2], [10, 5], delay="polynomial", attributes={"c1": [0.1, 0.1]})
    rich = tk.UserClass("rich", tk.Demand([1], [2], 10), value_of_time=4)
    trucks = tk.UserClass("trucks", tk.Demand([1], [2], 5), value_of_time=0.5, pce=2)
    result = tk.assign(tk.Instance(network, [rich, trucks]), {2: 8.0})
    assert result.links.vehicles_rich.tolist() == pytest.approx([0, 10])
    assert result.links.vehicles_trucks.tolist() == pytest.approx([5, 0])
    assert result.od.cost.tolist() == pytest.approx([6 + 8 / 4, 11])
    assert result.revenue == pytest.approx(80)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("elastic", [None, "linear", "exponential"])
@pytest.mark.parametrize("classes", [1, 3])
def test_random_networks_conserve_flow_at_a_tight_gap(seed, elastic, classes):
    instance = random_instance(seed, elastic=elastic, classes=classes)
    tolls = np.random.default_rng(seed).uniform(0, 4, instance.network.n_links)
    for result in (
        tk.assign(instance, tolls, gap=1e-13),
        tk.assign(instance, system_optimum=True, gap=1e-13),
    ):
        assert result.status == "converged"
        assert result.certificate.flow_conservation < 1e-12


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("elastic", [None, "linear", "exponential"])
def test_marginal_cost_tolls_give_the_system_optimum(seed, elastic):
    instance = random_instance(seed, elastic=elastic)
    optimum = tk.assign(instance, system_optimum=True, gap=1e-13)
    flow = optimum.flows.link
    tolled = tk.assign(instance, flow * instance.network.slope(flow), gap=1e-13)
    assert tolled.total_travel_time == pytest.approx(optimum.total_travel_time, rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_renumbering_nodes_and_links_changes_nothing(seed):
    instance = random_instance(seed, awkward=False)
    network, demand = instance.network, instance.classes[0].demand
    rng = np.random.default_rng(seed)
    names = np.array([f"n{i}" for i in rng.permutation(network.n_nodes)])
    order = rng.permutation(network.n_links)
    shuffled = tk.Network(
        names[network.tail[order]],
        names[network.head[order]],
        network.free_flow_time[order],
        network.capacity[order],
        attributes={name: values[order] for name, values in network.attributes.items()},
        no_through=names[~network.through],
    )
    renamed = tk.Demand(names[demand.origins], names[demand.destinations], demand.trips)
    first = tk.assign(instance, gap=1e-14).flows.link
    second = tk.assign(tk.Instance(shuffled, renamed), gap=1e-14).flows.link
    assert second == pytest.approx(first[order], abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_subsidies_that_make_links_negative_are_solved(seed):
    instance = random_instance(seed, awkward=False, elastic="linear")
    network = instance.network
    height = np.random.default_rng(seed).uniform(0, 12, network.n_nodes)
    tolls = height[network.head] - height[network.tail]
    assert (network.free_flow_time + tolls).min() < 0
    assert tk.assign(instance, tolls, gap=1e-12).status == "converged"


def test_zones_carry_no_through_traffic():
    network = tk.Network([1, 2, 1], [2, 3, 3], [1, 1, 9], 100, no_through=[2])
    result = tk.assign(tk.Instance(network, tk.Demand([1, 1], [3, 2], [5, 2])))
    assert result.links.flow.tolist() == [2, 0, 5]


def test_closed_links_carry_nothing():
    network = tk.Network([1, 1], [2, 2], [np.inf, 3], 10)
    result = tk.assign(tk.Instance(network, tk.Demand([1], [2], 5)))
    assert result.links.flow.tolist() == [0, 5]
    assert result.to_dict()["links"][0]["time"] is None


def test_demand_can_be_priced_out_entirely(nine_node_elastic):
    result = tk.assign(nine_node_elastic, np.full(18, 100.0))
    assert (result.status, result.total_demand) == ("converged", 0)


EXPONENTIAL_DELAY = tk.DelayFunction(
    "exponential",
    time=lambda x, t0, cap, k: t0 * np.exp(k * x / cap),
    slope=lambda x, t0, cap, k: t0 * k / cap * np.exp(k * x / cap),
    integral=lambda x, t0, cap, k: t0 * cap / k * (np.exp(k * x / cap) - 1),
    parameters={"k": 0.7},
)


@pytest.mark.parametrize("system_optimum", [False, True])
def test_a_users_delay_function_runs_in_the_kernel(nine_node, system_optimum, tmp_path):
    instance = nine_node.replace(network=nine_node.network.replace(delay=EXPONENTIAL_DELAY))
    result = tk.assign(instance, system_optimum=system_optimum, gap=1e-13)
    assert result.status == "converged"
    result.save(tmp_path)
    assert tk.verify(tmp_path, delays=[EXPONENTIAL_DELAY])
    with pytest.raises(tk.InputError, match="delay function 'exponential'"):
        tk.verify(tmp_path)


def test_threads_do_not_change_the_result():
    instance = city(junctions=900, zones=80)
    one, two = (tk.assign(instance, threads=n).flows.link for n in (1, 2))
    assert np.array_equal(one, two)


def test_a_re_solve_is_short_and_a_snapshot_repeats_it():
    instance = city(junctions=400, zones=40)
    kernel = EquilibriumKernel(instance)
    cold = kernel.solve()
    state, tolls = (
        kernel.snapshot(),
        {int(instance.network.link_ids[kernel.link_flows.argmax()]): 1e-3},
    )
    warm = kernel.solve(tolls)
    flow = kernel.link_flows
    assert len(warm.history) < len(cold.history) / 1.5
    assert certify(instance, kernel.flows(), tolls).holds(1e-10)
    kernel.restore(state)
    kernel.solve(tolls)
    assert np.array_equal(kernel.link_flows, flow)


def test_a_time_limit_gives_feasible_flows_that_say_so():
    result = tk.assign(city(junctions=900, zones=80), time_limit=1e-9)
    assert (result.status, result.guarantee, result.usable) == ("limit", "none", False)
    assert result.certificate.flow_conservation < 1e-12


def test_an_unreachable_gap_ends_as_a_limit():
    assert tk.assign(city(), gap=1e-30).status == "limit"


def test_ctrl_c_returns_the_flows_so_far(nine_node):
    tk.assign(nine_node)

    def press(text):
        if "gap" in text and not pressed:
            pressed.append(text)
            os.kill(os.getpid(), signal.SIGINT)

    pressed = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert threading.current_thread() is threading.main_thread()
        result = tk.assign(city(), progress=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.status == "interrupted"
    assert result.certificate.flow_conservation < 1e-12


@pytest.mark.parametrize("subsidy", [0.0, -1.5])
def test_trips_start_and_end_at_dead_ends(subsidy):
    ends = [1, 2, 2, 2, 3, 4, 3, 5], [2, 1, 3, 3, 4, 3, 5, 2]
    network = tk.Network(*ends, [1, 1, 2, 3, 1, 1, 1, 1], 5.0)
    instance = tk.Instance(network, tk.Demand([1, 4, 2], [4, 1, 4], [9, 4, 2]))
    result = tk.assign(instance, {"3-4": subsidy, "1-2": subsidy})
    assert result.usable
    assert result.links.flow[[0, 1, 4, 5]].tolist() == pytest.approx([9, 4, 11, 4])
