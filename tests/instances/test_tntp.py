"""Reading, writing and downloading TNTP files."""

import functools
import hashlib
import http.server
import shutil
import threading

import numpy as np
import pytest

import tollkit as tk
from tollkit.instances import city, read_flows, read_net, write_tntp
from tollkit.instances.library import catalog

from support import DATA


@pytest.fixture
def town(tmp_path):
    """Copies the sample town with one change to one of its files, and returns the net file."""

    def copy(kind="net", old="", new=""):
        for name in ("net", "trips"):
            text = (DATA / f"town_{name}.tntp").read_text()
            assert name != kind or old in text
            text = text.replace(old, new, 1) if name == kind else text
            (tmp_path / f"town_{name}.tntp").write_text(text)
        return tmp_path / "town_net.tntp"

    return copy


def test_the_sample_is_read(town):
    with pytest.warns(tk.InputWarning, match="tolls on 1 link are not charged; give --toll-weight"):
        instance = tk.load(town())
    assert instance.name == "town"
    assert instance.network.through.tolist() == [False, False, True, True]
    assert instance.network.attributes["toll"].tolist() == [0, 0, 10, 0, 0, 0]
    assert instance.classes[0].demand.trips.sum() == 125.5
    assert instance.pairs.trips.tolist() == [30, 90.5]


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("net", "\t40\t", "\t-40\t", "town_net.tntp, line 9: link 3-4: capacity is -40"),
        ("net", "\t2.5\t4\t", "\t2.5\tnan\t", "line 9: link 3-4: free_flow_time is nan"),
        ("net", "\t2.5\t4\t", "\t2.5\tfour\t", "line 9: free_flow_time is 'four', not a number"),
        ("net", "\t2.5\t4\t", "\t2.5\t\t", "line 9: free_flow_time is empty"),
        ("net", "0.15\t4\t0\t0\t1\t;\n", "0.1\n", "line 8: has 6 fields"),
        (
            "net",
            "9\t0.15\t4\t0\t0\t1\t;\n",
            "9\t0.1",
            "line 13: has 6 fields, not 10; the file may be truncated",
        ),
        ("net", "LINKS> 6", "LINKS> 7", "line 4: <NUMBER OF LINKS> is 7, but 6 links follow"),
        ("net", "NODES> 4", "NODES> 3", "line 2: <NUMBER OF NODES> is 3, but the links join 4"),
        ("net", "\t4\t1\t50", "\t4\t3\t50", "line 9: demand from 2 to 1 (30 trips) has no route"),
        ("trips", "30.0", "-30.0", "line 9: demand from 2 to 1: the number of trips is -30"),
        ("trips", "1 : 30.0;\n", "1 :", "line 9: expected 'destination : trips;'"),
        (
            "trips",
            "Origin 2\n    1 : 30.0;\n",
            "",
            "line 2: <TOTAL OD FLOW> is 125.5, but the trips sum to 95.5",
        ),
        ("trips", "1 : 5.0", "2 : 5.0", "line 6: demand from 1 to 2 is given twice"),
    ],
)
def test_faults_name_their_file_line_and_cause(town, cli, kind, old, new, message):
    assert message in cli("assign", town(kind, old, new), status=2)


def test_swapped_files_are_recognised(cli):
    net, trips = DATA / "town_net.tntp", DATA / "town_trips.tntp"
    assert "swapped" in cli("assign", trips, "--demand", net, status=2)
    assert "is a trips file" in cli("assign", trips, status=2)


def test_a_round_trip_keeps_everything(tmp_path):
    instance = city(30, 6)
    result = tk.assign(instance)
    write_tntp(instance, tmp_path, flows=result.links.flow)
    again = tk.load(tmp_path)
    assert np.array_equal(again.network.xy, instance.network.xy)
    assert tk.assign(again).links.equals(result.links)
    assert np.array_equal(read_flows(tmp_path / "city_flow.tntp", again.network), result.links.flow)


def test_what_tntp_cannot_hold_is_refused(nine_node_elastic, tmp_path):
    with pytest.raises(tk.InputError, match="elastic demand"):
        write_tntp(nine_node_elastic, tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_header_line_names_the_columns(data):
    network = read_net(data("GoldCoast") / "Goldcoast_network_2016_01.tntp")
    assert "toll" not in network.attributes
    assert network.attributes["critical_speed"][0] == 42.9


def test_rows_without_a_leading_tab_are_read(public):
    assert public("Winnipeg-Asymmetric").network.n_links == 2535


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A local server that stands in for the collection, with the sample town as a network."""
    folder = tmp_path / "served" / "Town"
    folder.mkdir(parents=True)
    files = [shutil.copy(path, folder) and path for path in DATA.glob("town_*.tntp")]
    sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    monkeypatch.setitem(catalog.PUBLIC_NETWORKS, "Town", sums)
    monkeypatch.setenv("TOLLKIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("TOLLKIT_DATA", raising=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder.parent)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}", folder
        httpd.shutdown()


def test_a_download_is_found_by_name_afterwards(server, cli):
    assert "run 'tollkit instances Town'" in cli("assign", "Town", status=2)
    assert cli("instances", "town", "--mirror", server[0]).strip().endswith("town_net.tntp")
    assert cli("assign", "Town", "--json")["status"] == "converged"
    listing = cli("instances", "--json")
    assert listing["public"]["Town"]
    assert "academic research" in listing["terms"]


def test_a_download_with_a_wrong_checksum_is_not_kept(server):
    url, folder = server
    (folder / "town_trips.tntp").write_text("changed")
    with pytest.raises(tk.instances.RunError, match="SHA256"):
        tk.instances.download("Town", mirror=url)
    assert catalog.local_folder("Town") is None


def test_a_data_folder_spares_the_download(server, monkeypatch):
    url, folder = server
    monkeypatch.setenv("TOLLKIT_DATA", str(folder.parent))
    assert tk.instances.download("Town", mirror=f"{url}/empty") == folder / "town_net.tntp"


@pytest.mark.parametrize("name", ["SiouxFalls", "Winnipeg", "Berlin-Center"])
def test_pinned_checksums_match_the_public_files(data, name):
    for file, digest in catalog.PUBLIC_NETWORKS[name].items():
        assert hashlib.sha256((data(name) / file).read_bytes()).hexdigest() == digest
