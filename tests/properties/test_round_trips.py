"""Writing an instance and reading it again changes nothing, in any format or decimal convention."""

import csv
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tollkit as tk
from tollkit.instances import from_frames, from_networkx, to_frames, to_networkx

QUICK = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
AWKWARD = [
    "=1+1",
    "+x",
    "-x",
    "@a",
    "'=b",
    "''-c",
    "it's",
    "<b>",
    "007",
    "1e5",
    "1-2",
    "NA",
    "Total",
]
AWKWARD += ["a,b", 'a "b"', "a;b", "a  b", "a,0", "Łódź", "東京", "```", "origin 1", "true", "2,5"]
NUMBERS = st.one_of(
    st.floats(1e-6, 1e7),
    st.integers(1, 10**6).map(lambda k: k / 1000),
    st.integers(1, 10**7).map(float),
)


@st.composite
def instances(draw, numbered=False, delays=("bpr",)):
    """A ring with chords. Where it is `numbered`, the lowest nodes are the centroids."""
    names = st.integers(1, 10**6 if numbered else 10**17)
    if not numbered and draw(st.booleans()):
        names = st.sampled_from(AWKWARD) | st.from_regex(r"[a-m][a-z_ ]{0,5}[0-9]", fullmatch=True)
    nodes = sorted(draw(st.lists(names, min_size=4, max_size=7, unique=True)))
    closed, size = draw(st.integers(0, 2)), len(nodes)
    ring = nodes[closed:]
    ends = [*zip(ring, ring[1:] + ring[:1], strict=True)]
    ends += [pair for zone in nodes[:closed] for pair in ((zone, ring[0]), (ring[1], zone))]
    needed = len(ends)
    ends += draw(st.lists(st.tuples(*[st.sampled_from(nodes)] * 2), max_size=3))

    def column(values=NUMBERS, count=None):
        return draw(st.lists(values, min_size=count or len(ends), max_size=count or len(ends)))

    times = column(NUMBERS | st.just(0.0))
    times[needed:] = [draw(st.sampled_from([time, np.inf])) for time in times[needed:]]
    optional = draw(st.sets(st.sampled_from(["length", "toll", "speed", "noise"])))
    place = st.tuples(st.floats(-1e6, 1e6), NUMBERS)
    ids = st.lists(names, min_size=len(ends), max_size=len(ends), unique=True)
    network = tk.Network(
        *zip(*ends, strict=True),
        times,
        column(),
        link_ids=None if numbered else draw(ids),
        delay=column(st.sampled_from(delays)),
        attributes={"b": column(), "power": column(st.floats(0, 8))}
        | {name: column() for name in sorted(optional)},
        no_through=nodes[:closed],
        coordinates=dict(zip(nodes, column(place, size), strict=True))
        if draw(st.booleans())
        else None,
    )
    pairs = st.tuples(*[st.sampled_from(nodes)] * 2)
    trips = {(nodes[0], nodes[-1]): draw(NUMBERS)} | draw(
        st.dictionaries(pairs, NUMBERS, max_size=5)
    )
    return tk.Instance(network, tk.Demand.from_pairs(trips), name="town")


def essence(instance, attributes=None):
    network, demand = instance.network, instance.classes[0].demand
    ids = network.node_ids.tolist()
    xy = [None] * len(ids) if network.xy is None else network.xy.tolist()
    columns = [network.link_ids, network.node_ids[network.tail], network.node_ids[network.head]]
    columns += [network.free_flow_time, network.capacity]
    columns += [network.attributes[name] for name in sorted(attributes or network.attributes)]
    delays = [network.delays[k].name for k in network.delay_index]
    pairs = zip(demand.origins.tolist(), demand.destinations.tolist(), strict=True)
    return {
        "links": sorted(zip(*(own.tolist() for own in columns), delays, strict=True)),
        "attributes": sorted(attributes or network.attributes),
        "nodes": sorted(zip(ids, network.through.tolist(), xy, strict=True)),
        "trips": dict(zip(pairs, demand.trips.tolist(), strict=True)),
    }


def as_in_germany(folder):
    """Semicolons, decimal commas, and points between thousands, as a spreadsheet saves them."""
    for path in folder.glob("*.csv"):
        header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
        for k, name in enumerate(header):
            if not re.search("id$|^(from|to|origin|destination)$", name):
                for row in rows:
                    if number := re.fullmatch(r"(-?\d+)\.(\d+)(e[-+]\d+)?", row[k]):
                        whole = (
                            number[1] if number[3] else re.sub(r"\B(?=(\d{3})+$)", ".", number[1])
                        )
                        row[k] = whole + f",{number[2]}".removesuffix(",0") + (number[3] or "")
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file, delimiter=";").writerows([header, *rows])


def again(instance, name, to=None, change=None, **options):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(closed, the first at|are not charged)")
        tk.convert(instance, Path(folder) / name, to)
        if change:
            change(Path(folder) / name)
        return tk.load(Path(folder) / name, **options)


ANY_DELAY = instances(delays=("bpr", "bpr", "conical", "polynomial"))


@QUICK
@given(ANY_DELAY, st.sampled_from(["out", "out.xlsx"]))
def test_plain_tables(instance, name):
    assert essence(again(instance, name)) == essence(instance)


@QUICK
@given(instances())
def test_gmns(instance):
    assert essence(again(instance, "out", "gmns")) == essence(instance)


@QUICK
@given(instances(), st.sampled_from(["csv", "gmns"]))
def test_decimal_commas(instance, to):
    expected = essence(instance)
    assert essence(again(instance, "out", to, as_in_germany, decimal_mark="comma")) == expected
    try:
        with warnings.catch_warnings(action="error"):
            unaided = again(instance, "out", to, as_in_germany)
    except (tk.InputError, tk.InputWarning) as doubt:
        unaided = str(doubt)
    assert "--decimal-mark" in unaided if isinstance(unaided, str) else essence(unaided) == expected


@QUICK
@given(instances(numbered=True))
def test_tntp(instance):
    """The format has columns for length, speed, toll and type, whether or not they are known."""
    with warnings.catch_warnings(action="ignore"):
        found = again(instance, "out", "tntp")
    assert essence(found, instance.network.attributes) == essence(instance)


@QUICK
@given(instances())
def test_omx(instance):
    def beside(folder):
        (folder / "demand.csv").unlink()
        tk.convert(instance, folder / "demand.omx")

    assert essence(again(instance, "out", change=beside)) == essence(instance)


@QUICK
@given(ANY_DELAY)
@pytest.mark.filterwarnings("ignore:.*closed, the first at")
def test_frames_and_graphs(instance):
    assert essence(from_frames(**to_frames(instance))) == essence(instance)
    assert essence(from_networkx(to_networkx(instance))) == essence(instance)


@pytest.mark.parametrize("name", AWKWARD)
def test_a_name_in_a_result_is_no_formula_and_reads_back(name, tmp_path):
    network = tk.Network(["x", name], [name, "y"], [1, 1], link_ids=["a", name])
    result = tk.assign(tk.Instance(network, tk.Demand.from_pairs({("x", "y"): 1})), {name: 2})
    result.save(tmp_path)
    cells = [
        c
        for row in csv.reader((tmp_path / "links.csv").read_text("utf-8").splitlines())
        for c in row
    ]
    assert not [cell for cell in cells if cell[0] in "=+-@"]
    assert tk.instances.read_tolls(tmp_path / "links.csv", network).tolist() == [0, 2]
    assert tk.load_result(tmp_path).links.id.tolist() == ["a", name]
