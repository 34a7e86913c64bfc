"""Options that the command line refuses, and what it prints without --json."""

import sys
from pathlib import Path

import pytest

import tollkit as tk
from tollkit.cli.app import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("assign pigou --set demand=1 --set demand=2", "--set sets demand twice"),
        ("price pigou --seed 1 --option seed=2", "seed is given in two places"),
        ("price grid-tolled --windows seven-eight", "--windows takes hours"),
        ("price pigou --method penalty --scheduler tcp://127.0.0.1:0", "applies to a search"),
        ("price pigou --method penalty --resume", "resume do not apply"),
        ("first-best bottleneck --max-toll 3", "dynamic first-best tolls are the marginal ones"),
        ("first-best pigou --links bounded.csv", "plain list of links, without max_toll"),
        ("pareto five-node --over links", "--over takes tolls or flows"),
        ("pareto four-node --over flows --max-toll 3", "does not apply to a front over flows"),
        ("sweep pigou --vary demand=1,2 --solve pareto", "--solve takes assign, price or design"),
        ("sweep pigou --vary demand=1,2 --solve assign --links 2", "do not apply to --solve"),
    ],
)
def test_a_refused_command_says_why_and_writes_nothing(cli, command, cause):
    Path("bounded.csv").write_text("id,max_toll\n2,1\n")
    out = [] if command.startswith("sweep") else ["--out", "out"]
    assert cause in cli(*command.split(), *out, status=2)
    assert not Path("out").exists()


def test_version(cli):
    assert cli("--version") == f"tollkit {tk.__version__}\n"


def test_instances_lists_parameters_and_what_is_downloaded(cli):
    lines = cli("instances").splitlines()
    pigou = next(k for k, line in enumerate(lines) if line.startswith("  pigou: "))
    assert lines[pigou + 1].split() == ["demand=1.0", "power=1"]
    folder = cli("instances", "--json")["public"]["SiouxFalls"]
    assert f"SiouxFalls {folder or 'not downloaded'}" in [" ".join(x.split()) for x in lines]


def test_a_mirror_needs_a_download(cli):
    assert "--mirror applies only" in cli("instances", "--mirror", "here", status=2)


def test_a_data_folder_that_is_missing_is_named(cli, monkeypatch):
    monkeypatch.setenv("TOLLKIT_DATA", "nowhere")
    assert "TOLLKIT_DATA is nowhere, which is not a folder" in cli("instances", status=2)


def test_convert_prints_the_files_that_it_wrote(cli):
    printed = cli("convert", "braess", "tables").splitlines()
    assert sorted(map(Path, printed)) == sorted(Path("tables").iterdir())


def test_equal_split_prices_are_shown_under_wardrop_routing_too(cli):
    command = "price braess --routing equal-split --booths 1 --option generations=2"
    text = cli(*command.split(), "--out", "out")
    line = next(line for line in text.splitlines() if "under Wardrop routing" in line)
    wardrop = tk.load_result("out").wardrop["total_travel_time"]
    assert float(line.split()[-1]) == pytest.approx(wardrop)


def test_a_long_table_is_cut_and_says_by_how_much(cli):
    lines = cli("first-best", "city", "--goal", "marginal", "--out", "out").splitlines()
    assert any("more" in line and "(see --out or --json)" in line for line in lines)
    assert len(lines) < 60 < len(tk.load_result("out").links)


def test_a_warning_goes_to_standard_error(monkeypatch, capsys):
    Path("links.csv").write_text("from,to,free_flow_time,capacity\n1,2,1,5\n1,2,inf,5\n")
    Path("demand.csv").write_text("origin,destination,demand\n1,2,3\n")
    monkeypatch.setattr(sys, "argv", ["tollkit", "assign", "."])
    with pytest.raises(SystemExit) as ending:
        main()
    said = capsys.readouterr()
    assert not ending.value.code
    assert "warning: " in said.err
    assert "links.csv, line 3" in said.err
    assert "warning: " not in said.out
