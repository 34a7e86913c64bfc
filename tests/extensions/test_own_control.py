"""Controls that are defined outside the package, with public names only."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tollkit as tk
from tollkit.models import DesignSpace


@dataclass
class Widening(tk.Control):
    name = "widening"
    changes_network = True
    link: int
    price: float

    def variables(self, instance):
        return DesignSpace(["added"], 0, 30)

    def apply(self, plan, values, instance):
        added = values[0] * (np.arange(len(plan.capacity)) == self.link)
        return plan._replace(capacity=plan.capacity + added)

    def cost(self, values):
        return self.price * values[0]


class Closing(tk.Control):
    name = "closing"
    changes_network = True

    def variables(self, instance):
        return DesignSpace([f"close {i}" for i in range(instance.network.n_links)], 0, 1, step=1)

    def apply(self, plan, values, instance):
        return plan._replace(open=plan.open & (values == 0))


class TimeCharge(tk.Control):
    """One price for each minute of free-flow time."""

    name = "time-charge"

    def variables(self, instance):
        return DesignSpace(["rate"], 0, 1.1)

    def apply(self, plan, values, instance):
        return plan._replace(tolls=plan.tolls + values[0] * instance.network.free_flow_time)

    def gradient(self, values, by_toll, instance):
        return np.array([by_toll @ instance.network.free_flow_time])

    def tolls(self, variables, instance):
        return [float(time) * variables[0] for time in instance.network.free_flow_time]


def test_a_widening_is_chosen_within_its_budget_and_stored(nine_node, tmp_path):
    link = nine_node.network.index("5-7")
    control = tk.register(Widening)(link, price=2.0)
    problem = tk.TollProblem(nine_node, controls=[control], limits=["investment<=10"])
    result = tk.solve(problem)
    wider = nine_node.network.replace(capacity=result.links["capacity"])
    assert result.investment == pytest.approx(10, rel=1e-3)
    assert wider.capacity[link] == pytest.approx(16, rel=1e-3)
    again = tk.assign(nine_node.replace(network=wider))
    assert result.objective == pytest.approx(again.total_travel_time, rel=1e-8)
    result.save(tmp_path)
    stored = tk.load_result(tmp_path)
    assert stored.problem.controls == (control,)
    assert tk.verify(stored).ok


def test_closing_links_finds_braess_paradox_and_survives_designs_with_no_route():
    result = tk.solve(tk.TollProblem(tk.load("braess"), controls=[Closing()]), "enumerate")
    assert result.objective == pytest.approx(498)
    assert (~result.links["open"]).sum() == 1
    assert result.evaluated["failed"].any()


@pytest.mark.parametrize("method", ["auto", "gradient", "relaxation", "de"])
def test_a_control_of_tolls_serves_every_kind_of_method(nine_node_elastic, method):
    def loss(rate):
        tolls = rate * nine_node_elastic.network.free_flow_time
        return -tk.assign(nine_node_elastic, tolls).revenue

    best = minimize_scalar(loss, bounds=(0, 1.1))
    problem = tk.TollProblem(nine_node_elastic, controls=[TimeCharge()], objective="revenue")
    result = tk.solve(problem, method)
    assert result.objective == pytest.approx(-best.fun, rel=1e-6)


def test_it_is_chosen_together_with_tolls(nine_node):
    both = tk.TollProblem(nine_node, ["5-7"], max_toll=20, controls=[Widening(2, 1.0)])
    assert both.space.names == ("5-7", "added")
    assert tk.solve(both).objective < tk.solve(both.replace(controls=[])).objective - 1


@pytest.mark.parametrize("method", ["gradient", "penalty", "global"])
def test_a_method_that_cannot_take_it_says_so(nine_node, method):
    with pytest.raises(tk.InputError, match="widening"):
        tk.solve(tk.TollProblem(nine_node, controls=[Widening(0, 1.0)]), method)


def test_a_change_of_the_network_must_be_declared(nine_node):
    quiet = type("Quiet", (Widening,), {"changes_network": False})
    with pytest.raises(tk.InputError, match="must set changes_network"):
        tk.solve(tk.TollProblem(nine_node, controls=[quiet(0, 1.0)]))
