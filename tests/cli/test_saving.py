"""Saving harms no input and no earlier result, and is all or nothing."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tollkit as tk
from tollkit.models.results.guard import TABLES

from support import DATA

LINKS = "from,to,free_flow_time,capacity\n1,2,5,900\n"
TRIPS = "origin,destination,demand\n1,2,1200\n"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(tk, "solve", lambda *_, **__: pytest.fail("the solve was started"))


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)


@pytest.mark.parametrize(
    ("files", "source", "cause"),
    [
        ({"Links": LINKS, "Demand": TRIPS}, ".", "Links.csv would be overwritten"),
        ({"link": LINKS, "demand": TRIPS}, ".", "links.csv would be read in place of link.csv"),
        (
            {"roads": LINKS, "TRIPS": TRIPS},
            "roads.csv",
            "od.csv would be read in place of TRIPS.csv",
        ),
        ({"roads": LINKS, "demand": TRIPS, "HISTORY": "x"}, "roads.csv", "HISTORY.csv would be"),
    ],
)
def test_a_result_neither_replaces_nor_shadows_an_input(cli, files, source, cause, request):
    write(**files)
    result, before = tk.assign(tk.load(source)), contents()
    with pytest.raises(tk.InputError, match=cause):
        result.save(".")
    request.getfixturevalue("no_solve")
    assert cause in cli("assign", source, "--out", ".", status=2)
    assert contents() == before


def test_a_result_among_the_inputs_is_not_read_as_one(cli):
    write(roads=LINKS, demand=TRIPS)
    for _ in range(2):
        cli("assign", "roads.csv", "--set", "demand_factor=2", "--out", ".")
    Path("demand.csv").rename("trips.csv")
    assert tk.load("roads.csv").pairs.trips.tolist() == [1200]
    Path("trips.csv").unlink()
    write(links=LINKS, od=TRIPS.replace("1200", "7"))
    assert tk.load(".").pairs.trips.tolist() == [7]


def test_an_earlier_result_that_is_an_input_is_not_replaced(cli):
    cli("price", "nine-node", "--links", "5-7", "--out", "run")
    before = contents()
    said = cli("assign", "nine-node", "--tolls", "run/links.csv", "--out", "run", status=2)
    assert "links.csv is an input" in said
    with pytest.warns(tk.InputWarning):
        again = tk.assign(tk.load("nine-node", demand="run/od.csv"))
    with pytest.raises(tk.InputError, match=r"od\.csv is an input"):
        again.save("run")
    assert contents() == before


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize("out", ["file", "file/below", "x" * 300, "taken"])
def test_an_unusable_folder_is_found_before_the_solve(cli, out):
    Path("file").touch()
    Path("taken/tolls.png").mkdir(parents=True)
    assert out in cli("price", "nine-node", "--out", out, status=2)


@pytest.mark.parametrize("folder", sorted((DATA / "results").iterdir()), ids=lambda p: p.name)
def test_every_table_of_a_result_is_looked_for_beforehand(folder):
    result = tk.load_result(folder)
    problem = getattr(result.problem, "base", result.problem)
    assert result.tables.keys() <= {*TABLES[problem.kind].split(), "front", "trace", "evaluated"}


@pytest.mark.parametrize("fault", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
def test_a_save_that_fails_at_any_step_changes_nothing(nine_node, monkeypatch, fault):
    tk.solve(tk.TollProblem(nine_node, ["5-7"])).save("run")
    second, before, replace = tk.assign(nine_node), contents(), Path.replace
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    moves = []

    def locked(source, target):
        if (source, target) not in moves:
            moves.append((source, target))
        if moves.index((source, target)) == step:
            raise fault
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    for step in range(100):
        moves.clear()
        try:
            second.save("run")
            break
        except (tk.InputError, KeyboardInterrupt):
            assert contents() == before, step
    assert step > 2 * len(before)
    assert tk.verify("run")
    names = {"links.csv", "od.csv", "history.csv", "result.json", "solution.npz"}
    assert {path.name for path in contents()} == names


def test_a_failed_first_save_leaves_no_folder(nine_node, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(tk.InputError, match="No space left"):
        tk.assign(nine_node).save("new/run")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("earlier", [None, *sorted((DATA / "results").iterdir())])
def test_an_edited_summary_is_spared_and_an_untouched_one_is_replaced(nine_node, earlier):
    result, path = tk.assign(nine_node), Path("run/result.json")
    shutil.copytree(earlier, "run") if earlier else result.save("run")
    saved = path.read_bytes()
    for change in ({"my_note": 1}, {"status": "mine"}):
        path.write_text(json.dumps(json.loads(saved) | change, indent=1) + "\n")
        with pytest.raises(tk.InputError, match=r"result\.json would be overwritten"):
            result.save("run")
    path.write_bytes(saved)
    result.save("run")
    assert tk.verify("run")


def test_a_conversion_neither_replaces_nor_shadows():
    write(Link=LINKS, trips=TRIPS)
    before = contents()
    for target, to, cause in (
        (".", "gmns", "Link.csv would be overwritten"),
        (".", "csv", "in place of Link.csv"),
        ("demand.omx", None, "in place of trips.csv"),
    ):
        with pytest.raises(tk.InputError, match=cause):
            tk.convert(".", target, to)
    assert contents() == before


def test_files_that_systems_hide_are_passed_over_and_names_suit_windows():
    town = tk.load(DATA / "town_net.tntp", toll_weight=0).replace(name='a:b*"c"')
    assert tk.convert(town, "out", "tntp")[0].name == "a_b__c__net.tntp"
    Path("out/._a_net.tntp").write_bytes(b"\0\5\26\7")
    assert tk.load("out", toll_weight=0).network.n_links == town.network.n_links


def test_output_survives_any_encoding():
    Path("Łódź").mkdir()
    write(**{"Łódź/links": LINKS, "Łódź/demand": TRIPS})
    command = [sys.executable, "-m", "tollkit", "check", "Łódź"]
    ran = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (ran.returncode, ran.stdout[:18]) == (0, rb"\u0141\xf3d\u017a:")


def test_verify_says_how_many_boxes_it_bounded_again(cli, tmp_path):
    cli("price", "nine-node-1", "--method", "global", "--solver", "native", "--out", tmp_path)
    every = cli("verify", tmp_path, "--boxes", "all", "--json")["boxes"]
    assert 2 <= tk.verify(tmp_path, boxes=2).boxes < every
    assert f"bounded again: {every}" in cli("verify", tmp_path, "--boxes", "all")
