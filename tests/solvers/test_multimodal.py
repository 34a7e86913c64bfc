"""Road, transit and park-and-ride."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

import tollkit as tk

LINE = {"stops": ["A", "B"], "lengths": [10], "fare": 1.0}


def corridor(**behaviour):
    """A road 1-2-3. Two lines share the stops A and B, and A has a site at node 2."""
    network = tk.Network([1, 2], [2, 3], [5, 15], [800, 500], attributes={"length": [4, 10]})
    return tk.MultimodalInstance(
        tk.Instance(network, [tk.UserClass("all", tk.Demand([1], [3], 1000), 0.25)]),
        stops=[{"id": "A"}, {"id": "B"}],
        lines=[
            {"id": "one", "run_times": [12], "frequencies": [4], **LINE},
            {"id": "two", "run_times": [12], "frequencies": [2], **LINE},
        ],
        access=[{"zone": 1, "stop": "A", "minutes": 14}, {"zone": 3, "stop": "B", "minutes": 3}],
        sites=[{"id": "P", "stop": "A", "node": 2, "minutes": 2, "fee": 0.5}],
        zones=[{"zone": 3, "parking_fee": 2.0, "parking_space": 10}],
        chains=[{"access": "walk"}, {"access": "drive", "penalty": 3}],
        behaviour={"mode_scale": 0.05, "chain_scale": 0.1, "wait_weight": 1.0} | behaviour,
    )


@pytest.fixture(scope="module")
def small():
    return tk.load("region-small")


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_a_corridor_worked_out_on_paper(solver):
    def shares(car, parked):
        first = 5 * (1 + 0.15 * ((car + parked) / 800) ** 4)
        driving = first + 15 * (1 + 0.15 * (car / 500) ** 4) + 2 / 0.25
        ride = 0.5 * 60 / (4 + 2) + 12 + 1 / 0.25 + 3
        weights = np.exp(-0.1 * np.array([14 + ride, first + 2 + 0.5 / 0.25 + 3 + ride]))
        by_car = 1000 / (1 + np.exp(0.05 * (driving + np.log(weights.sum()) / 0.1)))
        return np.array([by_car, (1000 - by_car) * weights[1] / weights.sum()])

    car, parked = fsolve(lambda x: shares(*x) - x, [500, 200], xtol=1e-12)
    result = tk.assign(corridor(), solver=solver)
    assert result.usable
    assert result.modes.trips.tolist() == pytest.approx([car, 1000 - car - parked, parked], 1e-5)
    assert result.links.flow.tolist() == pytest.approx([car + parked, car], 1e-5)
    assert result.lines.boardings.tolist() == pytest.approx(
        (1000 - car) * np.array([4, 2]) / 6, 1e-5
    )
    assert result.parking_space == pytest.approx(10 * car, 1e-5)


def test_without_transit_it_is_the_road_equilibrium(nine_node):
    result = tk.assign(tk.MultimodalInstance(nine_node), gap=1e-10)
    assert result.links.flow.to_numpy() == pytest.approx(tk.assign(nine_node).flows.link, abs=1e-5)
    assert result.mode_shares["car"] == pytest.approx(1)


def test_sharp_logits_do_not_overflow():
    result = tk.assign(corridor(mode_scale=2, chain_scale=50, route_scale=100))
    assert result.usable
    assert result.modes.trips.sum() == pytest.approx(1000)


def test_trips_are_conserved_and_both_lower_levels_agree(small):
    design = {name: options[-1] for name, options in small.decisions.items()}
    ours, theirs = (tk.assign(small, design=design, solver=s) for s in ("native", "clarabel"))
    assert ours.usable
    assert theirs.usable
    trips = ours.od.drop(columns=["origin", "destination"])
    assert trips.sum(axis=1).to_numpy() == pytest.approx(small.road.pairs.trips)
    assert ours.sites.cars.sum() == pytest.approx(trips["drive-walk"].sum())
    assert theirs.modes.share.to_numpy() == pytest.approx(ours.modes.share.to_numpy(), abs=1e-5)
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-5)


def test_a_pair_that_transit_does_not_reach_drives():
    result = tk.assign(corridor().replace(access=[{"zone": 1, "stop": "A", "minutes": 14}]))
    assert result.usable
    assert result.mode_shares["car"] == 1


@pytest.mark.parametrize("method", ["de", "pattern", "brkga"])
def test_every_search_keeps_to_the_budget_and_the_rules(small, method):
    result = tk.solve(tk.MultimodalProblem(small, budget=2500), method, evaluations=60)
    assert result.usable
    assert result.evaluations <= 60
    assert result.operating_cost <= tk.assign(small).operating_cost + 2500
    assert tk.assign(small, design=result.chosen).objective == pytest.approx(result.objective, 1e-5)


def test_a_site_needs_its_station(small):
    with pytest.raises(tk.InputError, match="leaves closed"):
        tk.assign(small, design={"site:P1": "open"})


@pytest.mark.parametrize(
    ("command", "plot"),
    [
        (["assign"], "lines"),
        (["price", "--evaluations", 30, "--links", "30,31", "--max-toll", 3], "modes"),
        (["pareto", "--method", "eps-nsga2", "--evaluations", 40], "measures"),
    ],
)
def test_each_command_saves_a_result_that_verifies(cli, tmp_path, command, plot):
    cli(command[0], "region-small", *command[1:], "--out", tmp_path)
    assert tk.verify(tmp_path).faults == ()
    assert (tmp_path / f"{plot}.png").exists()


def test_tables_describe_an_instance_and_faults_name_their_line(tmp_path):
    files = {
        "stops": "id\nA\nB\n",
        "lines": "id,stops,run_times,lengths,frequencies\nbus,A B,9,5,4 8\n",
        "access": "zone,stop,minutes\n1,A,4\n3,B,2\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    keys = "".join(f'{name} = "{name}.csv"\n' for name in files)
    scenario = tmp_path / "town.toml"
    scenario.write_text(f'network = "nine-node"\n[multimodal]\nvalue_of_time = 0.2\n{keys}')
    assert tk.load(scenario).decisions == {"frequency:bus": (4, 8)}
    (tmp_path / "access.csv").write_text("zone,stop,minutes\n1,A,4\n3,C,2\n")
    with pytest.raises(tk.InputError, match=r"access.csv, line 3: there is no stop C"):
        tk.load(scenario)


def test_the_example_reads_mandls_network(data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["mandl.py", str(data("mandl"))])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/mandl.py"), run_name="__main__")
    assert "frequency:1" in capsys.readouterr().out
