"""A file format that is defined outside the package, with public names only."""

import json
import subprocess
import sys
from typing import get_args

import pytest

import tollkit as tk
from tollkit.instances import FileFormat


def read(path):
    data = json.loads(path.read_text())
    network = tk.Network(*data["links"], attributes=data["attributes"])
    return tk.Instance(network, tk.Demand(*data["trips"]), name=path.stem)


def write(instance, path):
    network, demand = instance.network, instance.classes[0].demand
    ends = network.node_ids[network.tail], network.node_ids[network.head]
    data = {
        "links": [*ends, network.free_flow_time, network.capacity],
        "attributes": dict(network.attributes),
        "trips": [demand.origins, demand.destinations, demand.trips],
    }
    return {path: json.dumps(data, default=lambda array: array.tolist()).encode()}


@pytest.fixture(autouse=True)
def registered(forgetting):
    tk.register(FileFormat("roads", read=read, write=write))


@pytest.fixture
def town(tmp_path):
    (path,) = tk.convert("nine-node", tmp_path / "town.roads")
    return path


def test_an_instance_that_is_written_and_read_has_the_same_equilibrium(town):
    ours, theirs = (tk.solve(tk.Assignment(tk.load(source))) for source in (town, "nine-node"))
    assert ours.total_travel_time == pytest.approx(theirs.total_travel_time)


def test_it_takes_other_trips_and_serves_in_a_scenario(town, tmp_path):
    (tmp_path / "trips.csv").write_text("origin,destination,demand\n1,3,7\n")
    assert tk.load(town, demand=tmp_path / "trips.csv").pairs.trips.tolist() == [7]
    (tmp_path / "busy.toml").write_text('network = "town.roads"\ndemand_factor = 2.0\n')
    assert tk.load(tmp_path / "busy.toml").pairs.trips.sum() == 200


def test_the_command_line_writes_and_reads_it(cli, tmp_path):
    cli("convert", "nine-node", tmp_path / "a.roads", "--to", "roads")
    cli("convert", tmp_path / "a.roads", tmp_path / "tables")
    assert tk.load(tmp_path / "tables").network.n_links == 18
    assert "must end in .roads" in cli(
        "convert", "pigou", tmp_path / "b", "--to", "roads", status=2
    )


def test_it_overwrites_nothing(town):
    with pytest.raises(tk.InputError, match="would be overwritten"):
        tk.instances.write_instance(tk.load("nine-node"), town)


def test_it_is_asked_before_the_built_in_formats(town):
    tk.register(FileFormat("odd", read=read, recognises=lambda path: path.name == "odd.csv"))
    assert tk.load(town.rename(town.with_name("odd.csv"))).network.n_links == 18


def test_a_format_with_no_writer_is_refused_by_name(tmp_path):
    tk.register(FileFormat("old", read=read))
    with pytest.raises(tk.InputError, match="old cannot be written"):
        tk.convert("pigou", tmp_path / "a.old")


def test_a_built_in_format_cannot_be_replaced():
    with pytest.raises(tk.InputError, match="built-in format"):
        tk.register(FileFormat("csv", read=read))


def test_the_help_names_each_built_in_format(cli):
    from tollkit.instances.formats.file_format import FORMATS

    assert ", ".join(filter(FORMATS.is_built_in, FORMATS)) in " ".join(cli("convert", "-h").split())


def test_the_type_of_each_built_in_instance_is_declared():
    from tollkit.instances import loading

    kinds = {
        loading.StaticName: tk.Instance,
        loading.DynamicName: tk.DynamicInstance,
        loading.MultimodalName: tk.MultimodalInstance,
    }
    declared = {name: kind for names, kind in kinds.items() for name in get_args(names)}
    assert declared == {name: type(tk.load(name)) for name in loading.BUILT_INS}


def test_a_built_in_instance_waits_for_no_plug_in():
    code = (
        "import sys, tollkit; from tollkit.core import registry; tollkit.load('pigou'); "
        "assert not registry._plugins.cache_info().misses and 'pydantic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
