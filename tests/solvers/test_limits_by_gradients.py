"""Limits by multipliers, stepped tolls by rounding, and what ``auto`` makes of them."""

import numpy as np
import pytest

import tollkit as tk

NINE = tk.load("nine-node")
CAPPED = tk.TollProblem(NINE, ["5-7", "7-3"], max_toll=20, limits=["revenue<=60"])
STEPPED = tk.TollProblem(NINE, ["5-7", "2-5", "8-4"], max_toll=20, step=1.3)


@pytest.mark.parametrize(
    ("links", "least", "best"), [(["5-7", "2-6"], -5, 2395.338), (None, -1, 2319.240)]
)
def test_revenue_neutral_tolls(links, least, best):
    problem = tk.TollProblem(NINE, links, min_toll=least, max_toll=20, limits=["revenue==0"])
    result = tk.solve(problem)
    assert result.provenance["method"] == "gradient"
    assert result.objective == pytest.approx(best, abs=0.01)
    assert abs(result.revenue) < 0.01
    assert str(problem.limits[0]) == "revenue == 0"
    assert tk.verify(result)


def test_a_cap_is_met_at_the_proved_optimum():
    result = tk.solve(CAPPED)
    assert (result.status, result.guarantee) == ("converged", "local")
    assert result.objective == pytest.approx(tk.studies.benchmark("nine-node-revenue-cap").value)
    assert result.revenue == pytest.approx(60)


def test_an_equality_that_no_tolls_breaks_agrees_with_the_mpec():
    problem = CAPPED.replace(limits=["revenue==100", "flow:7-3>=20"])
    result = tk.solve(problem)
    assert result.revenue == pytest.approx(100)
    assert result.objective == pytest.approx(tk.solve(problem, "penalty", starts=4).objective, 1e-5)


def test_booths_are_placed_where_only_two_together_keep_a_limit():
    problem = tk.TollProblem(NINE, booths=2, max_toll=20, limits=["revenue>=600"])
    result = tk.solve(problem, evaluations=1500)
    assert result.provenance["method"] == "swap"
    assert result.revenue >= 600 * (1 - 1e-6)
    assert result.objective <= 2455.9
    assert tk.verify(result)


@pytest.mark.parametrize("booths", [None, 1])
@pytest.mark.parametrize(("budget", "status"), [(20, "limit"), (20_000, "infeasible")])
def test_limits_that_nothing_keeps(booths, budget, status):
    problem = CAPPED.replace(limits=["revenue>=6000"], booths=booths)
    options = {"patience": 0} if booths else {"starts": 2}
    result = tk.solve(problem, evaluations=budget, **options)
    assert (result.status, result.guarantee, result.usable) == (status, "none", False)
    assert "no design that keeps the limits" in result.message


@pytest.mark.parametrize("problem", [CAPPED, STEPPED], ids=["limits", "steps"])
def test_a_resumed_run_ends_as_one_that_was_not_stopped(problem, tmp_path):
    path, stops = tmp_path / "run.npz", []

    def stop_soon(news):
        stops.append(news)
        if len(stops) == 45:
            tk.solvers.Monitor._current().interrupt()

    first = tk.solve(problem, checkpoint=path, progress=stop_soon)
    resumed, whole = tk.solve(problem, checkpoint=path, resume=True), tk.solve(problem)
    assert first.status == "interrupted"
    assert resumed.solution["design"].tolist() == whole.solution["design"].tolist()
    assert resumed.evaluations == whole.evaluations


@pytest.mark.parametrize("problem", [CAPPED, STEPPED], ids=["limits", "steps"])
def test_auto_is_still_de_for_its_options_and_its_checkpoints(problem, tmp_path):
    assert tk.solve(problem, population=8, generations=2).provenance["method"] == "de"
    tk.solve(problem, "de", evaluations=20, checkpoint=tmp_path / "de.npz")
    again = tk.solve(problem, evaluations=40, checkpoint=tmp_path / "de.npz", resume=True)
    assert again.provenance["method"] == "de"


def test_a_limit_with_no_gradient_is_named():
    jumpy = tk.Objective("jumpy", lambda state: np.floor(state.flow), smooth=False)
    problem = CAPPED.replace(limits=[tk.Limit(jumpy, at_most=400)])
    with pytest.raises(tk.InputError, match="'jumpy' is not smooth"):
        tk.solve(problem, "gradient")
    assert tk.solve(problem, evaluations=20).provenance["method"] == "de"


@pytest.mark.parametrize("rules", [{}, {"limits": ["revenue<=200"]}, {"booths": 2}], ids=str)
def test_rounding_finds_what_enumeration_proves(rules):
    problem = STEPPED.replace(**rules)
    result = tk.solve(problem, "rounding")
    assert result.objective == pytest.approx(tk.solve(problem, "enumerate").objective)
    assert tk.verify(result)


def test_rounding_keeps_its_budget_and_needs_steps():
    result = tk.solve(STEPPED, evaluations=30)
    assert (result.provenance["method"], result.evaluations) == ("rounding", 30)
    assert result.objective < 2300
    with pytest.raises(tk.InputError, match="for stepped tolls"):
        tk.solve(CAPPED, "rounding")


def test_first_best_tolls_among_many_candidates_are_found_at_once(sioux_falls):
    result = tk.solve(tk.studies.benchmark("sioux-falls-hidden").problem)
    assert (result.guarantee, result.evaluations) == ("global", 1)
