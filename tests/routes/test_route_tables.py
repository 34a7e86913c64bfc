"""Routes, select-link analysis, skims and differences."""

import h5py
import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.instances import with_turns

from support import random_instance


def assert_tables_add_up(result, selected):
    analysis, links = tk.RouteAnalysis(result), result.links.set_index("id")
    skims, size = analysis.skims().query("flow > 0"), links.flow.max()
    length = result.problem.instance.network.attributes["length"][: len(links)]
    assert skims.flow @ skims.time == pytest.approx(result.total_travel_time, rel=1e-8)
    assert skims.flow @ skims.toll == pytest.approx(result.revenue, rel=1e-8)
    assert skims.flow @ skims.distance == pytest.approx(links.flow @ length, rel=1e-8)
    for link in selected:
        users = analysis.select_link([link])
        assert users.flow.sum() == pytest.approx(links.flow[link], abs=1e-8 * size)
    return analysis


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("routing", [None, tk.Dial(0.5), tk.PathLogit(0.5, path_size=1)])
def test_all_tables_tell_of_the_same_routes(seed, routing):
    instance = random_instance(seed, elastic=[None, "linear"][seed % 2], classes=2, nodes=8)
    instance = with_turns(instance, {(1, 2): 0.5}) if seed % 3 == 0 else instance
    tolls = {"class0": {2: 1.0}, "class1": {3: 2.0}} if seed > 4 else {2: 1.0}
    result = tk.assign(instance, tolls, routing=routing)
    analysis = assert_tables_add_up(result, [1, 2, 5])
    routes, count = analysis.routes(1e-12), len(result.links)
    uses = np.array(
        [np.bincount(list(map(int, own.split())), minlength=count + 1)[1:] for own in routes.links]
    )
    assert routes.flow @ uses == pytest.approx(result.links.flow, abs=1e-6)
    assert routes.flow @ routes.time == pytest.approx(result.total_travel_time)
    via = analysis.select_link_flows([2]).iloc[:, -1]
    assert (routes.flow * uses[:, 1]) @ uses == pytest.approx(via, abs=1e-6)
    for turn in analysis.turns().itertuples():
        makes = (" " + routes.links + " ").str.contains(f" {turn.from_link} {turn.to_link} ")
        assert turn.flow == pytest.approx(routes.flow[makes].sum(), abs=1e-6)
    if routing is None:
        used = routes.query("flow > 1e-5").merge(result.od, on=["class", "origin", "destination"])
        assert used.cost_x.to_numpy() == pytest.approx(used.cost_y, abs=1e-5)


def test_pairs_split_between_two_segments_in_the_same_proportion():
    network = tk.Network([1, 2, 3, 3], [3, 3, 4, 4], 1.0, [9, 9, 30, 10])
    result = tk.assign(tk.Instance(network, tk.Demand.from_pairs({(1, 4): 32, (2, 4): 8})))
    analysis = tk.RouteAnalysis(result)
    assert analysis.routes().flow.tolist() == pytest.approx([24, 8, 6, 2])
    assert analysis.select_link([4]).share.tolist() == pytest.approx([0.25, 0.25])
    assert "proportional" in analysis.basis


def test_rules_on_turns_that_nobody_makes_change_no_table(sioux_falls):
    ends = sioux_falls.network.node_ids[[sioux_falls.network.tail, sioux_falls.network.head]]
    ruled = with_turns(sioux_falls, {(a, b, a): np.inf for a, b in ends.T.tolist()})
    plain, turned = (tk.RouteAnalysis(tk.assign(own)).turns() for own in (sioux_falls, ruled))
    flows = [own.set_index(["from_link", "to_link"]).flow for own in (plain, turned)]
    assert flows[0].sub(flows[1], fill_value=0).abs().max() < 1e-2


@pytest.mark.parametrize("seed", range(6))
def test_an_interior_points_traces_are_no_routes(seed):
    result = tk.assign(random_instance(seed, awkward=False, nodes=7), solver="ipopt")
    routes = tk.RouteAnalysis(result).routes().query("flow > 1e-5")
    routes = routes.merge(result.od, on=["class", "origin", "destination"])
    assert routes.cost_x.to_numpy() == pytest.approx(routes.cost_y, rel=1e-3)


