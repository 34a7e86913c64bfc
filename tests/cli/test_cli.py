"""The command line's contract."""

import json
import subprocess
import sys

import pytest

from support import DATA

FIELDS = {
    *("format", "status", "guarantee", "objective", "bound", "relative_gap", "total_travel_time"),
    *("beckmann", "revenue", "links", "seconds", "evaluations", "provenance"),
}


@pytest.mark.parametrize("command", ["assign", "price"])
def test_json_and_folder_hold_the_same_fields(cli, tmp_path, command):
    result = cli(command, "nine-node", "--json", "--out", tmp_path)
    assert result.keys() >= FIELDS
    assert list(result["links"][0]) == ["id", "from", "to", "flow", "time", "toll"]
    assert result["provenance"].keys() >= {"method", "solver", "options", "seed", "versions"}
    assert json.loads((tmp_path / "result.json").read_text()) == result
    assert len((tmp_path / "links.csv").read_text().splitlines()) == 19
    assert {path.read_bytes()[:4] for path in tmp_path.glob("*.png")} == {b"\x89PNG"}
    assert cli("verify", tmp_path, "--json")["ok"]


def test_price_prints_the_gain_and_where_things_are(cli, tmp_path):
    text = cli("price", DATA / "town_net.tntp", "--links", "2,3", "--out", tmp_path)
    for words in ("Untolled", "Tolled", "System optimum", "100.00%", "links.csv", "tolls.png"):
        assert words in text


def test_the_tolls_of_one_run_feed_another(cli, tmp_path):
    priced = cli("price", DATA / "town.toml", "--json", "--out", tmp_path)
    again = cli("assign", DATA / "town.toml", "--tolls", tmp_path / "links.csv", "--json")
    assert again["net_benefit"] == pytest.approx(priced["objective"])


@pytest.mark.parametrize(
    "content",
    [
        b"from,to,toll\n5,7,8.5\n",
        b"id,toll\n6,8.5",
        "Tolls for 2030\r\n\r\nTo;From ;Toll (min)\r\n7.0;5.0;8,5\r\n;;\r\n".encode("utf-16"),
    ],
)
def test_toll_tables_are_read_as_people_save_them(cli, tmp_path, content):
    (tmp_path / "tolls.csv").write_bytes(content)
    links = cli("assign", "nine-node", "--tolls", tmp_path / "tolls.csv", "--json")["links"]
    assert {link["id"]: link["toll"] for link in links if link["toll"]} == {6: 8.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,toll\n5,7,1\n5,8,1\n", "line 3: unknown link 5-8"),
        ("from,to,toll\n5,7,nan\n", "line 2: toll is 'nan'"),
        ("from,to,toll\n5,7,1\n5,7,2\n", "line 3: link 5-7 is listed twice"),
        ("from,to,toll\n5,7,1,5\n", "line 2: has 4 cells"),
        ('from,to,toll\n5,7,"1,500"\n', "decimals or thousands"),
        ("5,7,1\n", "expected a header"),
        ("from,to,toll\n5,6,-10\n6,5,-4\n", "the cycle 5-6, 6-5 a negative cost"),
    ],
)
def test_faulty_tolls_are_refused(cli, tmp_path, content, message):
    (tmp_path / "tolls.csv").write_text(content)
    said = cli("assign", "nine-node", "--tolls", tmp_path / "tolls.csv", status=2)
    assert message in said
    assert "tolls.csv" in said


def test_a_candidates_file_gives_groups_and_bounds(cli, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,group,max_toll\n5,7,,2\n7,3,exit,1\n7,4,exit,1\n")
    links = cli("price", "nine-node", "--links", tmp_path / "links.csv", "--json")["links"]
    assert links[5]["toll"] == 2
    assert links[10]["toll"] == links[11]["toll"] <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assign nine-node --seed 1", "No such option"),
        ("assign nine-node --gap 0", "gap must be"),
        ("assign nine-node --gap nan", "gap must be"),
        ("assign nine-node --threads 0", "threads must be"),
        ("assign nine-node --time-limit -1", "time_limit must be"),
        ("assign nine-node --distance-weight 1", "'length'"),
        ("assign nine-node --set demand_factor", "NAME=VALUE"),
        ("assign braess --set demand=lots", "must hold numbers"),
        ("assign missing_net.tntp", "no such file"),
        ("price nine-node --links 1-9", "unknown link 1-9"),
        ("price nine-node --method gradiant", "did you mean 'gradient'"),
        ("price nine-node --method gradient --solver highs", "runs on solver native"),
        ("price nine-node --max-toll -1", "bounds 0 to -1"),
        ("price nine-node --seed -1", "seed must be"),
        ("price nine-node --option progress=1", "unknown option"),
        ("instances Atlantis", "unknown public network"),
    ],
)
def test_bad_usage_exits_with_2(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2)


def test_an_equilibrium_short_of_its_gap_exits_with_1(cli):
    assert cli("assign", "city", "--time-limit", "1e-9", "--json", status=1)["status"] == "limit"


def test_set_changes_a_parameter(cli):
    assert cli("assign", "braess", "--set", "demand=1", "--json")["total_travel_time"] == 31


def test_a_folder_with_someone_elses_file_is_refused_before_solving(cli, tmp_path):
    (tmp_path / "links.csv").write_text("mine")
    assert "would be overwritten" in cli("price", "nine-node", "--out", tmp_path, status=2)
    assert (tmp_path / "links.csv").read_text() == "mine"


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "tollkit", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "price" in outcome.stdout
    assert "numpy" not in outcome.stderr
