"""`check` reports what was read, and networks with no demand can be checked and converted."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import tollkit as tk
from tollkit.cli.app import app

TOWN = {
    "config": "long_length,speed\nkm,kph\n",
    "node": "node_id,zone_id,x_coord,y_coord,note\n1,7,0,0,a\n2,8,0.01,0,\n3,,0,0.01,\n4,,1,1,\n",
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,name\n"
    "1,1,2,false,1.2,60,2,900,High St\n2,2,3,true,1.6,400,1,20,\n3,3,1,true,1.2,30,0,900,\n",
    "demand": "o_zone_id,d_zone_id,volume\n7,8,100\n7,7,5\n",
    "notes": "x\n",
}


@pytest.fixture(autouse=True)
def _town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("town").mkdir()
    for name, text in TOWN.items():
        Path(f"town/{name}.csv").write_text(text)


def test_the_report(cli):
    found = cli("check", "town", "--json")
    assert found["files"]["not_read"] == ["notes.csv"]
    assert found["columns"][str(Path("town/link.csv"))]["ignored"] == ["name"]
    assert found["counts"] == {
        "nodes": 4,
        "links": 4,
        "closed_links": 1,
        "parallel_links": 0,
        "loops": 0,
        "zones": 2,
        "nodes_closed_to_through_traffic": 0,
        "total_length": pytest.approx(4),
        "classes": 1,
        "pairs": 1,
        "trips": 105,
        "trips_within_zones": 5,
    }
    assert list(found["connectivity"].values()) == [3, 2, 1, 0, 1, 0, 0]
    assert found["units"]["length"] == "km, by long_length in config.csv"
    assert [found["speeds"][k] for k in ("least", "greatest")] == pytest.approx([60, 400])
    said = "\n".join(found["warnings"])
    for remark in (
        "vdf_alpha is taken as 0.15",
        "lanes is 0",
        "km/h.*2-3 .400",
        "capacity.*2-3 .20",
    ):
        assert re.search(remark, said)
    text = cli("check", "town")
    assert text.startswith("town: can be solved")
    assert "volume (as demand)" in text


def test_faults_come_with_the_report():
    Path("town/demand.csv").write_text(TOWN["demand"] + "8,9,1\n")
    Path("town/link.csv").write_text(TOWN["link"].replace("400", ""))
    outcome = CliRunner().invoke(app, ["check", "town", "--json", "--out", "out"])
    found = json.loads(outcome.stdout)
    assert (outcome.exit_code, found["ok"], found["counts"]["links"]) == (2, False, 4)
    assert "line 3: has no free_speed" in found["faults"][0]
    assert "speeds" not in found
    assert Path(found["map"]).is_file()
    Path("town/link.csv").write_text("nothing\n")
    with pytest.raises(tk.InputError, match="expected a header"):
        tk.check("town")


def test_the_map_replaces_only_an_earlier_map(cli):
    for _ in range(2):
        assert "map.png" in cli("check", "town", "--out", "out")
    assert Path("out/map.png").read_bytes().startswith(b"\x89PNG")
    Path("out/map.png").write_bytes(Path("out/map.png").read_bytes().replace(b"IDAT", b"IDAX"))
    assert "would be overwritten" in cli("check", "town", "--out", "out", status=2)
    labels = [text.get_text() for text in tk.check("town").plot().legends[0].texts]
    assert len(labels) == 4


@pytest.mark.parametrize("name", ["pigou", "bottleneck", "region-small"])
def test_any_kind_of_instance_is_checked(cli, name):
    found = cli("check", name, "--json", "--out", "out")
    assert found["ok"]
    assert found["counts"]["links"] == tk.load(name).network.n_links
    assert (found["map"] is None) == (tk.load(name).network.xy is None)


def test_tntp_speeds_need_a_unit_of_length(data):
    found = tk.check(data("Chicago-Sketch"), length_unit="mi")
    assert found.facts["speeds"]["median"] == pytest.approx(73, abs=1)
    said = tk.check(data("SiouxFalls"), length_unit="ft").warnings
    assert "--length-unit" in said[0]


@pytest.mark.filterwarnings("ignore::tollkit.InputWarning")
@pytest.mark.parametrize(("target", "to"), [("out", "csv"), ("out", "gmns"), ("out.xlsx", None)])
def test_a_network_with_no_demand_keeps_its_zones(target, to):
    expected = tk.assign(tk.load("town")).total_travel_time
    Path("town/demand.csv").rename("trips.csv")
    assert str(tk.check("town")).startswith("town: needs a demand")
    assert tk.instances.load_network("town").n_links == 4
    with pytest.warns(tk.InputWarning, match="only the network is written"):
        tk.convert("town", target, to)
    assert tk.assign(tk.load(target, demand="trips.csv")).total_travel_time == expected


@pytest.mark.filterwarnings("ignore::tollkit.InputWarning")
def test_other_formats_of_a_network_with_no_demand():
    Path("town/demand.csv").unlink()
    with pytest.warns(tk.InputWarning, match="TNTP files have no zone ids"):
        tk.convert("town", "out", "tntp")
    assert tk.instances.load_network("out").n_links == 4
    assert tk.convert("out", "roads.geojson")[0].is_file()
    with pytest.raises(tk.InputError, match="an OMX file holds a demand"):
        tk.convert("town", "out.omx")


def test_a_gmns_export_has_the_columns_that_other_programs_need():
    town = tk.load("nine-node")
    tk.convert(town, "out", "gmns")
    link = pd.read_csv("out/link.csv")
    assert (60 * link.length / link.free_speed).tolist() == pytest.approx(link.VDF_fftt1.tolist())
    assert (link.capacity * link.lanes).tolist() == link.VDF_cap1.tolist()
    odd = town.network.replace(attributes={"directed": 0, "lanes": 2})
    with pytest.warns(tk.InputWarning, match="attribute (directed|lanes) is not written"):
        tk.convert(town.replace(network=odd), "odd", "gmns")
    assert tk.load("odd").network.capacity.tolist() == town.network.capacity.tolist()


def test_a_region_is_checked_under_its_own_name(cli):
    assert cli("check", "region-small").startswith("region-small")
