"""First-best toll sets."""

import numpy as np
import pytest

import tollkit as tk
from tollkit.solvers import EquilibriumKernel, Monitor
from tollkit.solvers.exact.first_best import valid_tolls
from tollkit.solvers.exact.toll_sets import TollSet

from support import NINE_NODE_OPTIMUM, random_instance


@pytest.mark.parametrize(
    ("goal", "value"),
    [("marginal", 1493.53), ("min-revenue", 887.571), ("min-max", 8.0), ("min-booths", 5)],
)
def test_nine_node(cli, tmp_path, goal, value):
    result = cli("first-best", "nine-node", "--goal", goal, "--json", "--out", tmp_path)
    assert result["objective"] == pytest.approx(value, rel=3e-6)
    assert result["total_travel_time"] == pytest.approx(NINE_NODE_OPTIMUM, abs=1e-3)
    assert result["guarantee"] == "global"
    assert goal != "marginal" or result["booths"] == 14
    assert cli("verify", tmp_path, "--json")["ok"]


@pytest.mark.parametrize(
    ("goal", "value"), [("marginal", 14492931.3), ("min-revenue", 2066638.4), ("min-max", 10.13742)]
)
def test_sioux_falls(sioux_falls, goal, value):
    assert tk.solve(tk.FirstBest(sioux_falls, goal)).objective == pytest.approx(value, rel=1e-6)


def test_a_time_limit_gives_the_best_booths_found_and_a_bound(sioux_falls, out_of_time):
    result = tk.solve(tk.FirstBest(sioux_falls, "min-booths"), **out_of_time("fewest booths"))
    assert (result.status, result.guarantee, result.usable) == ("limit", "none", True)
    assert 0 <= result.bound <= 32 <= result.objective == result.booths < 76


@pytest.mark.parametrize("name", ["Anaheim", "Winnipeg"])
def test_least_revenue_on_real_cities(public, name):
    result, marginal = (
        tk.solve(tk.FirstBest(public(name), goal)) for goal in ("min-revenue", "marginal")
    )
    assert result.guarantee == "global"
    assert result.revenue < 0.6 * marginal.revenue
    assert result.total_travel_time == pytest.approx(marginal.total_travel_time, rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("elastic", "classes"), [(None, 1), (None, 3), ("linear", 1), ("exponential", 1)]
)
def test_random_networks_reach_their_optimum(seed, elastic, classes):
    instance = random_instance(seed, elastic=elastic, classes=classes, awkward=classes == 1)
    least = tk.assign(instance, system_optimum=True).total_travel_time
    for goal in ("min-revenue", "min-max"):
        result = tk.solve(tk.FirstBest(instance, goal))
        assert result.status == "converged"
        assert result.total_travel_time == pytest.approx(least, rel=1e-5)
        again = tk.assign(instance, result.solution["design"])
        assert again.total_travel_time == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_an_inexact_optimum_neither_empties_nor_shrinks_the_set(sioux_falls, gap):
    kernel = EquilibriumKernel(sioux_falls, system_optimum=True)
    kernel.solve(gap=gap)
    tolls = TollSet(
        valid_tolls(sioux_falls, kernel.flows(), Monitor()), np.full(76, np.inf), Monitor()
    )
    assert tolls.least_revenue().bound == pytest.approx(2066638.4, rel=100 * gap)


@pytest.mark.parametrize("limits", [["--links", "5-7"], ["--max-toll", "7"]])
def test_too_few_or_too_low_tolls_are_infeasible(cli, limits):
    result = cli("first-best", "nine-node", "--goal", "min-revenue", *limits, "--json", status=1)
    assert result["status"] == "infeasible"


def test_marginal_tolls_are_refused_for_several_values_of_time():
    with pytest.raises(tk.InputError, match="several values of time"):
        tk.FirstBest(random_instance(0, classes=2))
