"""The reference solver against closed forms, since every other property test trusts it."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest
import reference_solver
from reference_designs import BruteForce, Limit, Outcome, Pricing
from reference_first_best import TollSet, clean_optimum, flows_are_unique
from reference_solver import Link, NotConvergedError, Pair, Reference, Town, Users, delay
from scipy.special import lambertw


def line(tail, head, time, slope):
    return Link(tail, head, time, 1.0, "polynomial", (slope,))


def exactly(values):
    return pytest.approx(values, rel=1e-10, abs=0)


PIGOU = Town((line(1, 2, 1, 0), line(1, 2, 0, 1)), (Pair(1, 2, 1),))
BRAESS = Town(
    (line(1, 2, 0, 10), line(1, 3, 50, 1), line(2, 4, 50, 1), line(3, 4, 0, 10), line(2, 3, 10, 1)),
    (Pair(1, 4, 6),),
)
CHAIN = Town(
    (line(1, 2, 10, 1), line(2, 3, 10, 2)),
    (Pair(1, 3, 100, 1), Pair(2, 3, 5, 1)),
    (Users(function="linear"),),
)


def test_it_imports_nothing_from_the_package():
    for path in Path(__file__).parent.glob("reference_*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert not [text for text in imports if "tollkit" in text or "case_" in text]


def test_braess():
    model = Reference(BRAESS)
    today, best = model.solve(), model.solve(system_optimum=True)
    assert today.flow == exactly([4, 2, 2, 4, 2])
    assert today.cost == exactly([92])
    assert model.potential(today) == exactly(386)
    assert best.flow == exactly([3, 3, 3, 3, 0])
    assert model.potential(best, system_optimum=True) == exactly(498)


def test_no_route_passes_a_zone():
    assert Reference(BRAESS._replace(no_through=(1, 2, 4))).solve().flow == exactly([0, 6, 0, 6, 0])


def test_subsidies_and_distance_weigh_as_time_does():
    town = PIGOU._replace(links=(PIGOU.links[0], PIGOU.links[1]._replace(length=2)))
    state = Reference(town._replace(distance_weight=0.25)).solve([-0.5, 0])
    assert state.flow == exactly([0.75, 0.25])


@pytest.mark.parametrize(
    ("link", "time_at_capacity"),
    [
        (Link(1, 2, 3, 7, "bpr", (0.5, 2.5)), 4.5),
        (Link(1, 2, 3, 7, "polynomial", (1, 0, 2)), 6),
        (Link(1, 2, 3, 7, "conical", (4,)), 6),
    ],
)
def test_delays_and_their_derivatives(link, time_at_capacity):
    assert [delay(link, 0.0)[0], delay(link, 7.0)[0]] == exactly([3, time_at_capacity])
    rise = np.subtract(delay(link, 5 + 1e-5), delay(link, 5 - 1e-5)) / 2e-5
    assert delay(link, 5.0)[1:] == pytest.approx((rise[0], 5 * rise[1]), rel=1e-7)


def test_a_priced_out_pair_makes_no_trips_at_all():
    model = Reference(CHAIN)
    assert model.solve().demand == exactly([20, 0])
    assert model.solve(start=np.array([1.0, 4.0])).demand == exactly([20, 0])
    best = Outcome(model, None, system_optimum=True)
    assert best.state.demand == exactly([80 / 7, 0])
    assert best.value("net_benefit") == exactly(3200 / 7)


def test_exponential_demand():
    town = Town((line(1, 2, 2, 0.5),), (Pair(1, 2, 30, 0.1),), (Users(function="exponential"),))
    model, trips = Reference(town), lambertw(0.05 * 30 * math.exp(-0.2)).real / 0.05
    assert model.solve().demand == exactly([trips])
    assert model.benefit(np.array([trips])) == exactly(10 * trips * (1 + math.log(30 / trips)))


def test_classes_sort_by_value_of_time():
    town = Town(
        (line(1, 2, 0, 1), line(1, 2, 0, 1)),
        (Pair(1, 2, 10), Pair(1, 2, 1, users=1)),
        (Users(1), Users(4, pce=2)),
    )
    assert Reference(town).solve([4, 0]).route_flow == exactly([2, 8, 2, 0])


@pytest.mark.parametrize("shared", [False, True])
def test_a_tiny_pair_is_as_accurate_as_a_huge_one(shared):
    huge = (line(3, 4, 5, 1e-6), line(3, 4, 7, 1e-6))
    tiny = (line(1, 3, 5, 1e4), line(1, 3, 9, 1e4))
    town = Town(tiny + huge, (Pair(1, 4 if shared else 3, 1e-3), Pair(3, 4, 1e7)))
    more = shared * 5e-4
    assert Reference(town).solve().flow == exactly([7e-4, 3e-4, 6e6 + more, 4e6 + more])


def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(reference_solver, "_MOST_STEPS", 1)
    with pytest.raises(NotConvergedError):
        Reference(BRAESS).solve()


def test_a_tie_gives_a_range():
    model = Reference(Town((line(1, 2, 3, 0), line(1, 2, 5, 0)), (Pair(1, 2, 10),)))
    assert Outcome(model, [2, 0]).span("revenue") == exactly((0, 20))
    assert Outcome(model, [2, 0]).span("travel_time") == exactly((30, 50))
    assert Outcome(model, [1.999, 0]).unique("revenue")


def test_brute_force_keeps_the_rules():
    pricing = Pricing(((0,), (1,)), 0.0, 0.25, 5, stepped=True, booths=1)
    brute = BruteForce(PIGOU, pricing)
    assert len(pricing.grid()) == 9
    assert brute.ranked(pricing)[0] == (0, 0.5)
    assert brute.at((0, 0.5)).value("travel_time") == exactly(0.75)
    assert brute.ranked(pricing._replace(limits=(Limit("flow:1", ">=", 0.7),)))[0] == (0, 0.25)


@pytest.mark.parametrize(
    ("town", "goal", "least"),
    [
        (CHAIN, "min-max", 120 / 7),
        (CHAIN, "min-booths", 1),
        (CHAIN, "min-revenue", 240 / 7 * 80 / 7),
        (BRAESS, "min-revenue", 0),
        (BRAESS, "min-max", 6.5),
        (PIGOU._replace(pairs=(Pair(1, 2, 0.8), Pair(1, 2, 0.2, users=1))), "min-max", 0.5),
        (PIGOU._replace(pairs=(Pair(1, 2, 0.2), Pair(1, 2, 0.8, users=1))), "min-max", 1.5),
    ],
)
def test_first_best_tolls(town, goal, least):
    model = Reference(town._replace(classes=(*town.classes, Users(3))))
    valid = TollSet(model, clean_optimum(model))
    value, tolls = valid.least(goal, np.full(len(town.links), np.inf))
    assert value == pytest.approx(least, abs=1e-7)
    assert valid.breach(tolls) < 1e-8
    assert valid.least(goal, np.zeros(len(town.links))) is None


def test_the_optimum_leaves_no_trace_on_a_tied_link():
    model = Reference(Town((Link(1, 2, 3, 10, shape=(0.5, 2)), line(1, 2, 3, 0)), (Pair(1, 2, 5),)))
    assert clean_optimum(model).flow == exactly([0, 5])
    assert flows_are_unique(model, clean_optimum(model))
    twins = Reference(Town((line(1, 2, 3, 0),) * 2, (Pair(1, 2, 5),)))
    assert not flows_are_unique(twins, clean_optimum(twins))
