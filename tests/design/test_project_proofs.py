"""Proofs over road projects: their values, their stops, and what their check refuses."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.solvers.exact.building import levels, search

#: Where enumeration betters the published values, in thousands.
BETTERED = {
    **{("10_1", 50): 5678.135, ("10_3", 25): 6227.911, ("10_3", 75): 5072.770},
    **{("10_6", 25): 5819.209, ("10_6", 75): 4798.177, ("10_8", 75): 5188.478},
    ("10_10", 75): 5178.622,
}


@pytest.mark.parametrize("budget", [25, 50, 75])
def test_ten_candidates_on_sioux_falls(rey, data, budget):
    table = pd.read_csv(data("design/SiouxFalls/published.csv"))
    published = table.query("table == 'B.1' and budget_pct == @budget")
    assert len(published) == 10
    for name, value in zip(published.instance.str[8:], published.TAP, strict=True):
        result = tk.solve(rey(name, budget), "global", workers=1)
        known = BETTERED.get((name, budget))
        assert result.guarantee == "global"
        assert result.objective / 1000 == pytest.approx(known or value, abs=1e-3 if known else 0.11)


def test_twenty_candidates_on_sioux_falls(rey):
    result = tk.solve(rey("20_1", 25), "global")
    assert (result.guarantee, result.objective) == ("global", pytest.approx(5179853, abs=1))
    assert tk.verify(result).faults == ()


def test_the_short_cut_of_braess_is_not_built():
    result = tk.solve(tk.NetworkDesign(tk.load("braess"), [tk.Project("3-4", "build", 0)]))
    assert (result.objective, result.guarantee) == (pytest.approx(498), "global")
    assert not result.links.open[3]


def test_continuous_tolls_beside_projects_match_a_proof_on_each_network(small):
    problem, best = small.replace(links=["5-7", "2-5"], max_toll=10), []
    for values in small.space.designs():
        built = small.plan(values).applied_to(small.instance)
        best.append(
            tk.solve(tk.TollProblem(built, ["5-7", "2-5"], max_toll=10), "global", "native")
        )
    proof = tk.solve(problem, "global", "native")
    assert proof.objective == pytest.approx(min(own.objective for own in best), rel=1e-4)
    assert proof.bound <= min(own.objective for own in best)
    assert proof.guarantee == "global"
    assert tk.verify(proof, boxes=20).faults == ()


def test_workers_and_a_stop_change_no_proof(rey, tmp_path, monkeypatch):
    problem, rounds, advance = rey("10_3", 50), itertools.count(), search.Search.advance
    whole = tk.solve(problem, "global", workers=1)

    def stopping(self):
        if next(rounds) == 9:
            self._judge._run.monitor.interrupt()
        return advance(self)

    monkeypatch.setattr(search.Search, "advance", stopping)
    cut = tk.solve(problem, "global", workers=3, checkpoint=tmp_path / "c.npz")
    assert (cut.status, cut.guarantee) == ("interrupted", "none")
    assert cut.bound < whole.objective <= cut.objective
    assert tk.verify(cut, boxes="all").faults == ()
    again = tk.solve(problem, "global", workers=2, checkpoint=tmp_path / "c.npz", resume=True)
    pd.testing.assert_frame_equal(again.proof, whole.proof, check_exact=True)


def test_no_time_at_all_leaves_todays_network(small):
    result = tk.solve(small, "global", time_limit=1e-9)
    assert (result.status, result.investment) == ("limit", 0)
    assert tk.verify(result).faults == ()


def forged(result, table="proof", **columns):
    own = {**result.tables[table], **columns}
    return dataclasses.replace(result, tables={**result.tables, table: own})


def test_verify_refuses_a_forged_proof(rey):
    result = tk.solve(rey("10_1", 25), "global")
    proof = result.tables["proof"]
    leaf = int(np.setdiff1d(np.arange(len(proof["parent"])), proof["parent"])[-1])
    here = np.arange(len(proof["parent"])) == leaf
    forgeries = {
        "claims": forged(result, bound=proof["bound"] * (1 + 0.2 * here)),
        "set aside": forged(result, bound=np.where(here, np.inf, proof["bound"])),
        "the bound is given as": forged(result, bound=proof["bound"] * 0.9),
        "does not cover": forged(result, most=proof["most"] - here),
        "pairs of halves": forged(result, **{name: own[:-1] for name, own in proof.items()}),
        "in neither half": dataclasses.replace(
            result, problem=result.problem.replace(budget="50%")
        ),
    }
    for words, own in forgeries.items():
        faults = " ".join(tk.verify(own, boxes="all").faults)
        assert words in faults or (words == "in neither half" and "claims" in faults)


def test_verify_refuses_a_forged_proof_of_tolls(small):
    result = tk.solve(small.replace(links=["5-7"], max_toll=10), "global", "native")
    assert tk.verify(result, boxes="all")
    bound = result.tables["proof_tolls"]["bound"]
    for factor in (0.99, 1.01):
        assert not tk.verify(forged(result, "proof_tolls", bound=factor * bound), boxes="all")
    without = {name: own for name, own in result.tables.items() if name != "proof_tolls"}
    assert not tk.verify(dataclasses.replace(result, tables=without), boxes="all")


@pytest.mark.parametrize("seed", range(5))
def test_the_knapsack_is_exact(nine_node, seed):
    rng = np.random.default_rng(seed)
    projects = [
        tk.Project(link, "widen", rng.random(), max=3, step=1, cost_power=rng.choice([0.5, 1, 2]))
        for link in range(1, 6)
    ]
    problem = tk.NetworkDesign(nine_node, projects, budget="40%", cost_weight=seed % 2)
    own, gain = levels.Levels(problem), rng.random((20, 5)) * 3
    designs = np.array(list(problem.space.designs()))
    values = (
        problem.cost_weight * np.array([problem.investment(y) for y in designs]) - gain @ designs.T
    )
    found = own.least(gain, np.zeros((20, 5), int), np.full((20, 5), 3))
    assert found == pytest.approx(values.min(axis=1))


def test_a_delay_that_is_no_function_of_the_ratio_is_refused(nine_node, projects):
    odd = tk.DelayFunction(
        "odd",
        lambda x, t, c: t + x / c**2,
        lambda x, t, c: 0 * x + 1 / c**2,
        lambda x, t, c: t * x + x**2 / 2 / c**2,
    )
    instance = nine_node.replace(network=nine_node.network.replace(delay=odd))
    problem = tk.NetworkDesign(instance, projects)
    with pytest.raises(tk.InputError, match="no function of flow / capacity"):
        tk.solve(problem, "global", "native")
    assert tk.solve(problem).provenance["method"] == "enumerate"
