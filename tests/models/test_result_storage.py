"""Folders of results and checkpoints: what is refused, and what `verify` finds in them."""

import dataclasses

import numpy as np
import pytest

import tollkit as tk


@pytest.fixture(scope="module")
def priced():
    return tk.solve(tk.TollProblem(tk.load("braess"), [4], max_toll=20, step=10))


@pytest.mark.parametrize("name", ["result.json", "links.csv", "../notes.txt"])
def test_an_attachment_takes_no_place_but_its_own(priced, tmp_path, name):
    with pytest.raises(tk.InputError, match="an attachment cannot be named"):
        priced.save(tmp_path / "out", attachments={name: b"notes"})
    assert not list(tmp_path.iterdir())


def test_a_file_is_no_folder_for_a_result(priced, tmp_path):
    (file := tmp_path / "notes").write_text("mine")
    with pytest.raises(tk.InputError, match="out: cannot be written to: Not a directory"):
        priced.save(file / "out")
    assert file.read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "is not valid JSON"), ("[]", "is not a result"), ('{"format": 2}', "upgrade tollkit")],
)
def test_a_damaged_summary_is_named(priced, cli, tmp_path, text, cause):
    priced.save(tmp_path)
    (tmp_path / "result.json").write_text(text)
    message = cli("verify", tmp_path, status=2)
    assert "result.json: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda r: {"guarantee": "best"}, "there is no guarantee 'best'"),
        (lambda r: {"provenance": {**r.provenance, "instance_checksum": ""}}, "not the one that"),
        (lambda r: {"solution": {**r.solution, "design": np.ones(2)}}, "does not fit its problem"),
    ],
)
def test_verify_finds_a_changed_result(priced, change, fault):
    assert tk.verify(priced)
    assert fault in " ".join(tk.verify(dataclasses.replace(priced, **change(priced))).faults)


def test_a_result_lists_its_tables_and_figures(priced):
    assert {"links", "total_travel_time"} <= set(dir(priced))
    with pytest.raises(tk.InputError, match="did you mean 'links'"):
        priced.table("link")
    with pytest.raises(tk.InputError, match="did you mean 'tolls'"):
        tk.plot(priced, "toll")


def test_a_result_converts_to_its_instance(priced, tmp_path):
    with pytest.raises(tk.InputError, match="apply only to an instance that is read here"):
        tk.convert(priced, tmp_path / "out", parameters={"demand": 3})
    tk.convert(priced, tmp_path / "out")
    assert tk.assign(tk.load(tmp_path / "out")).total_travel_time == pytest.approx(552)


def test_a_result_without_a_solution_has_no_plot_or_map(priced, tmp_path):
    failed = tk.solve(priced.problem, lambda evaluator: None)
    with pytest.raises(tk.InputError, match=r"nothing to plot.*failed"):
        tk.plot(failed)
    with pytest.raises(tk.InputError, match="has no links: its status is failed"):
        tk.convert(failed, tmp_path / "map.geojson")
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_overwrites_no_other_file(priced, tmp_path):
    np.savez(file := tmp_path / "mine.npz", numbers=[1, 2])
    before = file.read_bytes()
    with pytest.raises(tk.InputError, match=r"mine\.npz would be overwritten"):
        tk.solve(priced.problem, checkpoint=file)
    assert file.read_bytes() == before
