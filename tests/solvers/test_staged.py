"""The staged search of large networks, tried on small ones; and the refusal of what cannot fit."""

import numpy as np
import pytest

import tollkit as tk
from tollkit.solvers.kernel import memory
from tollkit.solvers.static import staged
from tollkit.solvers.static.bundle import Model, Tangent

from support import TEN_LINK_BEST, TEN_LINKS, random_instance


@pytest.fixture
def ten_links(sioux_falls):
    return tk.TollProblem(sioux_falls, TEN_LINKS, max_toll=20)


@pytest.mark.parametrize("elastic", [None, "linear"])
def test_the_response_is_that_of_central_differences(elastic):
    instance = random_instance(3, elastic=elastic, awkward=False, nodes=8)
    instance = instance.replace(demand=[tk.UserClass("all", instance.classes[0].demand, 2.5)])
    kernel = tk.solvers.EquilibriumKernel(instance)
    kernel.solve(gap=1e-13)
    links = instance.network.link_ids[np.argsort(-kernel.link_flows)[:6]]
    problem = tk.TollProblem(instance, links)
    found = kernel._deterred(problem.matrix, np.ones((1, 6)))

    def flows(design):
        kernel.solve(problem.tolls(design), gap=1e-13)
        return problem.transposed @ kernel.link_flows

    expected = np.array([(flows(-step) - flows(step)) / 2e-4 for step in 1e-4 * np.eye(6)]) / 2.5
    assert np.abs(expected).max() > 0.01
    assert found == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def test_few_steps_reach_a_local_optimum(ten_links):
    result = tk.solve(ten_links, staged=True, starts=2)
    assert (result.status, result.guarantee) == ("converged", "local")
    assert result.stationarity_gap <= 1e-6
    assert result.evaluations < 120
    assert result.untolled_objective - result.objective > 0.95 * (7480225 - TEN_LINK_BEST)
    assert result.relative_gap <= 1e-10
    assert result.bound <= 7194257
    assert tk.verify(result)
    assert (np.diff(result.tables["trace"]["best"]) < 0).all()
    assert result.tables["trace"]["best"][-1] == pytest.approx(result.objective, rel=1e-8)


def test_the_model_steps_to_the_bottom_of_a_kink():
    """|x - y| + (x + y - 2)^2 / 100, with x at most 0.2, is least at (0.2, 0.2)."""

    def tangent(place):
        across, along = place[0] - place[1], place.sum() - 2
        slope = np.sign(across) * np.array([1.0, -1.0]) + along / 50
        return Tangent(place, abs(across) + along**2 / 100, slope)

    model, here = Model(np.eye(2)), tangent(np.array([-1.0, 0.5]))
    for _ in range(40):
        step, gain = model.step(here, np.full(2, -np.inf), np.array([0.2, np.inf]))
        if gain > 1e-12 and model.learn(here, trial := tangent(here.place + step), gain):
            here = trial
    assert here.place == pytest.approx([0.2, 0.2], abs=1e-8)


@pytest.mark.parametrize(("tolls", "before"), [(50, 905051), (8, 919794)])
def test_winnipeg_ends_stationary_on_its_kinks(public, tolls, before):
    """`before` is where quasi-Newton descents alone stop."""
    city = public("Winnipeg")
    flow = tk.assign(city).flows.link
    worst = city.network.link_ids[(-(flow**2) * city.network.slope(flow)).argsort()[:tolls]]
    result = tk.solve(tk.TollProblem(city, worst, max_toll=20), evaluations=600)
    assert result.guarantee == "local"
    assert result.objective < before
    assert tk.verify(result)


def test_it_is_the_default_on_a_large_network_unless_there_are_limits(ten_links, monkeypatch):
    monkeypatch.setattr(staged, "_LARGE", 1)
    assert "next_step_gain" in tk.solve(ten_links, starts=1).details
    thorough = tk.solve(ten_links, staged=False, starts=1)
    assert (thorough.guarantee == "local") == (thorough.stationarity_gap <= 1e-6)
    limited = ten_links.replace(limits=["revenue<=1e9"])
    assert "next_step_gain" not in tk.solve(limited, evaluations=3).details
    with pytest.raises(tk.InputError, match="staged search does not take limits"):
        tk.solve(limited, staged=True)
    with pytest.raises(tk.InputError, match="true or false"):
        tk.solve(ten_links, staged="yes")


def test_it_resumes_as_it_began_and_threads_change_nothing(ten_links, tmp_path, monkeypatch):
    whole, path = tk.solve(ten_links, staged=True, starts=2, threads=1), tmp_path / "state.npz"
    monkeypatch.setattr(staged, "_MEDIUM", 1)
    monkeypatch.setattr(staged, "FEW_VARIABLES", 1)
    cut = tk.solve(ten_links, starts=2, evaluations=9, checkpoint=path, threads=2)
    assert cut.status == "limit"
    assert 1e-6 < cut.stationarity_gap < 1
    assert cut.objective < cut.untolled_objective
    monkeypatch.undo()
    again = tk.solve(ten_links, starts=2, checkpoint=path, resume=True, threads=2)
    assert again.design.value.tolist() == whole.design.value.tolist()


def test_revenue_gets_the_plain_search_and_steps_that_run_out_say_so(ten_links, monkeypatch):
    monkeypatch.setattr(staged, "_MEDIUM", 1)
    monkeypatch.setattr(staged, "FEW_VARIABLES", 1)
    monkeypatch.setattr(staged, "_LAST_WORK", 5000)
    assert (
        "next_step_gain" not in tk.solve(ten_links.replace(objective="revenue"), starts=1).details
    )
    short = tk.solve(ten_links, starts=1)
    assert short.guarantee == "none"
    assert "ran out" in short.notes[0]


def test_other_objectives_and_tolls_by_class(nine_node):
    trips = nine_node.classes[0].demand.elastic("linear", 0.2)
    classes = [tk.UserClass("a", trips.scaled(0.5)), tk.UserClass("b", trips.scaled(0.5), 3)]
    town = nine_node.replace(demand=classes)
    for objective in ("net_benefit", "revenue"):
        problem = tk.TollProblem(town, ["5-7"], per_class=True, max_toll=60, objective=objective)
        found, best = tk.solve(problem, staged=True), tk.solve(problem, starts=1, start=[0, 0])
        gain = best.objective - best.untolled_objective
        assert found.objective - found.untolled_objective > 0.9 * gain > 0


def test_tolls_that_gain_nothing_are_not_returned():
    result = tk.solve(tk.TollProblem(tk.load("braess"), links=[1], max_toll=0), staged=True)
    assert result.objective == pytest.approx(result.untolled_objective)
    assert not result.links.toll.any()


def test_what_cannot_fit_is_refused_at_once(public, monkeypatch):
    chicago = public("Chicago-Sketch")
    assert memory.machine_memory() > 1e8
    monkeypatch.setattr(memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e7)
    with pytest.raises(tk.InputError, match=r"93,135 pairs need at least 0\.01\d* GB"):
        tk.assign(chicago)
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e8)
    assert tk.assign(chicago, gap=1e-2).usable
