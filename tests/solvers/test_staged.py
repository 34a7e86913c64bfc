"""The staged search of large networks, tried on small ones; and the refusal of what cannot fit."""

import numpy as np
import pytest

import tollkit as tk
from tollkit.solvers.kernel import memory
from tollkit.solvers.static import staged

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


def test_few_rough_steps_win_nearly_all_the_gain(ten_links):
    result = tk.solve(ten_links, staged=True)
    assert (result.status, result.guarantee) == ("converged", "none")
    assert result.evaluations < 40
    assert result.untolled_objective - result.objective > 0.95 * (7480225 - TEN_LINK_BEST)
    assert result.relative_gap <= 1e-10
    assert result.bound <= 7194257
    assert tk.verify(result)
    assert tk.solve(ten_links, staged=True, starts=3).objective <= result.objective + 200


def test_it_is_the_default_on_a_large_network_unless_there_are_limits(ten_links, monkeypatch):
    monkeypatch.setattr(staged, "_LARGE", 1)
    assert "next_step_gain" in tk.solve(ten_links).details
    thorough = tk.solve(ten_links, staged=False, starts=1)
    assert (thorough.guarantee == "local") == (thorough.stationarity_gap <= 1e-6)
    limited = ten_links.replace(limits=["revenue<=1e9"])
    assert "next_step_gain" not in tk.solve(limited, evaluations=3).details
    with pytest.raises(tk.InputError, match="staged search does not take limits"):
        tk.solve(limited, staged=True)
    with pytest.raises(tk.InputError, match="true or false"):
        tk.solve(ten_links, staged="yes")


def test_it_resumes_as_it_began_and_threads_change_nothing(ten_links, tmp_path, monkeypatch):
    whole, path = tk.solve(ten_links, staged=True, threads=1), tmp_path / "checkpoint.npz"
    monkeypatch.setattr(staged, "_LARGE", 1)
    cut = tk.solve(ten_links, evaluations=3, checkpoint=path, threads=2)
    assert cut.status == "limit"
    assert cut.objective < cut.untolled_objective
    monkeypatch.undo()
    again = tk.solve(ten_links, checkpoint=path, resume=True, threads=2)
    assert again.design.value.tolist() == whole.design.value.tolist()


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
    monkeypatch.setattr(memory, "machine_memory", lambda: 2e7)
    with pytest.raises(tk.InputError, match=r"93,135 pairs need at least 0\.0[23]\d* GB"):
        tk.assign(chicago)
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e8)
    assert tk.assign(chicago, gap=1e-2).usable
