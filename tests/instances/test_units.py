"""Lengths against coordinates and speeds, decimal marks, and the public GMNS folders."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tollkit as tk

DEGREE = 111_195


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def road(length, speed=50, config=None, step=500 / DEGREE, origin=0, header="length,free_speed"):
    """Twelve links in a row, each of which is by default 500 m long on the ground."""
    rows = "".join(f"{k},{k + 1},true,{length},{speed},1,900,0,1\n" for k in range(12))
    head = f"from_node_id,to_node_id,directed,{header},lanes,capacity,vdf_alpha,vdf_beta\n"
    Path("link.csv").write_text(head + rows)
    places = "".join(f"{k},{origin},{origin + k * step},{k + 1}\n" for k in range(13))
    Path("node.csv").write_text("node_id,x_coord,y_coord,zone_id\n" + places)
    Path("demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,13,1\n")
    if config:
        Path("config.csv").write_text(f"long_length,speed,short_length\n{config}\n")
    return "."


def minutes(folder, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        time = tk.load(folder, **options).network.free_flow_time[0]
    return pytest.approx(time, rel=1e-3), " ".join(str(notice.message) for notice in said)


@pytest.mark.parametrize(
    ("length", "unit", "time"),
    [(520, "m", 0.624), (1700, "ft", 0.3864), (0.52, "km", 0.624), (0.32, "mi", 0.384)],
)
def test_with_no_unit_stated_the_coordinates_tell(length, unit, time):
    found, said = minutes(road(length))
    assert found == time
    assert f"lengths are taken as {unit}, by the coordinates" in said


def test_units_come_from_options_then_headers_then_the_config():
    assert minutes(road(0.5, config="kilometres,km/h,")) == (0.6, "")
    headers = "Length (m),Free speed [m/s]"
    assert minutes(road(500, 10, config="mile,mph,", header=headers)) == (5 / 6, "")
    assert minutes(".", speed_unit="km/h", length_unit="meters")[0] == 3


@pytest.mark.parametrize(
    ("files", "remedy", "unit"),
    [
        ({"length": 500, "config": "km,kph,"}, "give --length-unit m", "m"),
        ({"length": 0.5, "config": "m,kph,"}, "give --length-unit km", "km"),
        ({"length": 500, "step": 500, "origin": 4e6}, "--length-unit m, or --length-unit ft", "m"),
        ({"length": 500, "step": 500, "origin": 4e6, "config": "mi,kph,m"}, "unit m, if that", "m"),
    ],
)
def test_lengths_that_cannot_be_in_their_unit_are_refused(files, remedy, unit):
    with pytest.raises(tk.InputError, match=remedy):
        tk.load(road(**files))
    assert minutes(".", length_unit=unit, speed_unit="km/h") == (0.6, "")


@pytest.mark.parametrize(
    ("files", "options", "remark"),
    [
        ({"length": 0.5, "config": "mile,mph,"}, {}, "the coordinates show them to be in km"),
        ({"length": 500}, {"length_unit": "km"}, "give --length-unit m"),
        ({"length": 900, "step": 0}, {}, "median link is 900 long; if the unit is another"),
        ({"length": 0.5, "speed": 12, "config": "km,kph,"}, {}, "give --speed-unit"),
        ({"length": 0.5}, {"speed_unit": "m/s"}, "give --speed-unit"),
    ],
)
def test_doubtful_units_are_warned_of(files, options, remark):
    assert remark in minutes(road(**files), **options)[1]


def test_a_schematic_drawing_says_nothing_of_units():
    assert minutes(road(10, 60, config="km,kph,", step=3)) == (10, "")


def test_times_that_lengths_and_speeds_belie_are_warned_of():
    folder = road("0.5,36", config="km,kph,", header="length,vdf_fftt,free_speed")
    assert "vdf_fftt is used as minutes, but is 60 times" in minutes(folder)[1]


def test_an_unknown_unit_in_the_config_is_refused_unless_one_is_given():
    with pytest.raises(tk.InputError, match=r"config\.csv: long_length: unknown unit"):
        tk.load(road(0.5, config="league,kph,"))
    assert minutes(".", length_unit="km") == (0.6, "")


def tables(links, trips="5", delimiter=";"):
    rows = [f"1|2|{cells}" for cells in links]
    texts = {
        "links": "\n".join(["from|to|free_flow_time|capacity", *rows]),
        "demand": f"origin|destination|demand\n1|2|{trips}",
    }
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text.replace("|", delimiter), encoding="utf-8")
    return "."


@pytest.mark.parametrize(
    ("links", "delimiter", "capacity"),
    [
        (["5,5|1.800"], ";", 1800),
        (["5.5|1.800"], ";", 1.8),
        (["5|1.800", "5|1.200.000"], ";", 1800),
        (["5|1,800"], ";", 1.8),
        (["0.5|1,800"], "\t", 1800),
        (['2.5|"1,800"'], ",", 1800),
        (["5|1,800", "5|90.5"], ";", 1800),
        (["5|1.800"], ",", 1.8),
        (["5,5|1\u202f800,5"], ";", 1800.5),
        (["5,5|1.800", "5|900.5"], ";", 1.8),
    ],
)
def test_the_whole_table_decides_its_decimal_mark(links, delimiter, capacity):
    assert tk.load(tables(links, delimiter=delimiter)).network.capacity[0] == capacity


def test_a_demand_takes_the_mark_of_its_network_and_ids_lose_their_groups():
    tables(["5,5|900"], "1.200")
    assert tk.load(".").pairs.trips.tolist() == [1200]
    Path("links.csv").write_text("from;to;free_flow_time;capacity\n1;1.000;5,5;9\n1.000;2;1;9\n")
    assert tk.load(".").network.node_ids.tolist() == [1, 2, 1000]


@pytest.mark.parametrize(
    ("links", "delimiter"),
    [(["5|1.800"], ";"), (['5|"1,800"'], ","), (["5|1,800"], "\t"), (["5,5|1.800", "2.5|9"], ";")],
)
def test_a_number_that_nothing_decides_is_refused(links, delimiter):
    with pytest.raises(tk.InputError, match=r"line 2: capacity is .*thousands.*--decimal-mark"):
        tk.load(tables(links, delimiter=delimiter))
    thousands = "comma" if "1.800" in links[0] else "point"
    assert tk.load(".", decimal_mark=thousands).network.capacity[0] == 1800


def test_a_number_that_is_likely_a_decimal_is_read_with_a_warning():
    with pytest.warns(tk.InputWarning, match=r"'1\.125', taken as 1\.125"):
        assert tk.load(tables(["1.125|900"])).network.free_flow_time[0] == 1.125


def test_a_mark_that_overrules_the_separator_is_warned_of():
    with pytest.warns(tk.InputWarning, match="'1,125', taken as 1125"):
        tk.load(tables(["1,125|90.5"]))


def test_the_true_numbers_of_a_sheet_say_nothing_of_its_texts():
    columns = {"from": 1, "to": 2, "fft": [1.125, "2,5"], "capacity": ["1.800", 900]}
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame(columns).to_excel(book, sheet_name="link", index=False)
    Path("demand.csv").write_text("origin,destination,demand\n1,2,5\n")
    network = tk.load("book.xlsx", demand="demand.csv").network
    assert (network.free_flow_time[0], network.capacity[0]) == (1.125, 1800)


def test_lengths_in_degrees_are_refused():
    with pytest.raises(tk.InputError, match="equal the differences of longitude and latitude"):
        tk.load(road(500 / DEGREE, origin=40))


def test_an_export_in_metres_says_so():
    town = tk.load(road(520, config="m,kph,"))
    tk.convert(town, "out", "gmns")
    assert pd.read_csv("out/link.csv").free_speed[0] == pytest.approx(50)
    assert minutes("out") == (0.624, "")


def follow(source, **options):
    """Load with the first remedy that each message names, until nothing is refused."""
    for _ in range(4):
        try:
            with warnings.catch_warnings(record=True) as notices:
                warnings.simplefilter("always")
                instance = tk.load(source, **options)
            return instance, " ".join(str(notice.message) for notice in notices)
        except tk.InputError as error:
            for flag, given in re.findall(
                r"(?m)^(?!  also).*?give --([\w-]+) ?([\w=]*)", str(error)
            ):
                name, _, value = given.partition("=")
                key = {"column": "columns"}.get(flag, flag.replace("-", "_"))
                options[key] = {**options.get(key, {}), name: value} if value else name or True
    raise AssertionError(options)


def mean_speed(instance, metres):
    result = tk.assign(instance, gap=1e-8)
    assert tk.verify(result)
    driven = result.links.flow @ instance.network.attributes["length"] * metres / 1000
    return 60 * driven / result.total_travel_time


def test_gmns_anaheim_is_right_with_the_option_that_its_warning_names(data):
    assert "give --through-zones no" in follow(data("gmns/Anaheim"))[1]
    town, said = follow(data("gmns/Anaheim"), through_zones=False)
    assert "zones" not in said
    assert round(tk.assign(town).total_travel_time) == 1419914


def test_lima_by_its_messages(data):
    town = follow(data("gmns/Lima"), through_zones=False)[0]
    assert town.classes[0].demand.trips.sum() == 32041
    assert 40 < mean_speed(town, 0.3048) < 90


def test_sao_paulo_by_its_messages(data):
    ends = np.random.default_rng(0).choice(4000, 30, replace=False) + 1
    rows = [f"{a},{b},20" for a in ends for b in ends]
    Path("trips.csv").write_text("\n".join(["origin,destination,demand", *rows]))
    town, said = follow(data("sao-paulo"), demand="trips.csv", through_zones=True)
    assert "have no route, and are dropped" in said
    assert 25 < mean_speed(town, 1) < 55
