"""Tables, workbooks, GMNS, OMX, DataFrames, graphs and GeoJSON."""

import json
import random
import shutil
import warnings

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.instances import from_frames, from_networkx, to_frames, to_networkx

BECKMANN = 4231335.28710744
TARGETS = [("out", "csv"), ("out", "gmns"), ("out", "tntp"), ("out.xlsx", None)]
LINKS = "from,to,free_flow_time,capacity\na,b,2,10\nb,a,3,10\nb,c,4,10\n"


@pytest.fixture(scope="module")
def town():
    """It has zones that carry no through traffic, and demand that differs by direction."""
    city = tk.instances.city(16, 4)
    demand = city.classes[0].demand
    trips = demand.trips * (1 + (demand.origins > demand.destinations))
    return city.replace(demand=tk.Demand(demand.origins, demand.destinations, trips), name="town")


@pytest.fixture
def folder(tmp_path):
    def write(**tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def flows(instance):
    links = tk.assign(instance).links
    return {(str(a), str(b)): flow for a, b, flow in links[["from", "to", "flow"]].to_numpy(object)}


@pytest.mark.parametrize(("name", "to"), TARGETS)
def test_a_round_trip_keeps_the_equilibrium(town, tmp_path, name, to):
    tk.convert(town, tmp_path / name, to)
    assert flows(tk.load(tmp_path / name)) == pytest.approx(flows(town), abs=1e-3)
    with pytest.raises(tk.InputError, match="would be overwritten"):
        tk.convert(town, tmp_path / name, to)


@pytest.mark.parametrize(("name", "to"), TARGETS)
def test_sioux_falls_in_each_format(cli, data, tmp_path, name, to):
    cli("convert", data("SiouxFalls"), tmp_path / name, *(["--to", to] if to else []))
    assert cli("assign", tmp_path / name, "--json")["beckmann"] == pytest.approx(BECKMANN, 1e-10)


def test_public_gmns_and_omx_files(data):
    with pytest.warns(tk.InputWarning, match="one-way"):
        gmns = tk.load(data("gmns/Sioux_Falls"))
    for instance in (gmns, tk.load(data("SiouxFalls"), demand=data("omx/SiouxFalls.omx"))):
        assert tk.assign(instance).beckmann == pytest.approx(BECKMANN, 1e-10)


def test_frames_and_graphs_keep_the_equilibrium(town):
    expected = pytest.approx(flows(town), abs=1e-3)
    assert flows(from_frames(**to_frames(town))) == expected
    assert flows(from_networkx(to_networkx(town))) == expected
    links, demand, nodes = to_frames(town).values()
    matrix = demand.pivot(index="origin", columns="destination", values="demand")
    assert flows(from_frames(links, matrix.iloc[::-1], nodes)) == expected


def test_an_undirected_graph_with_string_ids():
    graph = nx.Graph([("Ås", "=Bo", {"free_flow_time": 2, "capacity": 5, "id": "x"})])
    found = flows(from_networkx(graph, {("=Bo", "Ås"): 3}))
    assert found == {("Ås", "=Bo"): 0, ("=Bo", "Ås"): 3}


def test_omx_goes_by_zone_id_and_never_by_position(town, tmp_path):
    path = tmp_path / "trips.omx"
    tk.convert(town, path)
    tk.convert(town, tmp_path / "town")
    with h5py.File(path, "r+") as file:
        file["data/demand"][:] = file["data/demand"][:][::-1, ::-1]
        file["lookup/zone"][:] = file["lookup/zone"][:][::-1]
        file["data/other"] = np.ones((4, 4))
    with pytest.raises(tk.InputError, match=r"more than one matrix \(demand, other\)"):
        tk.load(tmp_path / "town", demand=path)
    assert flows(tk.load(tmp_path / "town", demand=f"{path}#demand")) == pytest.approx(flows(town))
    with h5py.File(path, "r+") as file:
        del file["lookup"]
    with pytest.raises(tk.InputError, match="no lookup of zone ids"):
        tk.load(tmp_path / "town", demand=f"{path}#demand")


def test_gmns_follows_its_specification(folder):
    path = folder(
        config="long_length,speed\nmeters,kph\n",
        node="node_id,zone_id\n10,1\n20,2\n30,2\n",
        link="link_id,from_node_id,to_node_id,directed,dir_flag,length,free_speed,lanes,capacity\n"
        "1,20,10,false,0,2000,60,3,900\n2,30,20,true,-1,500,30,,700\n",
        demand="o_zone_id,d_zone_id,volume\n1,2,50\n",
    )
    with pytest.warns(tk.InputWarning) as said:
        links = tk.assign(instance := tk.load(path)).links
    assert "lanes is taken as 1 on 1 links" in " ".join(str(notice.message) for notice in said)
    assert instance.network.free_flow_time[:3].tolist() == pytest.approx([2, 1, 2])
    assert instance.network.capacity[:3].tolist() == [2700, 700, 2700]
    assert links.flow[:3].tolist() == [0, 0, 50]


@pytest.mark.parametrize(
    "demand",
    [
        "Trips in 2020\n\n Destination ;Origin;Trips\nc;a;1,5\n\na;b;7\n",
        ",c,a,b\nb,0,7,0\na,1.5,,0\nc,0,0,0\n",
    ],
)
def test_demand_as_people_save_it(folder, demand):
    found = flows(tk.load(folder(links=LINKS, demand=demand)))
    assert found == {("a", "b"): 1.5, ("b", "a"): 7, ("b", "c"): 1.5}


def test_all_faults_of_a_demand_are_named_at_once(folder):
    path = folder(links=LINKS, demand="origin,destination,demand\na,b,1\na,b,2\nc,a,1\na,z,1\n")
    with pytest.raises(tk.InputError, match=r"(?s)line 3.*twice.*line 5.*z") as error:
        tk.load(path)
    assert "line 4" in str(error.value)


def test_a_link_of_infinite_time_is_closed_with_a_warning(folder):
    path = folder(links=LINKS + "a,c,inf,10\n", demand="origin,destination,demand\na,c,1\n")
    with pytest.warns(tk.InputWarning, match="closed.*line 5"):
        assert flows(tk.load(path))["a", "c"] == 0


def test_a_result_becomes_geojson(cli, town, tmp_path):
    result = tk.assign(town)
    result.save(tmp_path / "run")
    cli("convert", tmp_path / "run", tmp_path / "run.geojson")
    features = json.loads((tmp_path / "run.geojson").read_text())["features"]
    assert [feature["properties"]["flow"] for feature in features] == result.links.flow.tolist()
    assert (
        features[0]["geometry"]["coordinates"][0] == town.network.xy[town.network.tail[0]].tolist()
    )


def test_a_matrix_past_the_limit_is_refused_unread(folder):
    path = folder(links=LINKS)
    with h5py.File(path / "demand.omx", "w") as file:
        file.create_dataset("data/trips", (10**9, 10**9), "f8", chunks=(10, 10))
    with pytest.raises(tk.InputError, match="the limit is 20,000; merge zones"):
        tk.load(path)


def test_a_workbook_holds_no_formula(tmp_path):
    links = pd.DataFrame({"from": ["=1+1"], "to": ["b"], "free_flow_time": [1], "capacity": [1]})
    tk.convert(from_frames(links, {("=1+1", "b"): 1}), tmp_path / "book.xlsx")
    assert flows(tk.load(tmp_path / "book.xlsx")) == {("=1+1", "b"): 1}


@pytest.mark.parametrize(("name", "to"), [*TARGETS, ("out.toml", None)])
def test_a_mutated_file_gives_an_instance_or_an_input_error(town, tmp_path, name, to):
    clean, rng, refused = tmp_path / "clean", random.Random(0), 0
    if name.endswith(".toml"):
        clean.mkdir()
        text = 'network = "nine-node"\n[[classes]]\nname = "a"\npce = 2\n[pricing]\nlinks = [1]\n'
        (clean / name).write_text(text)
    else:
        tk.convert(town, clean / name, to)
    words = [*b'- , ; " \0 nan inf 1e999 : < \xff 0 99999999999999999999 x ['.split(), b"", b"\n"]
    for _ in range(150):
        copy = shutil.copytree(clean, tmp_path / "copy", dirs_exist_ok=True)
        file = rng.choice(sorted(path for path in copy.rglob("*") if path.is_file()))
        data = file.read_bytes()
        at = rng.randrange(min(len(data), rng.choice([200, 10**6])))
        file.write_bytes(data[:at] + rng.choice(words) + data[at + rng.choice([0, 1, 5, 10**6]) :])
        with warnings.catch_warnings(action="ignore", category=tk.InputWarning):
            try:
                assert isinstance(tk.load(copy / name), tk.Instance)
            except tk.InputError:
                refused += 1
    assert refused > 30


def test_grouped_digits_are_read_and_a_row_of_totals_is_refused(folder):
    links = "from;to;free_flow_time;capacity\na;b;1;1.500,5\nb;a;1;2 500\nb;c;1;1,200.25\n"
    path = folder(links=links, demand="origin,destination,demand\na,c,1\n")
    assert tk.load(path).network.capacity.tolist() == [1500.5, 2500, 1200.25]
    with pytest.raises(tk.InputError, match="line 5: looks like a row of totals"):
        tk.load(folder(links=LINKS + "Total,x,9,30\n"))


def test_munichs_faults_come_in_one_message(data):
    faults = "line 1418: free_flow_time is empty.*285 zones.*no route.*capacity 0.*infinite time"
    with pytest.raises(tk.InputError, match=f"(?s){faults}"):
        tk.load(data("Munich"))
