"""A column or a file that changes a network is honoured, or is named in a warning."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import tollkit as tk

PLAIN = "from,to,free_flow_time,capacity"
GMNS = (
    "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,vdf_alpha,vdf_beta"
)
ONE = f"{GMNS}\n1,1,2,1,1,60,1,100,0,1\n"
USUAL = {
    "config": "long_length,speed\nkm,kph\n",
    "node": "node_id,zone_id\n1,1\n2,2\n",
    "link": ONE,
    "demand": "o_zone_id,d_zone_id,volume\n1,2,100\n",
}
SHORT_CUT = f"{PLAIN},b\n1,3,1,9,0\n3,2,1,9,0\n1,4,5,9,0\n4,2,5,9,0\n"
PAST_ZONE_3 = "origin,destination,demand\n1,2,100\n3,2,1\n"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**tables):
    for name, text in tables.items():
        if text is not None:
            Path(f"{name}.csv").write_text(text, encoding="utf-8")
    return "."


def plain(links, **others):
    return write(links=links, **{"demand": "origin,destination,demand\n1,2,100\n", **others})


def gmns(**tables):
    return write(**USUAL | tables)


def with_columns(**columns):
    """Two parallel GMNS links of ten minutes, with two cells for each further column."""
    rows = [f"{GMNS},{','.join(columns)}"]
    rows += [
        f"{k + 1},1,2,1,10,60,1,100,1,1,{','.join(c[k] for c in columns.values())}" for k in (0, 1)
    ]
    return gmns(link="\n".join(rows))


def heard(source, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        instance = tk.load(source, **options)
    return instance, "\n".join(str(notice.message) for notice in said)


def total(instance):
    return pytest.approx(tk.assign(instance).total_travel_time)


def links_of(instance):
    return [instance.network.label(k) for k in range(instance.network.n_links)]


@pytest.mark.parametrize(
    ("column", "both", "one"),
    [
        ("directed", "0", "1"),
        ("Direction", "0", "1"),
        ("DIR", "0.0", "1.0"),
        ("oneway", "no", "yes"),
        ("two_way", "TRUE", "FALSE"),
    ],
)
def test_flags_of_direction_count_in_plain_tables(column, both, one):
    town = tk.load(plain(f"{PLAIN},b,{column}\n2,1,1,9,0,{both}\n1,2,10,9,0,{one}\n"))
    assert town.network.link_ids.tolist() == ["1", "2", "1r"]
    assert list(town.network.attributes) == ["b", "power"]
    assert total(town) == 100


def test_a_table_of_aequilibrae():
    links = (
        "link_id,a_node,b_node,direction,distance,modes,speed_ab,speed_ba,capacity_ab,capacity_ba\n"
        "7,1,2,0,1000,ct,60,30,900,800\n8,3,2,-1,500,c,,20,,700\n9,1,3,1,100,wb,,,,\n"
    )
    town, said = heard(plain(links), length_unit="m", speed_unit="km/h")
    assert links_of(town) == ["1-2", "2-3", "1-3", "2-1"]
    assert town.network.free_flow_time.tolist() == pytest.approx([1, 1.5, np.inf, 2])
    assert town.network.capacity[town.network.open].tolist() == [900, 700, 800]
    assert said.startswith("1 link is closed, the first at links.csv, line 4: modes is 'wb'")


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("ABCapacity,BACapacity", {}),
        ("capacity_a,capacity_b", {}),
        ("C_AB,C_BA", {"capacity": "C"}),
        ("C_AB,C_BA", {"capacity": "C_AB"}),
        ("capacity_ab,capacity_ba", {"lane_capacity": "capacity_ab"}),
    ],
)
def test_each_way_has_its_own_column(names, columns):
    folder = plain(f"from,to,fft,dir,lanes,{names}\n1,2,1,0,1,900,800\n")
    assert tk.load(folder, columns=columns).network.capacity.tolist() == [900, 800]


@pytest.mark.parametrize(("directed", "count"), [(True, 4), (False, 5)])
def test_a_filled_direction_is_only_for_rows_that_have_none(directed, count):
    folder = plain(f"{PLAIN},oneway\n1,2,1,9,WAHR\n2,3,1,9,\n3,4,1,9,FALSCH\n")
    assert tk.load(folder, fill={"directed": directed}).network.n_links == count


def test_a_table_of_osmnx():
    rows = ["1,2,1000,30,1,primary", "1,2,1000,60,2,\"['motorway', 'trunk']\""]
    folder = plain("\n".join(["from,to,length,maxspeed,lanes,highway", *rows]))
    town = heard(folder, fill={"capacity": "typical"}, length_unit="m")[0]
    assert town.network.free_flow_time.tolist() == pytest.approx([2, 1])
    assert town.network.capacity.tolist() == [1800, 4600]
    said = heard(plain("from,to,travel_time,Capacity (veh/h/lane),lanes\n1,2,60,900,2\n"))
    assert said[0].network.capacity.tolist() == [1800]
    assert "--column free_flow_time=travel_time" in said[1]
    with pytest.raises(tk.InputError, match=r"(?s)--column free_speed=NAME.*free_flow_time=NAME"):
        tk.load(plain("from,to,length,v,capacity\n1,2,1,50,9\n"))


def test_a_road_that_has_a_row_for_each_way_is_not_doubled():
    town, said = heard(plain(f"{PLAIN},oneway\n1,2,1,9,False\n2,1,1,9,False\n"))
    assert town.network.n_links == 2
    assert "no link is added" in said


@pytest.mark.parametrize(
    ("columns", "cells", "remark"),
    [
        ("direction", "NB", "holds 'NB'"),
        ("directed,direction", "1,0", "direction contradicts another column"),
        ("dir_flag", "0", "--column direction=dir_flag"),
        ("capacity_ba", "5", "every link is one-way"),
        ("allowed_us", "walk", "--column allowed_uses=allowed_us"),
        ("is_directe", "0", "--column directed=is_directe"),
        ("Cap PM", "50", "--column capacity=cap_pm"),
        ("lower,powr", "1,3", "--column power=powr"),
        ("a,b", "0.15,4", "if it is BPR's alpha, give --column b=a"),
        ("enabled", "0", "a time of inf closes one"),
        ("vdf_type", "1", "'vdf_type' is not used"),
        ("delay,vdf_alpha", "conical,2", "no link's delay is bpr"),
        ("table_ab,absorption,ballast", "1,2,3", ""),
        ("b,vdf_alpha", "1,2", "'vdf_alpha' is not used"),
        ("lanes", "3", "--column lane_capacity=capacity"),
        ("toll", "2", "give --toll-weight"),
        ("surface", "gravel", "'surface' is not all numbers"),
        ("length", "", ""),
        ("noise,name", "55,High Street", ""),
    ],
)
def test_what_a_plain_table_leaves_in_doubt_is_named(columns, cells, remark):
    town, said = heard(plain(f"{PLAIN},{columns}\n1,2,1,9,{cells}\n"))
    assert town.network.n_links == 1
    assert remark in said
    assert bool(said) == bool(remark)


@pytest.mark.parametrize("names", ["alpha,beta", "VDF_alpha1,VDF_beta1", "bpr_alpha,bpr_beta"])
def test_the_usual_names_of_delay_parameters(names):
    assert total(tk.load(plain(f"{PLAIN},{names}\n1,2,10,50,0.5,2\n"))) == 3000


def test_columns_are_named_by_the_user():
    links = "A,B,T,capacity,Cap AM,lanes\n1,2,10,1,25,2\n"
    folder = plain(links, demand="O,D,Ton\n1,2,100\n")
    with pytest.raises(tk.InputError, match=r"(?s)--column from=NAME.*--column demand=ton"):
        tk.load(folder)
    columns = {"from": "A", "to": "B", "free_flow_time": "T", "volume": "Ton"}
    assert total(tk.load(folder, columns=columns | {"lane_capacity": "Cap AM"})) == 3400
    assert tk.load(folder, columns=columns | {"capacity": "cap_am"}).network.capacity == 25
    with pytest.raises(tk.InputError, match="--column toll=Tol: unknown column 'Tol'"):
        tk.load(folder, columns=columns | {"capacity": "capacity", "toll": "Tol"})
    with pytest.raises(tk.InputError, match="did you mean 'capacity'"):
        tk.load(folder, columns={"capcity": "T"})


def test_a_missing_column_is_offered_its_near_miss():
    with pytest.raises(tk.InputError, match="--column free_flow_time=free_flow"):
        tk.load(plain("from,to,free_flow_,capacity,noise\n1,2,1,9,3\n"))


def test_the_users_columns_come_before_those_of_a_period():
    folder = with_columns(VDF_fftt1="55", VDF_cap1="77", VDF_cap2="99", peak_speed=["20", "30"])
    town, said = heard(folder)
    assert town.network.capacity.tolist() == [7, 7]
    assert "other periods, such as VDF_cap2" in said
    assert heard(folder, columns={"vdf_cap": "VDF_cap2"})[0].network.capacity.tolist() == [9, 9]
    town = heard(folder, columns={"capacity": "capacity", "free_speed": "peak_speed"})[0]
    assert town.network.capacity.tolist() == [100, 100]
    assert town.network.free_flow_time.tolist() == pytest.approx([30, 20])


def test_peak_factors_and_toll_columns():
    assert total(tk.load(with_columns(vdf_plf=["0.5", "NaN"]))) == 1000 * (1 + 2 / 3)
    folder = with_columns(toll=["NaN", ""], vdf_toll="20")
    assert tk.assign(tk.load(folder, toll_weight=1)).links.flow.tolist() == pytest.approx([40, 60])
    assert total(tk.load(folder, toll_weight=0)) == 1500
    assert "'VDF_PHF1' is not used" in heard(with_columns(VDF_PHF1=["0.9", "1"]))[1]
    with pytest.raises(tk.InputError, match="line 2: vdf_plf is 0, not above 0"):
        tk.load(with_columns(vdf_plf="01"))


def test_taplites_own_lengths_and_speeds_come_first():
    town = tk.load(with_columns(vdf_length_mi="12", vdf_free_speed_mph=["30", ""]))
    assert town.network.free_flow_time.tolist() == pytest.approx([2, 10])


@pytest.mark.parametrize(
    ("uses", "files", "is_open"),
    [
        ("NaN", {}, True),
        ("walk;auto", {}, True),
        ("bus", {}, False),
        (
            "motor",
            {"use_group": 'use_group,uses\nmotor,"light, truck"\nlight,"SOV, motor"\n'},
            True,
        ),
        ("slow", {"use_group": 'use_group,uses\nslow,"walk, bike"\n'}, False),
        ("xt", {"use_definition": "use,mode_id\ncar,x\ntransit,t\n"}, True),
        ("c", {"modes": "mode_name,mode_id\ncar,x\ncycle,c\n"}, False),
    ],
)
def test_uses_groups_and_letters(uses, files, is_open):
    write(**files)
    town, said = heard(with_columns(allowed_uses=[uses, ""]))
    assert town.network.open.tolist() == [is_open, True]
    assert (f"allowed_uses is {uses!r}" in said) != is_open


def test_each_closed_link_has_its_true_reason_and_needs_no_values():
    rows = ["2,1,2,1,,,0,,,", "3,1,2,1,1,0,1,100,0,1"]
    town, said = heard(gmns(link=ONE + "\n".join(rows)), distance_weight=1)
    assert "line 3: lanes is 0" in said
    assert "line 4: free_speed is 0" in said
    assert total(town) == 100


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("link_tod", "time of day"),
        ("movement", "no turn is banned"),
        ("segment", "lanes are left out"),
        ("settings", "periods and modes"),
        ("trips", "the demand is demand.csv"),
        ("truck_demand", "the demand is demand.csv"),
        ("nodes", "another table of nodes"),
    ],
)
def test_a_file_that_is_not_read_is_named(name, remark):
    said = heard(gmns(**{name: "a,b\n1,2\n", "geometry": "a\n"}))[1]
    assert said.startswith(f"{name}.csv is not read")
    assert remark in said
    assert "\n" not in said


def test_a_demand_that_a_scenario_names_is_not_called_unread():
    gmns(trucks_demand=USUAL["demand"])
    classes = '[[classes]]\nname = "cars"\n[[classes]]\nname = "hgv"\ndemand = "trucks_demand.csv"'
    Path("s.toml").write_text(f'network = "."\n{classes}')
    assert tk.load("s.toml").pairs.trips.tolist() == [100, 100]


def test_gmns_without_its_nodes_says_so():
    with pytest.raises(tk.InputError, match=r"no node\.csv beside it"):
        tk.load(gmns(node=None))


def test_dir_flag_is_only_a_drawing():
    header = f"{GMNS},dir_flag\n"
    town, said = heard(gmns(link=f"{header}1,1,2,,1,60,1,9,0,1,1\n2,2,1,,1,60,1,9,0,1,-1\n"))
    assert links_of(town) == ["1-2", "2-1"]
    assert "--fill directed=true" in said
    folder = gmns(link=f"{header}1,2,1,,1,,1,9,0,1,0\n")
    with pytest.raises(tk.InputError, match=r"(?s)has no free_speed.*dir_flag is not 1"):
        tk.load(folder)
    for options in ({"fill": {"directed": False}}, {"columns": {"direction": "dir_flag"}}):
        options["fill"] = {"free_speed": 60, **options.get("fill", {})}
        assert links_of(tk.load(folder, **options)) == ["2-1", "1-2"]


@pytest.mark.parametrize(
    "nodes",
    ["node_id,is_centroid\n3,1\n4,0\n", "id,node_type\n3,Centroid\n", "id,through\n3,no\n4,\n"],
)
def test_marked_centroids_are_closed(nodes):
    folder = plain(SHORT_CUT, nodes=nodes, demand=PAST_ZONE_3)
    assert total(tk.load(folder)) == 1001
    assert total(tk.load(folder, through_zones=True)) == 201


def test_routes_through_unmarked_zones_are_warned_of():
    folder = plain(SHORT_CUT, demand=PAST_ZONE_3)
    town, said = heard(folder)
    assert "routes pass through zones (3)" in said
    assert "--through-zones" in said
    assert total(town) == total(tk.load(folder, through_zones="yes")).expected == 201
    assert total(tk.load(folder, through_zones=False)) == 1001


def test_a_zone_that_only_congestion_sends_traffic_through_is_warned_of():
    links = f"{PLAIN},b,power\n1,3,5,9,0,1\n3,2,5,9,0,1\n1,4,1,9,1,1\n4,2,1,9,1,1\n"
    town = tk.load(plain(links, demand=PAST_ZONE_3))
    assert tk.assign(town.scaled(0.01)).links.flow[0] == 0
    with pytest.warns(tk.InputWarning, match=r"pass through zones \(3\)"):
        tk.assign(town)


def test_zones_are_opened_and_closed_in_any_instance(data):
    assert tk.load("nine-node", through_zones=False).network.through.sum() == 5
    assert tk.load(data("Anaheim"), through_zones=True).network.through.all()
    with pytest.raises(tk.InputError, match=r"(?s)has no route.*--drop-unreachable"):
        tk.load(data("SiouxFalls"), through_zones=False)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("nine-node", {"columns": {"capacity": "x"}}),
        ("nine-node", {"length_unit": "km"}),
        ("nine-node", {"fill": {"lanes": 1}}),
        ("bottleneck", {"drop_unreachable": True}),
        ("bottleneck", {"through_zones": False}),
    ],
)
def test_an_option_that_nothing_takes_is_refused(source, options):
    with pytest.raises(tk.InputError, match="does not apply"):
        tk.load(source, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"through_zones": "perhaps"}, "takes yes or no"),
        ({"length_unit": "furlong"}, "unknown unit of length"),
        ({"decimal_mark": "dot"}, "unknown decimal mark"),
        ({"columns": ["a"]}, "take a mapping"),
        ({"thru_zones": True}, "did you mean 'through_zones'"),
        ({"fill": {"lanes": "many"}}, "takes a number, or typical"),
        ({"fill": {"b": "typical"}}, "typical values only for"),
        ({"fill": {"lanes:lane": 1}}, "unknown facility type"),
        ({"fill": {"demand:x": 1}}, "only links have a facility type"),
    ],
)
def test_faulty_options(options, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.load(gmns(), **options)


def test_zone_ids_count_in_plain_tables():
    folder = plain(f"{PLAIN},b\n1,2,1,9,0\n2,1,10,9,0\n", nodes="node_id,zone_id\n1,2\n2,1\n")
    town, said = heard(folder)
    assert total(town) == 1000
    assert "taken as zone ids" in said
    assert total(tk.load(folder, columns={"zone_id": "node_id"})) == 100
    town, said = heard(write(nodes="node_id,zone_id\n1,7\n2,8\n"))
    assert total(town) == 100
    assert "taken as node ids" in said
    assert total(tk.load(write(demand="origin,destination,demand\n8,7,100\n"))) == 1000


def test_zone_0_is_a_zone_only_if_it_has_trips():
    links = f"{GMNS}\n" + "".join(f"{a},{a},{b},1,1,60,1,9,0,1\n" for a, b in ("13", "34", "42"))
    folder = gmns(link=links, node="node_id,zone_id\n1,1\n2,2\n3,0\n4,0\n")
    assert tk.load(folder).network.n_links == 3
    town = heard(write(demand="o_zone_id,d_zone_id,volume\n0,2,1\n"), through_zones=True)[0]
    assert total(town) == 1
    assert town.network.node_ids[~town.network.through].tolist() == ["zone 0"]


def test_a_zone_may_be_named_as_a_missing_value_is():
    folder = gmns(
        node="node_id,zone_id\n1,NA\n2,2\n", demand="o_zone_id,d_zone_id,volume\nNA,2,100\n"
    )
    assert total(tk.load(folder)) == 100


def test_unreachable_trips_are_dropped_on_request():
    demand = "origin,destination,demand\n1,2,60\n2,1,30\n1,9,10\n"
    folder = plain(f"{PLAIN}\n1,2,1,9\n", demand=demand)
    with pytest.raises(tk.InputError, match=r"(?s)no node 9.*line 3.*no route.*--drop-unreachable"):
        tk.load(folder)
    town, said = heard(folder, drop_unreachable=True)
    assert town.pairs.trips.tolist() == [60]
    assert said.startswith("40 trips (40.00% of all, in 2 pairs) have no route")


def test_trips_of_a_zone_with_no_node_are_dropped_on_request():
    folder = gmns(demand=USUAL["demand"] + "1,9,25\n")
    with pytest.raises(tk.InputError, match=r"(?s)no node has that zone_id.*--drop-unreachable"):
        tk.load(folder)
    assert heard(folder, drop_unreachable=True)[1].startswith("25 trips (20.00% of all")


def test_zones_that_are_all_nodes_may_be_meant_either_way():
    folder = gmns(node=USUAL["node"] + "9,\n", demand=USUAL["demand"] + "1,9,25\n")
    with pytest.raises(tk.InputError, match="zone_id=node_id; or else, to leave those trips out"):
        tk.load(folder)
    town, said = heard(folder, drop_unreachable=True)
    assert town.pairs.trips.tolist() == [100]
    assert "--column zone_id=node_id" in said


def test_a_dynamic_scenario_is_warned_of_crossed_zones_too():
    plain(SHORT_CUT, demand=PAST_ZONE_3)
    period = 'start = 6\nend = 9\nintervals = 6\ndesired_arrival = 8\ntime_unit = "minutes"'
    Path("s.toml").write_text(f'network = "."\n[dynamic]\n{period}')
    assert "--through-zones" in heard("s.toml")[1]


def test_repeated_pairs_are_summed_on_request():
    folder = plain(
        f"{PLAIN}\n1,2,1,9\n", demand="origin,destination,demand,mode\n1,2,5,a\n1,2,7,b\n"
    )
    with pytest.raises(tk.InputError, match=r"(?s)given twice.*--sum-repeated"):
        tk.load(folder)
    town, said = heard(folder, sum_repeated=True)
    assert town.pairs.trips.tolist() == [12]
    assert "'mode' is not used" in said
    Path("t.txt").write_text("<TOTAL OD FLOW> 3\nOrigin 1\n2 : 1; 2 : 2;\n")
    assert tk.load(folder, demand="t.txt", sum_repeated=True).pairs.trips.tolist() == [3]


def test_all_blank_cells_are_reported_and_no_fault_is_invented():
    links = ONE + "2,1,2,1,1,,1,,0,1\n3,1,2,1,1,,1,x,0,1\n"
    folder = gmns(link=links, demand=USUAL["demand"] + "2,1,\n")
    with pytest.raises(tk.InputError) as refused:
        tk.load(folder)
    assert [line for line in str(refused.value).split("\n  ")[1:] if "--fill" not in line] == [
        "link.csv, line 3: has no free_speed",
        "link.csv, line 4: has no free_speed",
        "link.csv, line 4: capacity is 'x', not a finite number",
        "link.csv, line 3: has no capacity",
        "demand.csv, line 3: has no volume",
    ]


def test_a_blank_demand_is_not_called_an_empty_one():
    with pytest.raises(tk.InputError, match=r"has no volume\n.*--fill demand=VALUE$"):
        tk.load(gmns(demand="o_zone_id,d_zone_id,volume\n1,2,\n2,2,5\n"))


def test_one_coordinate_alone_is_warned_of():
    assert "--column y=north" in heard(gmns(node="node_id,zone_id,x,north\n1,1,0,0\n2,2,1,0\n"))[1]


def test_blanks_are_filled_by_facility_type():
    kinds = ["primary,40", "primary,", "motorway_link,", "alley,", "alley,"]
    rows = [f"1,2,1,1,{kind},,0,1" for kind in kinds]
    header = "from_node_id,to_node_id,directed,length,facility_type,free_speed,capacity,b,power"
    folder = gmns(link="\n".join([header, *rows]), config="long_length,speed\nmile,mph\n")
    typical = dict.fromkeys(("free_speed", "capacity", "lanes"), "typical")
    with pytest.raises(tk.InputError, match="--fill free_speed:alley=VALUE"):
        tk.load(folder, fill=typical)
    alleys = {"free_speed:alley": 10, "capacity:Alley": 300, "lanes:alley": 1}
    town, said = heard(folder, fill=typical | alleys)
    motorway = 60 / (120 / 1.609344)
    assert town.network.free_flow_time.tolist() == pytest.approx([1.5, 1.5, motorway, 6, 6])
    assert town.network.capacity.tolist() == [5400, 5400, 9200, 300, 300]
    assert "free_speed is filled on 2 links: motorway_link 74.56, primary 40" in said


@pytest.mark.parametrize("text", [",2,3\n1,5,7\n", "From/To;3;2\n1;7;5\n2;NaN;\n"])
def test_a_matrix_need_not_be_square(text):
    town = tk.load(plain(f"{PLAIN}\n1,2,1,9\n1,3,1,9\n", demand=text))
    assert town.pairs.trips.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,100\n1,3,50\n", "expected a header"),
        ("a,b,c\n1,2,100\n", "--column origin=NAME --column destination=NAME"),
        (",2,Total\n1,5,5\n", "'Total' looks like totals"),
    ],
)
def test_what_is_no_matrix_is_not_read_as_one(text, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.load(plain(f"{PLAIN}\n1,2,1,9\n", demand=text))


def test_frames_take_the_same_columns_and_options():
    links = pd.DataFrame({"from": ["b"], "to": ["a"], "oneway": [False], "T": [1.125], "cap": [9]})
    matrix = pd.DataFrame({"b": [4.0]}, index=["a"])
    town = tk.instances.from_frames(links, matrix, columns={"free_flow_time": "T"})
    assert town.network.free_flow_time.tolist() == [1.125, 1.125]
    assert town.pairs.trips.tolist() == [4]


def omx(matrix, marker=None, **lookups):
    with h5py.File("trips.omx", "w") as file:
        file["data/cars"] = matrix
        if marker is not None:
            file["data/cars"].attrs["NA"] = marker
        for name, ids in lookups.items():
            file[f"lookup/{name}"] = ids
    return write(links=f"{PLAIN}\n1,2,1,9\n1,3,1,9\n")


@pytest.mark.parametrize("marker", [-1.0, 1e30, np.nan])
def test_omx_has_a_marker_of_missing_values(marker):
    folder = omx(np.array([[0, 5], [marker, 0]], dtype="f4"), marker, taz=[1, 2])
    town, said = heard(folder)
    assert town.pairs.trips.tolist() == [5]
    assert "hold the missing value" in said
    assert tk.load(folder, fill={"demand": 0}).pairs.trips.tolist() == [5]


def test_omx_may_be_rectangular_and_may_hold_nan():
    folder = omx(np.array([[np.nan, 7]]), origins=[1], destinations=[2, 3])
    with pytest.raises(tk.InputError, match="--fill demand=0"):
        tk.load(folder)
    assert tk.load(folder, fill={"demand": 5}).pairs.trips.tolist() == [5, 7]


def test_a_format_is_known_by_more_than_its_first_word():
    Path("network.dat").write_text(
        "origin\tdest\tcapacity\tfft\talpha\tbeta\n<b>\t2\t100\t10\t1\t1\n"
    )
    Path("trips.txt").write_text("origin,destination,demand\n<b>,2,100\n")
    assert total(tk.load("network.dat", demand="trips.txt")) == 2000


def test_scenarios_and_studies_have_a_key_for_each_option():
    plain(SHORT_CUT.replace("capacity", "C").replace("1,9,0", "1,,0"), demand=PAST_ZONE_3)
    Path("more.csv").write_text("origin,destination,demand\n1,4,1\n1,4,2\n2,1,5\n")
    keys = (
        'through_zones = "no"\ncolumns = { capacity = "C" }\nfill = { capacity = 9 }\n'
        'length_unit = "km"\nspeed_unit = "kph"\ndecimal_mark = "point"\n'
        "drop_unreachable = true\nsum_repeated = true\n"
    )
    Path("s.toml").write_text(f'network = "."\n{keys}')
    assert total(tk.load("s.toml")) == 1001
    assert total(tk.load("s.toml", through_zones=True)) == 201
    classes = '[[classes]]\nname = "a"\n[[classes]]\nname = "b"\ndemand = "more.csv"'
    Path("s.toml").write_text(f'network = "."\n{keys}{classes}')
    town = heard("s.toml")[0]
    # The second class makes node 4 a zone too, which leaves no route from 1 to 2.
    assert town.pairs.trips.tolist() == [1, 3]
    method = '[[methods]]\nmethod = "gradient"'
    Path("study.toml").write_text(f'[[problems]]\ninstance = "."\nmax_toll = 1\n{keys}{method}')
    assert tk.compare("study.toml", "out").summary.objective[0] == pytest.approx(1001)


def test_the_command_line_has_a_flag_for_each_option(cli):
    plain(SHORT_CUT.replace("capacity", "C").replace("1,9,0", "1,,0"), demand=PAST_ZONE_3)
    flags = ["--column", "capacity=C", "--fill", "capacity=9", "--through-zones", "no", "--json"]
    flags += ["--length-unit", "km", "--speed-unit", "km/h", "--decimal-mark", "point"]
    flags += ["--drop-unreachable", "--sum-repeated"]
    assert cli("assign", ".", *flags)["total_travel_time"] == pytest.approx(1001)
    swept = cli("sweep", ".", "--solve", "assign", "--vary", "demand_factor=2", *flags)
    assert swept["rows"][1]["total_travel_time"] == pytest.approx(2002)
    cli("convert", ".", "out", *flags)
    assert total(tk.load("out")) == 1001
