"""Proofs over road projects against enumeration, and enumeration against another solver."""

from itertools import islice

import numpy as np
import pytest
from random_designs import fault_of, random_design

import tollkit as tk


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_global_agrees_with_enumeration(first):
    assert {seed: fault for seed in range(first, first + 30) if (fault := fault_of(seed))} == {}


@pytest.mark.parametrize("seed", range(12))
def test_a_warm_start_across_networks_gives_what_a_new_instance_does(seed):
    problem = random_design(seed).replace(limits=[])
    designs, network = list(islice(problem.space.designs(), 0, 60, 5)), problem.instance.network
    kernel = tk.solvers.EquilibriumKernel(problem.instance)
    for design in designs:
        plan = problem.plan(design)
        time = np.where(plan.open, network.free_flow_time, np.inf)
        built = network.replace(free_flow_time=time, capacity=plan.capacity)
        cold = tk.assign(problem.instance.replace(network=built), plan.tolls)
        kernel.change_network(plan.capacity, plan.open)
        assert kernel.solve(plan.tolls).status == "converged"
        assert not kernel.link_flows[~plan.open].any()
        assert built.time(kernel.link_flows) == pytest.approx(
            np.where(plan.open, cold.links.time, 0), rel=1e-4, abs=1e-4
        )
