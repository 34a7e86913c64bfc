"""Certificates catch wrong flows, and `verify` catches wrong folders."""

import json
import shutil

import numpy as np
import pytest
from scipy.sparse import csr_array

import tollkit as tk
from tollkit.models import Flows
from tollkit.solvers import certify

from support import DATA, random_instance


def flows(rows, demand):
    return Flows(csr_array(np.array(rows, dtype=float)), np.array(demand, dtype=float))


def test_the_gap_matches_a_closed_form():
    # Half of Pigou's trips pay 1 and half pay 0.5, where all could pay 0.5.
    assert certify(tk.load("pigou"), flows([[0.5, 0.5]], [1])).relative_gap == pytest.approx(0.5)
    assert certify(tk.load("pigou"), flows([[0.5, 0.5]], [1]), system_optimum=True).holds(1e-15)


@pytest.mark.parametrize("row", [[0, 0.9], [-0.1, 1.1]])
def test_lost_and_negative_flow_is_caught(row):
    assert certify(tk.load("pigou"), flows([row], [1])).flow_conservation == pytest.approx(0.1)


def test_dropped_trips_are_caught():
    assert certify(tk.load("pigou"), flows([[0, 0.9]], [0.9])).demand_residual == pytest.approx(0.1)


def test_flow_through_a_zone_is_caught():
    network = tk.Network([1, 2, 1], [2, 3, 3], [1, 1, 2], 100, no_through=[2])
    instance = tk.Instance(network, tk.Demand([1], [3], 5))
    assert certify(instance, flows([[5, 5, 0]], [5])).flow_conservation == 1


@pytest.mark.parametrize("elastic", [None, "linear", "exponential"])
def test_the_bound_of_unconverged_flows_is_valid(elastic):
    instance = random_instance(1, elastic=elastic)
    rough, tight = tk.assign(instance, gap=0.05), tk.assign(instance, gap=1e-13)
    assert rough.bound < tight.objective < rough.objective


@pytest.fixture
def saved(tmp_path, nine_node):
    tk.solve(tk.TollProblem(nine_node, ["5-7", "2-5"]), starts=2).save(tmp_path)
    return tmp_path


def test_a_saved_result_loads_whole(tmp_path):
    problem = tk.TollProblem(
        random_instance(0, elastic="linear", classes=2), [1], groups={"g": [2, 3]}
    )
    result = tk.solve(problem, starts=1)
    result.save(tmp_path)
    loaded = tk.load_result(tmp_path)
    assert (
        loaded.to_dict() == result.to_dict() == json.loads((tmp_path / "result.json").read_text())
    )
    assert loaded.od.equals(result.od)
    assert tk.verify(tmp_path)
    assert tk.verify(result)


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.update(objective=r["objective"] * 0.999),
        lambda r: r.update(revenue=0),
        lambda r: r.update(bound=r["objective"]),
        lambda r: r.update(guarantee="global"),
        lambda r: r["links"][5].update(toll=1.0),
        lambda r: r["links"][0].update(flow=r["links"][0]["flow"] + 0.01),
        lambda r: r["links"].pop(),
    ],
)
def test_verify_fails_an_edited_summary(saved, cli, change):
    assert "verified" in cli("verify", saved)
    record = json.loads((saved / "result.json").read_text())
    change(record)
    (saved / "result.json").write_text(json.dumps(record))
    assert "result.json gives" in cli("verify", saved, status=1)


def test_verify_fails_an_edited_table(saved, cli):
    table = saved / "links.csv"
    table.write_text(table.read_text().replace(",0.0\n", ",0.5\n", 1))
    assert "links.csv was changed" in cli("verify", saved, "--json", status=1)["faults"][0]


@pytest.mark.parametrize(
    ("name", "fault"), [("solution/flow", "conservation"), ("solution/design", "gap")]
)
def test_verify_fails_an_edited_solution(saved, name, fault):
    with np.load(saved / "solution.npz") as file:
        arrays = dict(file)
    np.savez(saved / "solution.npz", **(arrays | {name: arrays[name] * 0.9}))
    assert fault in " ".join(tk.verify(saved).faults)


def test_a_damaged_folder_is_bad_input(saved, cli):
    archive = saved / "solution.npz"
    archive.write_bytes(archive.read_bytes()[:500])
    assert "damaged" in cli("verify", saved, status=2)
    assert "result.json" in cli("verify", saved / "nowhere", status=2)


def test_saving_replaces_a_result_but_no_other_file(saved, nine_node):
    (saved / "notes.txt").write_text("mine")
    tk.assign(nine_node).save(saved)
    assert not (saved / "design.csv").exists()
    assert tk.verify(saved)
    (saved / "design.csv").write_text("mine")
    before = {path: path.read_bytes() for path in saved.iterdir()}
    with pytest.raises(tk.InputError, match=r"design\.csv would be overwritten"):
        tk.solve(tk.TollProblem(nine_node)).save(saved)
    assert {path: path.read_bytes() for path in saved.iterdir()} == before


@pytest.mark.parametrize("sample", sorted((DATA / "results").glob("*")), ids=lambda path: path.name)
def test_stored_samples_of_each_format_still_open(sample, tmp_path):
    assert tk.verify(sample).faults == ()
    shutil.copytree(sample, tmp_path / "copy")
    tk.load_result(sample).save(tmp_path / "copy")
    assert tk.verify(tmp_path / "copy")


def test_flow_that_wanders_over_every_link_is_certified_by_its_whole_detour():
    """A walk on a ring, either way at each node, takes k (n - k) links to get k links on."""
    size, ahead = 400, 150
    nodes = np.arange(size)
    tail, head = np.tile(nodes, 2), np.concatenate([(nodes + 1) % size, (nodes - 1) % size])
    network = tk.Network(tail, head, 1.0, attributes={"b": 0.0})
    instance = tk.Instance(network, tk.Demand([ahead], [0], 1.0))
    visits = 2 * np.minimum(nodes, ahead) * (size - np.maximum(nodes, ahead)) / size
    found = certify(instance, flows([visits[tail] / 2], [1.0]))
    assert found.flow_conservation < 1e-9
    assert found.pair_gap == pytest.approx(size - ahead - 1, rel=1e-3)
