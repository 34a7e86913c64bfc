"""A routing that is defined outside the package, with public names only: logit on two roads."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse import csr_array
from scipy.special import expit

import tollkit as tk


@dataclasses.dataclass
class TwoRoads(tk.Routing):
    name = "two-roads"
    theta: float = 1.0

    def check(self, instance, space, per_length):
        if instance.network.n_links != 2:
            raise tk.InputError("two-roads routing needs two links")

    def excess(self, share, instance, tolls):
        cost = instance.network.time(np.array([1 - share, share])) + tolls
        return share - expit(self.theta * (cost[0] - cost[1]))

    def flows(self, instance, tolls, gap):
        share = brentq(self.excess, 0, 1, (instance, tolls), xtol=1e-15)
        return tk.models.Flows(csr_array([[1 - share, share]]), np.ones(1))

    def certify(self, instance, flows, tolls):
        return tk.Certificate(abs(self.excess(flows.link[1], instance, tolls)), 0.0, 0.0)


class SmoothRoads(TwoRoads):
    name = "smooth-roads"

    def toll_gradient(self, instance, flows, tolls, by_flow, by_demand):
        spread = self.theta * flows.link.prod()
        shift = spread / (1 + spread * instance.network.slope(flows.link).sum())
        return (by_flow[1] - by_flow[0]) * shift * np.array([1, -1])

    def conditions(self, model):
        saved = model.time[1] + model.toll[1] - model.time[2] - model.toll[2]
        model.logit = pyo.Constraint(expr=model.flow[2] * (1 + pyo.exp(-self.theta * saved)) == 1)


def problem(routing):
    return tk.TollProblem(tk.load("pigou"), [2], max_toll=2, routing=routing)


def revenue(toll, theta):
    return toll * brentq(lambda x: x - expit(theta * (1 - x - toll)), 0, 1, xtol=1e-15)


@pytest.mark.parametrize(
    ("kind", "method"),
    [(TwoRoads, "auto"), (TwoRoads, "de"), (SmoothRoads, "gradient"), (SmoothRoads, "nlp")],
)
def test_tolls_are_optimal_under_it(kind, method):
    result = tk.solve(problem(kind(theta=4.0)).replace(objective="revenue"), method)
    best = minimize_scalar(lambda toll: -revenue(toll, 4.0), bounds=(0, 2))
    assert result.usable
    assert result.objective == pytest.approx(-best.fun, rel=1e-5)
    assert result.objective == pytest.approx(revenue(result.design["value"][0], 4.0), rel=1e-9)


def test_a_stored_result_keeps_its_parameters_and_is_verified_by_its_certificate(tmp_path):
    tk.register(TwoRoads)
    tk.solve(problem(TwoRoads(theta=3.0)), "pattern").save(tmp_path)
    stored = tk.load_result(tmp_path)
    assert tk.verify(stored).ok
    other = dataclasses.replace(stored, problem=problem("two-roads"))
    assert not tk.verify(other).ok


@pytest.mark.parametrize("method", ["gradient", "relaxation", "global"])
def test_a_method_that_needs_more_refuses_it_by_name(method):
    with pytest.raises(tk.InputError, match="two-roads"):
        tk.solve(problem(TwoRoads()), method)


def test_wrong_flows_are_not_usable():
    class Wrong(TwoRoads):
        def flows(self, instance, tolls, gap):
            return tk.models.Flows(csr_array([[0.9, 0.1]]), np.ones(1))

    assert not tk.solve(problem(Wrong()), "de", evaluations=30).usable


def test_it_may_refuse_an_instance_and_may_not_take_a_built_in_name():
    with pytest.raises(tk.InputError, match="needs two links"):
        tk.TollProblem(tk.load("braess"), routing=TwoRoads())
    with pytest.raises(tk.InputError, match="built-in routing"):
        tk.register(type("Mine", (TwoRoads,), {"name": "wardrop"}))
