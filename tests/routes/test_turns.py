"""Turn rules, against equilibria on routes that are listed link by link."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

import tollkit as tk
from tollkit.instances import with_turns

from support import random_instance

RULES = {(1, 5, 7): 3.0, (2, 6, 8): np.inf, (5, 7, 3): 1.0}


def trails(network, rules, origin, destination):
    """The routes that use no link twice, and make no banned turn."""

    def onward(links):
        node = network.head[links[-1]]
        if node == destination:
            yield links
        elif network.through[node]:
            for a in np.flatnonzero(network.tail == node).tolist():
                if a not in links and rules.get((links[-1], a), 0) < np.inf:
                    yield from onward([*links, a])

    return [route for a in np.flatnonzero(network.tail == origin) for route in onward([a])]


def reference_flows(instance, rules):
    """Beckmann's program on the cheapest routes found so far, until none is added."""
    network, pairs = instance.network, instance.pairs
    own = [
        trails(network, rules, *ends) for ends in zip(pairs.origin, pairs.destination, strict=True)
    ]
    if not all(own):
        return None
    routes, pair = (
        [r for each in own for r in each],
        np.repeat(range(len(own)), list(map(len, own))),
    )
    uses = np.array([np.bincount(route, minlength=network.n_links) for route in routes])
    delay = np.array([sum(rules.get(turn, 0) for turn in pairwise(route)) for route in routes])
    flow, kept = np.zeros(len(routes)), np.zeros(0, dtype=int)
    while True:
        cost = uses @ network.time(flow @ uses) + delay
        best = [np.where(pair == p, cost, np.inf).argmin() for p in range(len(own))]
        if np.isin(best, kept).all():
            return flow @ uses, flow @ cost
        kept = np.union1d(kept, best)
        a, d, sums = uses[kept], delay[kept], 1.0 * (pair[kept] == np.arange(len(own))[:, None])
        flow[kept] = minimize(
            lambda f, a=a, d=d: (
                network.integral(f @ a).sum() + f @ d,
                a @ network.time(f @ a) + d,
            ),
            pairs.trips[pair[kept]] / sums.sum(axis=1)[pair[kept]],
            jac=True,
            method="SLSQP",
            bounds=[(0, None)] * len(kept),
            constraints={
                "type": "eq",
                "fun": lambda f, s=sums: s @ f - pairs.trips,
                "jac": lambda f, s=sums: s,
            },
            options={"ftol": 1e-14, "maxiter": 500},
        ).x


@pytest.mark.parametrize("seed", range(30))
def test_random_rules_agree_with_the_reference(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5)])
    tail, head = np.vstack([ends, ends[:, ::-1], rng.choice(5, (1, 2), replace=False) + 1]).T
    network = tk.Network(tail, head, rng.uniform(1, 5, 13), rng.uniform(5, 9, 13))
    instance = tk.Instance(network, tk.Demand.from_pairs({(1, 3): 15, (4, 2): 12, (5, 3): 6}))
    turns = [(a, b) for a in range(13) for b in range(13) if head[a] == tail[b]]
    rules = {t: rng.choice([np.inf, rng.uniform(0, 4)]) for t in turns if rng.random() < 0.4}
    named = {(a + 1, b + 1): penalty for (a, b), penalty in rules.items()}
    if (expected := reference_flows(instance, rules)) is None:
        with pytest.raises(tk.InputError, match="no route"):
            with_turns(instance, named)
        return
    result = tk.assign(with_turns(instance, named))
    assert result.links.flow.to_numpy() == pytest.approx(expected[0], abs=2e-3)
    assert result.total_travel_time == pytest.approx(expected[1], rel=1e-4)


@pytest.mark.parametrize("routing", [None, tk.Logit(2), tk.Dial(2), tk.PathLogit(2)])
def test_a_ban_sends_the_route_round_the_block_and_through_the_junction_again(routing):
    network = tk.Network(list("AXBCX"), list("XBCXD"), 1.0, attributes={"b": 0})
    instance = tk.Instance(network, tk.Demand.from_pairs({("A", "D"): 10}))
    rules = {("A", "X", "D"): np.inf, ("C", "X", "B"): np.inf, ("C", "X", "D"): 0.5}
    result = tk.assign(with_turns(instance, rules), routing=routing)
    assert result.links[["from", "to"]].sum(axis=1).tolist() == ["AX", "XB", "BC", "CX", "XD"]
    assert result.links.flow.tolist() == pytest.approx([10] * 5)
    assert result.total_travel_time == pytest.approx(55)
    assert result.turn_flows.flow.tolist() == pytest.approx([10, 0, 0, 10])
    assert tk.RouteAnalysis(result).routes().nodes.tolist() == ["A X B C X D"]


@pytest.mark.parametrize("routing", [None, tk.Logit(3), tk.Dial(0.5)])
def test_rules_that_cost_next_to_nothing_change_nothing(routing):
    instance = random_instance(4, elastic="linear", classes=2, awkward=False)
    network = instance.network
    meets = (network.head[:, None] == network.tail) & network.through[network.tail]
    ruled = with_turns(instance, {(a + 1, b + 1): 1e-12 for a, b in np.argwhere(meets).tolist()})
    plain, turned = (tk.assign(own, {3: 1.0}, routing=routing) for own in (instance, ruled))
    assert turned.links.flow.to_numpy() == pytest.approx(plain.links.flow, abs=1e-5)
    assert turned.links[["id", "from", "to"]].equals(plain.links[["id", "from", "to"]])