def test_tables_depend_on_neither_the_order_of_links_nor_the_solver(sioux_falls):
    network, order = sioux_falls.network, np.random.default_rng(0).permutation(76)
    shuffled = tk.Network(
        *(network.node_ids[end[order]] for end in (network.tail, network.head)),
        *(own[order] for own in (network.free_flow_time, network.capacity)),
        attributes={name: own[order] for name, own in network.attributes.items()},
    )
    tolls = {"10-16": 2.0}
    first = assert_tables_add_up(tk.assign(sioux_falls, tolls), [1, 29])
    others = {
        1e-6: tk.assign(sioux_falls.replace(network=shuffled), tolls),
        1e-3: tk.assign(sioux_falls, tolls, solver="ipopt", gap=1e-9),
    }
    for tolerance, result in others.items():
        other = tk.RouteAnalysis(result)
        for name in ("time", "distance", "toll"):
            assert np.abs(other.skims()[name] - first.skims()[name]).max() < 10 * tolerance
        users = [
            own.select_link(["10-16"]).set_index(["origin", "destination"]).flow
            for own in (first, other)
        ]
        assert users[0].sub(users[1], fill_value=0).abs().max() < 1e3 * tolerance


def test_routes_with_small_shares_are_one_row_that_keeps_the_totals(sioux_falls):
    result = tk.assign(sioux_falls, routing=tk.Logit(0.5))
    routes = assert_tables_add_up(result, [7]).routes()
    assert routes.query("nodes != 'other'").share.min() >= 1e-3
    assert routes.flow.sum() == pytest.approx(360600)
    assert routes.flow @ routes.time == pytest.approx(result.total_travel_time)


def test_a_city_with_zones_and_constant_times_adds_up(public):
    assert_tables_add_up(tk.assign(public("Anaheim"), {100: 1.0}), [100, 200, 500])


def test_the_command_line_writes_the_tables_and_compares_two_results(cli, tmp_path):
    before, after, out = (tmp_path / name for name in ("before", "after", "out"))
    cli("assign", "nine-node", "--out", before)
    asked = "--table", "routes,skims", "--table", "turns", "--select-link", "5-7"
    said = cli("price", "nine-node", "--links", "5-7", *asked, "--out", after)
    assert "most likely (proportional)" in said
    assert tk.verify(after)
    skims = pd.read_csv(after / "skims.csv").set_index(["origin", "destination"])
    with h5py.File(after / "skims.omx") as file:
        assert file["lookup/node"][:].tolist() == [1, 2, 3, 4]
        assert file["data/time_all"][0, 3] == pytest.approx(skims.time[1, 4])
        assert file["data/toll_all"][3, 0] == skims.toll[4, 1] == np.inf
    again = "--routing", "path-logit", "--theta", 1, "--routes", after / "route_flows.csv"
    assert cli("assign", "nine-node", *again, "--json")["status"] == "converged"
    assert "5   7" in cli("diff", before, after, "--out", out)
    change = tk.load_result(after).links.flow - tk.load_result(before).links.flow
    assert pd.read_csv(out / "difference.csv").flow_change.to_numpy() == pytest.approx(change)
    assert (out / "difference.png").stat().st_size > 5000


def test_a_link_that_one_result_lacks_has_no_flow_there():
    trips = tk.Demand.from_pairs({(1, 3): 4})
    before = tk.assign(tk.Instance(tk.Network([1, 2], [2, 3], 5.0, 100), trips))
    after = tk.assign(tk.Instance(tk.Network([1, 2, 1], [3, 3, 2], 5.0, 100), trips))
    found = tk.flow_difference(before, after)
    assert found.links[["from", "to", "flow_change"]].to_numpy().tolist() == [
        [1, 3, 4],
        [2, 3, -4],
        [1, 2, -4],
    ]
    assert found.plot().axes


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("assign nine-node --table skims", "need --out"),
        ("assign nine-node --table skim --out OUT", "did you mean 'skims'"),
        ("assign nine-node --select-link 1-9 --out OUT", "unknown link 1-9"),
        ("assign bottleneck --table skims --out OUT", "one static equilibrium"),
        ("price nine-node --routing equal-split --table skims --out OUT", "equal-split"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused_before_the_solve(cli, tmp_path, command, cause):
    words = [tmp_path / "out" if word == "OUT" else word for word in command.split()]
    assert cause in cli(*words, status=2)
    assert not (tmp_path / "out").exists()
