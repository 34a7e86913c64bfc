"""Networks, demand, delay functions, generated cities and scenario files."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import tollkit as tk
from tollkit.instances import BPR, city
from tollkit.instances.formats.archive import checksum

from support import DATA


def test_instances_cannot_be_changed(nine_node):
    times = np.array([1.0, 2.0])
    network = tk.Network([1, 1], [2, 2], times)
    times[0] = 9
    assert network.free_flow_time[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        network.capacity[0] = 2
    with pytest.raises(TypeError):
        network.attributes["b"] = times
    with pytest.raises(dataclasses.FrozenInstanceError):
        nine_node.name = "other"
    assert checksum(pickle.loads(pickle.dumps(nine_node))) == checksum(nine_node)


def test_users_ids_are_kept():
    network = tk.Network(["north-gate", "7", "7"], ["7", "x", "x"], 1, link_ids=["a", "b", "007"])
    assert [network.index(link) for link in ("north-gate-7", ("north-gate", 7), "007")] == [0, 0, 2]
    with pytest.raises(tk.InputError, match="parallel links; give one of their ids: b, 007"):
        network.index((7, "x"))
    result = tk.assign(tk.Instance(network, tk.Demand([7], ["x"], 2)))
    assert result.links.id.tolist() == ["a", "b", "007"]


@pytest.mark.parametrize(
    ("delay", "attributes", "at_capacity"),
    [
        ("bpr", {"b": 0.5, "power": 0}, 3),
        ("bpr", {"b": 0.5, "power": 0.5}, 3),
        ("bpr", {"b": 0.15, "power": 4}, 2.3),
        ("polynomial", {"c1": 1, "c5": 2}, 5),
        ("conical", {"alpha": 6}, 4),
    ],
)
def test_delay_functions_agree_with_their_slopes_and_integrals(delay, attributes, at_capacity):
    network = tk.Network([1], [2], 2.0, 10.0, delay=delay, attributes=attributes)

    def time(flow):
        return network.time(np.array([flow]))[0]

    assert time(10.0) == pytest.approx(at_capacity)
    assert network.slope(np.array([13.0]))[0] == pytest.approx(
        (time(13.001) - time(12.999)) / 0.002
    )
    assert network.integral(np.array([13.0]))[0] == pytest.approx(quad(time, 0, 13)[0])


def test_a_wrong_slope_in_a_users_delay_function_is_refused():
    wrong = dataclasses.replace(BPR, name="mine", slope=lambda *a: 2 * BPR.slope(*a))
    with pytest.raises(tk.InputError, match="slope is not the derivative"):
        tk.Network([1], [2], 1.0, delay=wrong)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tk.Network([1], [2], -1), "free_flow_time is -1"),
        (lambda: tk.Network([1], [2], 1, np.nan), "capacity is nan"),
        (lambda: tk.Network([1], [2], 1, 0), "capacity is 0"),
        (lambda: tk.Network([1], [2], [1, 2]), "needs one value or 1"),
        (lambda: tk.Network([1, 2], [2, 1], 1, link_ids=[4, 4]), "already in use"),
        (lambda: tk.Network([1], [2], 1, delay="conical", attributes={"alpha": 1}), "above 1"),
        (lambda: tk.Network([1], [2], 1, delay="polynomial", attributes={"c9": 1}), "c1 to c8"),
        (lambda: tk.Demand([1], [2], -3), "from 1 to 2: the number of trips is -3"),
        (lambda: tk.Demand([1, 1], [2, 2], 3), "given twice"),
        (lambda: tk.Demand([1], [2], 3, function="linear"), "need a sensitivity"),
        (lambda: tk.UserClass("a", tk.Demand([1], [2], 3), value_of_time=0), "value_of_time"),
        (
            lambda: tk.Instance(tk.Network([1], [2], 1), tk.Demand([2], [1], 3)),
            r"\(3 trips\) has no route",
        ),
        (lambda: tk.Instance(tk.Network([1], [2], 1), tk.Demand([1], [5], 3)), "no node 5"),
        (lambda: tk.load("nine-nod"), "did you mean 'nine-node'"),
        (lambda: tk.load("city", parameters={"zone": 3}), "did you mean 'zones'"),
    ],
)
def test_faulty_data_is_refused(make, message):
    with pytest.raises(tk.InputError, match=message):
        make()


@pytest.mark.parametrize(("junctions", "zones"), [(4, 2), (7, 12), (150, 30)])
def test_generated_cities_are_seeded_connected_and_placed(junctions, zones):
    instance = city(junctions, zones, seed=3)
    assert checksum(instance) == checksum(city(junctions, zones, seed=3))
    assert checksum(instance) != checksum(city(junctions, zones, seed=4))
    assert instance.network.n_nodes == junctions + zones
    assert np.isfinite(instance.network.xy).all()
    assert tk.assign(instance).usable


def test_a_scenario_adds_classes_elasticity_and_a_problem():
    instance = tk.load(DATA / "town.toml", parameters={"demand_factor": 2})
    assert [(c.name, c.value_of_time, c.pce) for c in instance.classes] == [
        ("cars", 2, 1),
        ("trucks", 0.5, 2.5),
    ]
    assert [c.demand.trips.sum() for c in instance.classes] == pytest.approx([225.9, 25.1])
    assert instance.elastic
    assert instance.fixed_cost[2] == pytest.approx(0.5)
    assert tk.TollProblem(instance).space.names == ("3-4#2", "exits")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pce = 2.5", "pcee = 2.5", "line 20: unknown key 'pcee'; did you mean 'pce'"),
        ("share = 0.1", "share = -1", "line 18: classes.share is -1"),
        ("format = 1", "format = 2", "line 1: format 2"),
        ("[pricing]", "[pricing", "line 22: is not valid TOML"),
    ],
)
def test_scenario_faults_name_their_line(tmp_path, old, new, message):
    (tmp_path / "town.toml").write_text((DATA / "town.toml").read_text().replace(old, new))
    with pytest.raises(tk.InputError, match=message):
        tk.load(tmp_path / "town.toml")