def test_every_static_problem_speaks_of_the_users_links(nine_node, tmp_path):
    instance = with_turns(nine_node, RULES)
    two = tk.TollProblem(instance, ["5-7", "7-3"], max_toll=12)
    projects = [tk.Project("9-8", "build", 1), tk.Project("5-7", "widen", 1, max=4, step=2)]
    assert tk.TollProblem(instance).space.names == tk.TollProblem(nine_node).space.names
    results = [
        *(tk.solve(two, method) for method in ("gradient", "relaxation", "global")),
        tk.solve(tk.Assignment(instance, np.ones(18)), solver="clarabel"),
        tk.solve(tk.Assignment(instance, capacities={"5-7": 15})),
        tk.solve(tk.FirstBest(instance, "min-revenue")),
        tk.solve(tk.TollProblem(instance, cordons=tk.Cordon([7, 9]), max_toll=9)),
        tk.solve(two.replace(cases=[tk.DemandCase("a", 0.5, 1), tk.DemandCase("b", 0.5, 1.2)])),
        tk.solve(tk.NetworkDesign(instance, projects, budget=3)),
    ]
    for result in results:
        links, turns = result.links, result.turn_flows.query("penalty < inf")
        assert links[["from", "to"]].to_numpy().max() == 9
        assert len(links) == 18
        assert result.turn_flows.query("penalty == inf").flow.tolist() == [0]
        if "cases" not in result.tables:
            spent = (links.flow * links.time.replace(np.inf, 0)).sum() + turns.flow @ turns.penalty
            assert spent == pytest.approx(result.total_travel_time)
        result.save(tmp_path)
        assert tk.verify(tmp_path)
        assert tk.plot(result).axes
    assert [r.objective for r in results[1:3]] == pytest.approx(
        [results[0].objective] * 2, rel=1e-4
    )
    assert results[6].links.query("toll > 0")["to"].isin([7, 9]).all()


def test_the_links_inside_junctions_are_never_written(nine_node, tmp_path):
    for write in (tk.instances.write_instance, tk.instances.write_tntp):
        with pytest.raises(tk.InputError, match="cannot hold turn rules"):
            write(with_turns(nine_node, RULES), tmp_path)


def test_a_table_of_turns_is_read_by_flag_and_by_scenario(cli, tmp_path, nine_node):
    rows = "".join(f"{a},{b},{c},{penalty}\n" for (a, b, c), penalty in RULES.items())
    (tmp_path / "t.csv").write_text(f"from,via,to,penalty\n{rows}")
    (tmp_path / "s.toml").write_text('network = "nine-node"\nturns = "t.csv"\n')
    expected = tk.assign(with_turns(nine_node, RULES)).total_travel_time
    for given in (["nine-node", "--turns", tmp_path / "t.csv"], [tmp_path / "s.toml"]):
        assert cli("assign", *given, "--json")["total_travel_time"] == pytest.approx(expected)
    assert "--turns does not apply" in cli("assign", "bottleneck", "--turns", "t.csv", status=2)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,5,8,1", "line 2: unknown link 5-8"),
        ("1,5,7,-1", "line 2: penalty is -1"),
        ("1,5,7,", "line 2: penalty is ''"),
        ("1,5,7,1\n1,5,7,2", "line 3: the turn is listed twice"),
        ("5,7,3,inf\n9,7,3,inf\n8,7,3,inf\n6,8,3,inf\n9,8,3,inf\n7,8,3,inf", "has no route"),
    ],
)
def test_a_bad_table_of_turns_is_refused(cli, tmp_path, rows, cause):
    (table := tmp_path / "t.csv").write_text(f"from,via,to,penalty\n{rows}\n")
    assert cause in cli("assign", "nine-node", "--turns", table, status=2)


def test_a_turns_nodes_and_links_must_agree(cli, tmp_path):
    (table := tmp_path / "t.csv").write_text("from,via,to,from_link,to_link,penalty\n1,5,7,1,5,2\n")
    assert "line 2: link 5 does not lead" in cli("assign", "nine-node", "--turns", table, status=2)


def test_gmns_movements_allow_what_they_list_with_penalties_in_seconds(tmp_path):
    files = {
        "node": "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,,1,0\n3,3,2,0\n4,,1,1",
        "link": "link_id,from_node_id,to_node_id,directed,VDF_fftt1,capacity,lanes,"
        "VDF_alpha1,VDF_beta1\n"
        "a,1,2,true,1,9,1,0,4\nb,2,3,true,1,9,1,0,4\nc,4,2,false,1,9,1,0,4",
        "demand": "o_zone_id,d_zone_id,volume\n1,3,10",
        "movement": "mvmt_id,node_id,ib_link_id,ob_link_id,allowed_uses,penalty\n"
        "1,2,a,c,auto,30\n2,2,c,b,,\n3,2,a,b,bike,0",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text + "\n")
    assert tk.assign(tk.load(tmp_path)).total_travel_time == pytest.approx(45)
    with pytest.warns(tk.InputWarning, match="movement.csv is not read"):
        assert tk.assign(tk.load(tmp_path, turns="none")).total_travel_time == pytest.approx(20)
