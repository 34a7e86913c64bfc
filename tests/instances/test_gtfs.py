"""GTFS feeds as lines, stops and footpaths."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.instances import read_gtfs

FEED = {
    "stops": "stop_id,stop_name,stop_lat,stop_lon,parent_station\nS,Station,60,25,\n"
    'S1,"Platform, 1",60,25,S\nS2,Platform 2,60,25,S\nB,B,60.01,25,\nC,C,60.04,25,\n'
    "D,D,60.041,25,\nE,E,60.08,25,\n",
    "routes": "route_id,route_type\nbus,3\nrail,2\n",
    "trips": "route_id,service_id,trip_id\nbus,week,a\nbus,week,b\nbus,week,night\nbus,extra,c\n"
    "rail,week,r\n",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,"
    "end_date\nweek,1,1,1,1,1,0,0,20240101,20241231\n",
    "calendar_dates": "service_id,date,exception_type\nweek,20240501,2\nextra,20240501,1\n",
    "frequencies": "trip_id,start_time,end_time,headway_secs\nr,07:30:00,09:00:00,600\n",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "a,7:08:00,7:08:00,C,30\na,7:00:00,7:00:00,S1,10\na,,,B,20\n"
    "b,07:30:00,07:30:00,S2,1\nb,07:33:00,07:33:00,B,2\nb,07:42:00,07:45:00,C,3\n"
    "night,24:30:00,24:30:00,S1,1\nnight,24:40:00,24:40:00,C,2\n"
    "c,07:00:00,07:00:00,S1,1\nc,07:05:00,07:05:00,B,2\nc,07:15:00,07:15:00,S2,3\n"
    "r,00:00:00,00:00:00,D,1\nr,00:06:00,00:06:00,E,2\n",
}


@pytest.fixture
def feed(tmp_path):
    def write(**changes):
        with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
            for name, text in FEED.items():
                own = text.replace(*changes[name]) if name in changes else text
                archive.writestr(f"gtfs/{name}.txt", own.replace("\n", "\r\n").encode("utf-8-sig"))
        return tmp_path / "feed.zip"

    return write


def test_a_weekday_morning(feed):
    bus, rail = read_gtfs(feed(), "2024-05-02", "7:00", 8, fare={2: 3, 3: 1}).lines
    assert (bus.stops, bus.frequencies, bus.fare) == (("S", "B", "C"), (2,), 1)
    assert bus.run_times == pytest.approx([2.5, 7.5])
    assert bus.lengths == pytest.approx([1.112, 3.336], rel=1e-3)
    assert (rail.frequencies, rail.run_times, rail.fare) == ((3,), (6,), 3)


def test_a_holiday_and_the_night_after_a_weekday(feed):
    (loop,) = read_gtfs(feed(), "20240501", 7, 9).lines
    assert (loop.stops, loop.frequencies) == (("S", "B", "S"), (0.5,))
    assert (
        read_gtfs(feed(), "2024-05-03", 0, 1).lines == read_gtfs(feed(), "2024-05-02", 24, 25).lines
    )


@pytest.mark.parametrize(
    ("changes", "date", "message"),
    [
        ({}, "2025-01-06", "no service on 2025-01-06; it runs from 2024-01-01 to 2024-12-31"),
        ({}, "2/5/2024", "a date is written as"),
        (
            {"stop_times": ("7:08:00,7:08:00", "7h08,7h08")},
            "",
            "stop_times.txt, line 2: arrival_time",
        ),
        ({"stop_times": ("7:08:00,7:08:00", "6:08:00,")}, "", "line 2: is earlier than"),
        ({"stop_times": (",B,20", ",X,20")}, "", "line 4: stops.txt has no stop_id 'X'"),
        ({"stops": ("60.01,25", ",")}, "", "stops.txt, line 5: needs a stop_lat"),
        ({"calendar": ("20241231", "31.12.24")}, "", "calendar.txt, line 2: a date"),
        ({"calendar": ("20241231", "20231231")}, "", "line 2: its end_date is before"),
        ({"trips": ("week,night", "week,a\nbus,week,night")}, "", "line 4: trip a is listed twice"),
        ({"trips": ("bus,week,b", "tram,week,b")}, "", "trips.txt, line 3: routes.txt has no"),
        ({"stop_times": ("07:33:00,B,2", "07:33:00,B,1")}, "", "line 6: .* stop_sequence twice"),
        ({"stop_times": ("07:33:00,07:33:00", "07:33:00,07:32:00")}, "", "line 6: its departure"),
    ],
)
def test_faults_name_their_place(feed, changes, date, message):
    with pytest.raises(tk.InputError, match=message):
        read_gtfs(feed(**changes), date or "2024-05-02", 7, 8)


def test_trips_and_routes_that_never_run_are_named(feed):
    with pytest.warns(tk.InputWarning, match="line 3: no calendar has the service_id 'weak'"):
        read_gtfs(feed(trips=("bus,week,b", "bus,weak,b")), "2024-05-02", 7, 8)
    with pytest.warns(tk.InputWarning, match="no trip of route rail starts"):
        read_gtfs(feed(), "2024-05-01", 7, 8, factors=[2], routes=["rail"])


def test_a_scenario_joins_a_feed_to_roads_and_its_result_is_stored(feed, tmp_path):
    places = {1: (25.002, 60), 2: (25, 60.081)}
    road = tk.Instance(tk.Network([1], [2], 40, 900, coordinates=places), tk.Demand([1], [2], 500))
    tk.convert(road, tmp_path / "roads", "csv")
    (tmp_path / "town.toml").write_text(
        'network = "roads"\n[multimodal]\nvalue_of_time = 0.2\n[multimodal.gtfs]\n'
        f'feed = "{feed().name}"\ndate = 2024-05-02\nstart = "7:00"\nend = 8\nfactors = [2]\n'
    )
    town = tk.load(tmp_path / "town.toml")
    assert town.decisions == {"frequency:bus": (2, 4), "frequency:rail": (3, 6)}
    assert [(path.stop, path.other) for path in town.footpaths] == [("C", "D")]
    today, more = tk.assign(town), tk.assign(town, design={"frequency:bus": 4})
    assert 0 < today.lines.boardings[1] < more.lines.boardings[1]
    more.save(tmp_path / "out")
    assert tk.verify(tmp_path / "out").faults == ()
    elsewhere = road.replace(network=road.network.replace(coordinates={1: (60, 25), 2: (60.1, 25)}))
    with pytest.raises(tk.InputError, match=r"no zone of .* is within reach of a stop"):
        read_gtfs(feed(), "2024-05-02", 7, 8).join(elsewhere)


@pytest.mark.parametrize(
    ("name", "date"),
    [("gtfs/gtfs_kuopio_finland.zip", "2017-01-11"), ("sao-paulo/spo_gtfs.zip", "2019-05-15")],
)
def test_vehicle_hours_are_those_of_a_direct_count(data, name, date):
    with zipfile.ZipFile(data(name)) as archive:
        tables = {n[:-4]: pd.read_csv(archive.open(n), dtype=str) for n in archive.namelist()}
    day, weekly, calls = date.replace("-", ""), tables["calendar"], tables["stop_times"]
    weekly = weekly[
        (weekly.wednesday == "1") & (weekly.start_date <= day) & (weekly.end_date >= day)
    ]
    assert "calendar_dates" not in tables or day not in set(tables["calendar_dates"].date)
    trips = tables["trips"].trip_id[tables["trips"].service_id.isin(weekly.service_id)]

    def hours(column):
        return pd.to_timedelta(column).dt.total_seconds() / 3600

    first = hours(calls.departure_time).groupby(calls.trip_id).min()[trips]
    last = hours(calls.arrival_time).groupby(calls.trip_id).max()[trips]
    runs = ((first >= 7) & (first < 9)).astype(int) * ("frequencies" not in tables)
    for _, row in tables.get("frequencies", pd.DataFrame()).iterrows():
        ends = (pd.Timedelta(clock).total_seconds() for clock in (row.start_time, row.end_time))
        starts = np.arange(*ends, int(row.headway_secs)) / 3600
        if row.trip_id in runs:
            runs[row.trip_id] += ((starts >= 7) & (starts < 9)).sum()
    counted = runs @ (last - first) / 2
    assert counted > 50
    assert read_gtfs(data(name), date, 7, 9).vehicle_hours == pytest.approx(counted, rel=1e-9)
