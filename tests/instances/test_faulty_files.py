"""A faulty file is refused with its name, line and cause, and a failed conversion writes none."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import tollkit as tk

from support import DATA

HEADER = "from,to,free_flow_time,capacity\n"
ROADS = 'network = "roads"\n'
DYNAMIC = (
    '[dynamic]\nstart = 6\nend = 9\nintervals = 6\ndesired_arrival = 8\ntime_unit = "minutes"\n'
)
TRANSIT = "[multimodal]\nvalue_of_time = 0.2\n"
CLASS = '[[classes]]\nname = "cars"\n'


@pytest.fixture(autouse=True)
def _beside_two_roads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roads").mkdir()
    Path("roads/links.csv").write_text(HEADER + "1,2,5,10\n2,3,5,10\n")
    Path("roads/demand.csv").write_text("origin,destination,demand\n1,3,4\n")


def scenario(text, table="", **options):
    Path("s.toml").write_text(text, encoding="utf-8")
    Path("t.csv").write_text(table)
    return tk.load("s.toml", **options)


def workbook(**sheets):
    with pd.ExcelWriter("book.xlsx") as book:
        for name, table in sheets.items():
            pd.read_csv(f"roads/{table}.csv").to_excel(book, sheet_name=name, index=False)
    return "book.xlsx"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("links", HEADER, ": lists no link"),
        ("links", f"capacity,{HEADER}1,1,3,5,1\n", ", line 1: two columns are named 'capacity'"),
        ("links", f'{HEADER}1,3,5,1\n"1"x,3,5,1\n', ", line 3: ',' expected"),
        ("demand", ",1,2,3\n1,0,0,4\n2,0\n3,0,0,0\n", ", line 3: has 1 cells for 3 zones"),
    ],
)
def test_faulty_tables(name, text, cause):
    Path(f"roads/{name}.csv").write_text(text)
    with pytest.raises(tk.InputError, match=f"{name}.csv{cause}"):
        tk.load("roads")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('network = "s.toml"', "not another scenario"),
        ('network = "bottleneck"', "starts from a static network"),
        ('\nnetwork = "C:\\maps"', "line 2: is not valid TOML.*write paths with /"),
        ("network = \u201croads\u201d", "line 1: is not valid TOML.*use straight quotes"),
        (ROADS + CLASS + TRANSIT, "a multimodal instance takes no classes"),
        (ROADS + CLASS + DYNAMIC, "a dynamic instance takes no classes"),
        (ROADS + "[pricing]\nbudget = 3", "budget applies only with"),
        (ROADS + TRANSIT + "[multimodal.behaviour]\nmode_scal = 1", "line 5.*'mode_scale'"),
    ],
)
def test_faulty_scenarios(text, cause):
    with pytest.raises(tk.InputError, match=f"s.toml.*{cause}"):
        scenario(text)


LISTED = '[pricing]\nmax_toll = 3\nlinks = "t.csv"'
LINES = "id,stops,run_times,lengths,frequencies\n"


@pytest.mark.parametrize(
    ("section", "table", "cause"),
    [
        (LISTED, "id\n", "t.csv: lists no link"),
        (LISTED, "id,max_tol\n1,2\n", "t.csv: unknown column 'max_tol'; did you mean 'max_toll'"),
        (LISTED, "id,from,to\n1,2,3\n", "t.csv, line 2: link 1 is 1-2 in the network, not 2-3"),
        (LISTED, "id,group,min_toll\n1,g,0\n2,g,1\n", "t.csv, line 3: min_toll differs within 'g'"),
        (LISTED, "id,max_toll\n1,2\n", "max_toll is given both in t.csv and in the scenario"),
        (DYNAMIC + 'preferences = "t.csv"', "origin,destination\n1,2\n", "line 2: the pair 1 to 2"),
        (DYNAMIC + "paths = [[1, 2], [2, 1]]", "", "path 2: its links do not follow one another"),
        (TRANSIT + 'stops = "t.csv"', "id\na\na\n", "t.csv, line 3: a is listed twice"),
        (TRANSIT + 'stops = "t.csv"', "id,cost\na,-1\n", "t.csv, line 2: stop cost"),
        (TRANSIT + 'lines = "t.csv"', LINES + "x,a b,1 2,1,4\n", "line 2: .*x needs two or more"),
        (TRANSIT + 'lines = "t.csv"', LINES + "x,a b,1,1,4 4\n", "line 2: .*a frequency twice"),
    ],
)
def test_faulty_tables_of_a_scenario(section, table, cause):
    with pytest.raises(tk.InputError, match=cause):
        scenario(ROADS + section, table)


def test_a_scenario_takes_its_candidates_and_objectives():
    text = ROADS + 'objectives = ["revenue", "travel_time"]\n[pricing]\nlinks = "t.csv"'
    problem = tk.TollProblem(scenario(text, "id,max_toll\n2,7\n"))
    assert problem.tolls(problem.space.upper).tolist() == [0, 7]
    assert list(tk.ParetoProblem(problem).names) == ["revenue", "travel_time"]


def test_an_override_reaches_into_tables_only():
    changes = {"elastic.function": "linear", "elastic.sensitivity": 0.25}
    assert scenario(ROADS, parameters=changes).pairs.sensitivity.tolist() == [0.25]
    with pytest.raises(tk.InputError, match=r"network is not a table in s\.toml"):
        scenario(ROADS, parameters={"network.name": "x"})


@pytest.mark.parametrize(
    ("name", "cause"), [("a.omx", "give it as --demand"), ("a.ods", "save it as xlsx or CSV")]
)
def test_a_file_that_is_no_network_says_what_to_do(name, cause):
    Path(name).touch()
    with pytest.raises(tk.InputError, match=f"{name}: .*{cause}"):
        tk.load(name)


def test_a_folder_of_two_networks_is_refused():
    for name in "ab":
        shutil.copy(DATA / "town_net.tntp", f"{name}_net.tntp")
    with pytest.raises(tk.InputError, match="holds 2 TNTP net files; name the one to read"):
        tk.load(".")


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [("other", "has no sheet named links, only other"), ("links", "has no table named demand")],
)
def test_a_workbook_that_lacks_a_sheet(sheet, cause):
    with pytest.raises(tk.InputError, match=f"book.xlsx: {cause}"):
        tk.load(workbook(**{sheet: "links"}))


def test_demand_is_the_sheet_of_that_name_or_the_only_one():
    for sheets in ({"a": "links", "demand": "demand"}, {"a": "demand"}):
        assert tk.load("roads", demand=workbook(**sheets)).pairs.trips.tolist() == [4]
    with pytest.raises(tk.InputError, match=r"book\.xlsx: has 2 sheets with data"):
        tk.load("roads", demand=workbook(a="links", b="demand"))


@pytest.mark.parametrize(
    ("shape", "zones", "chosen", "cause"),
    [
        ((2, 3), [1, 3], "", "is not square"),
        ((2, 2), [1, 2, 3], "", "one id for each row"),
        ((2, 2), [1, 1], "", "zone 1 is twice in the lookup"),
        ((2, 2), [1, 3], "#car", "did you mean 'cars'"),
    ],
)
def test_faulty_omx(shape, zones, chosen, cause):
    with h5py.File("trips.omx", "w") as file:
        file["data/cars"], file["lookup/zones"] = np.ones(shape), zones
    with pytest.raises(tk.InputError, match=f"trips.omx: .*{cause}"):
        tk.load("roads", demand="trips.omx" + chosen)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NODES> 4", "NODES> four", "line 2.*is not a count"),
        ("ZONES> 2", "ZONES> 5", "line 1.*there are only 4 nodes"),
    ],
)
def test_faulty_tntp_counts(old, new, cause):
    Path("net.tntp").write_text((DATA / "town_net.tntp").read_text().replace(old, new))
    with pytest.raises(tk.InputError, match=f"net.tntp, {cause}"):
        tk.instances.read_net("net.tntp")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1 2 4\n1 2 4", ", line 3: link 1-2 is unknown, or listed too often"),
        ("1 2 4\n2 3 -4", ", line 3: the volume is -4"),
        ("1 2 4", ": has no row for link 2-3"),
    ],
)
def test_faulty_tntp_flows(rows, cause):
    Path("flow.tntp").write_text(f"From To Volume\n{rows}\n")
    with pytest.raises(tk.InputError, match=f"flow.tntp{cause}"):
        tk.instances.read_flows("flow.tntp", tk.load("roads").network)


@pytest.mark.parametrize(
    ("source", "target", "to", "cause"),
    [
        ("roads", "out.geojson", None, "needs the nodes' coordinates"),
        ("roads", "out.xlsx", "gmns", "gmns is several files; name a folder"),
        ("pigou", "out", "gmns", "cannot hold delay functions other than BPR"),
        ("bottleneck", "out", None, "only static instances can be converted"),
        ("nine-node-elastic", "out", None, "cannot hold elastic demand"),
    ],
)
def test_a_refused_conversion_writes_nothing(source, target, to, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.convert(source, target, to)
    assert [path.name for path in Path().iterdir()] == ["roads"]


def test_tables_keep_other_delay_functions():
    tk.convert("pigou", "out")
    assert tk.load("out").network.time(np.array([0.3, 0.7])) == pytest.approx([1, 0.7])


def test_a_conversion_warns_of_what_the_file_cannot_say():
    Path("roads/nodes.csv").write_text("id,x,y\n1,0,0\n2,500,0\n3,900,0\n")
    with pytest.warns(tk.InputWarning, match="not longitude and latitude"):
        tk.convert("roads", "out.geojson")
    with pytest.warns(tk.InputWarning, match="the value of time are not written"):
        tk.convert(tk.load(DATA / "town_net.tntp", toll_weight=0.5), "out")
