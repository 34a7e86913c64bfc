"""Equal-split routing."""

import numpy as np
import pytest

import tollkit as tk
from tollkit.solvers.routing.equal_split.loading import set_weight
from tollkit.solvers.routing.equal_split.pricing import Router, route_weights

from support import SIOUX_FALLS_OPTIMUM, random_instance


def test_least_tariff_then_fewest_hops_then_an_even_split():
    network = tk.Network([1, 1, 2, 3, 1], [2, 3, 4, 4, 4], 1.0)
    router = Router(tk.Instance(network, tk.Demand([1], [4], 12)))
    assert router.load(np.array([0, 0, 0, 0, 0])).tolist() == [0, 0, 0, 0, 12]
    assert router.load(np.array([0, 0, 0, 0, 1])).tolist() == [6, 6, 6, 6, 0]
    assert router.load(np.array([1, 0, 0, 0, 1])).tolist() == [0, 12, 0, 12, 0]


@pytest.mark.parametrize("seed", range(10))
def test_incremental_updates_equal_a_full_recomputation(seed):
    instance = tk.instances.city(40, 8, seed) if seed % 2 else random_instance(seed, classes=2)
    rng, size = np.random.default_rng(seed), instance.network.n_links
    tariffs = rng.integers(0, 3, size) * 1.0
    running, fresh = Router(instance), Router(instance)
    running.load(tariffs)
    for a in rng.integers(0, size, 300).tolist():
        tariffs[running.links[a]] = rng.choice([0, 0, 1, 2, 9])
        set_weight(
            running.roads, running.split, a, route_weights(instance, tariffs)[running.links[a]]
        )
        fresh.load(tariffs)
        assert np.array_equal(running.split.distance, fresh.split.distance)
        assert np.array_equal(running.split.load, fresh.split.load)
    assert running.split.total == pytest.approx(fresh.split.total, abs=1e-7)


def test_the_result_is_certified_and_shows_the_wardrop_outcome(cli, tmp_path, nine_node):
    result = cli(
        "price",
        "nine-node",
        "--routing",
        "equal-split",
        "--booths",
        4,
        "--evaluations",
        500,
        "--json",
        "--out",
        tmp_path,
    )
    tolls = [link["toll"] for link in result["links"]]
    assert np.count_nonzero(tolls) == 4
    assert set(tolls) <= set(range(21))
    assert result["wardrop"]["total_travel_time"] == pytest.approx(
        tk.assign(nine_node, tolls).total_travel_time
    )
    assert result["average_trip_time"] == pytest.approx(result["objective"] / 100)
    assert tk.verify(tmp_path)


def test_local_improvement_helps_and_can_be_switched_off(sioux_falls):
    problem = tk.TollProblem(sioux_falls, booths=70, routing="equal-split")
    plain, improved = (
        tk.solve(problem, generations=120, local_search=flag) for flag in (False, True)
    )
    assert improved.objective < min(plain.objective, 1.15 * SIOUX_FALLS_OPTIMUM)
    assert improved.booths == 70
