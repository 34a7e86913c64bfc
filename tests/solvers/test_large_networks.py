"""The kernel's methods for large networks, tried on small and awkward ones."""

import numpy as np
import pytest

import tollkit as tk
from tollkit.instances import city
from tollkit.solvers import EquilibriumKernel, certify
from tollkit.solvers.kernel import searcher, state

from support import random_instance


@pytest.fixture
def large(monkeypatch):
    """Makes a kernel that takes its network for a large one, with a pool that is big."""

    def make(instance, **options):
        with monkeypatch.context() as patch:
            patch.setattr(searcher, "_LARGE", 0)
            patch.setattr(searcher, "_MOST_STEPS", np.inf)
            patch.setattr(searcher, "_LEAST_WIDE_TASK", 1)
            kernel = EquilibriumKernel(instance, **options)
        assert kernel._searcher.large
        return kernel

    monkeypatch.setattr(searcher, "_BIG_POOL", 1)
    monkeypatch.setattr(state, "_SHARED", 1)
    return make


def assert_solves(kernel, tolls=None, system_optimum=False):
    assert kernel.solve(tolls, gap=1e-12).status == "converged"
    instance = kernel.instance
    assert certify(instance, kernel.flows(), tolls, system_optimum=system_optimum).holds(1e-12)


@pytest.mark.parametrize("elastic", [None, "linear", "exponential"])
@pytest.mark.parametrize("classes", [1, 3])
def test_awkward_networks_are_certified_cold_and_warm(large, elastic, classes):
    for seed in range(8):
        instance = random_instance(seed, elastic=elastic, classes=classes)
        kernel, rng, links = large(instance), np.random.default_rng(seed), instance.network.n_links
        assert_solves(kernel)
        # The last tolls price whole pairs out, and the first are partly subsidies.
        assert_solves(kernel, rng.uniform(-0.9, 1, links) * instance.empty_cost)
        assert_solves(kernel, rng.uniform(0, 40, links))
        assert_solves(kernel)
        assert_solves(large(instance, system_optimum=True), system_optimum=True)


def test_two_way_links_that_cost_nothing_make_no_circles(large):
    town = city(64, 20, seed=2)
    network, rng = town.network, np.random.default_rng(0)
    free = rng.random(network.n_nodes) < 0.6
    time = np.where(free[network.tail] & free[network.head], 0.0, network.free_flow_time)
    assert_solves(large(town.replace(network=network.replace(free_flow_time=time))))


def test_a_subsidy_may_make_a_link_pay(large, nine_node):
    tolls = np.where(nine_node.network.link_ids == 1, -20.0, 0.0)
    assert_solves(large(nine_node), tolls)


def test_both_searches_give_the_same_flows_costs_and_gradients(large):
    town = city(200, 40, seed=1)
    kernels = EquilibriumKernel(town), large(town)
    assert not kernels[0]._searcher.large
    for kernel in kernels:
        assert_solves(kernel)
    by_flow = kernels[0].link_flows
    usual, wide = ((k.link_flows, k.od_costs, k.toll_gradient(by_flow)) for k in kernels)
    for expected, found in zip(usual, wide, strict=True):
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_threads_and_a_shared_snapshot_change_nothing(large):
    town = city(300, 70, seed=3)
    tolls = np.random.default_rng(0).random(town.network.n_links)
    found = []
    for threads in (1, 2, 5):
        kernel = large(town, threads=threads)
        kernel.solve()
        before = kernel.snapshot()
        for other in (0, 2, 3):
            kernel.solve(other * tolls)
            kernel.restore(state.state_from_arrays(state.state_to_arrays(before), before))
            kernel.restore(before)
            kernel.solve(tolls)
            found.append(kernel.link_flows.tolist())
    assert all(flows == found[0] for flows in found)


def test_a_state_that_was_stored_with_trees_goes_on_without_them(large):
    town = city(200, 40, seed=1)
    usual, wide = EquilibriumKernel(town), large(town)
    usual.solve(np.ones(town.network.n_links))
    wide.solve(gap=1e-2)
    stored = state.state_to_arrays(usual.snapshot())
    stored["routes_links"] = stored["routes_links"].astype(np.uint32)
    wide.restore(state.state_from_arrays(stored, wide.snapshot()))
    assert len(wide.solve(np.ones(town.network.n_links), gap=1e-9).history) == 1


def test_a_graph_unlike_roads_gets_no_hierarchy(monkeypatch):
    monkeypatch.setattr(searcher, "_LARGE", 0)
    assert not EquilibriumKernel(random_instance(0, nodes=600))._searcher.large
    assert EquilibriumKernel(city(600, 60))._searcher.large


def test_traffic_that_circles_is_still_measured():
    network = tk.Network([1, 2, 3, 2], [2, 3, 2, 4], [1, 1, 1, 1], attributes={"b": [0] * 4})
    instance = tk.Instance(network, tk.Demand([1], [4], 10))
    flows = tk.assign(instance).flows
    circling = flows.by_commodity.toarray() + np.array([0, 5, 5, 0])
    circling = type(flows)(type(flows.by_commodity)(circling), flows.demand)
    assert certify(instance, flows).pair_gap == 0
    assert certify(instance, circling).pair_gap == pytest.approx(0.5, rel=1e-3)
