"""Logit equilibria against published values, and against routes that are listed one by one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import tollkit as tk

from support import DATA, TEN_LINKS, random_instance

ROUTINGS = [tk.Logit(3.0), tk.Dial(0.4), tk.PathLogit(0.4, path_size=1.0)]
each_routing = pytest.mark.parametrize("routing", ROUTINGS, ids=lambda routing: routing.name)


@pytest.mark.parametrize(("theta", "total"), [(0.5, 7772673.543), (1, 7433601.931)])
def test_sioux_falls_over_all_routes(sioux_falls, theta, total):
    result = tk.assign(sioux_falls, routing=tk.Logit(theta))
    assert (result.status, result.guarantee) == ("converged", "global")
    assert result.total_travel_time == pytest.approx(total, rel=1e-9)
    assert len(result.history) < 30


def test_sioux_falls_over_the_published_routes(cli, data, tmp_path):
    routes = "--routing", "path-logit", "--theta", 0.5, "--routes", data("logit/path_flows.csv")
    said = cli("assign", data("SiouxFalls"), *routes, "--json", "--out", tmp_path)
    assert said["total_travel_time"] == pytest.approx(7616040.05, rel=1e-8)
    links = pd.DataFrame(said["links"]).merge(
        pd.read_csv(data("logit/link_flows.csv")), on=["from", "to"]
    )
    assert len(links) == 76
    assert np.abs(links.flow_x - links.flow_y).max() < 0.01
    assert tk.verify(tmp_path)


def test_flows_approach_wardrops_and_nothing_overflows(sioux_falls):
    exact = tk.assign(sioux_falls).links.flow
    results = [tk.assign(sioux_falls, routing=tk.Logit(10.0**k)) for k in (0, 2, 4, 6)]
    errors = [np.abs(result.links.flow - exact).max() for result in results]
    assert [result.status for result in results] == ["converged"] * 4
    assert np.all(np.diff(np.log10(errors)) < -1)
    assert errors[-1] < 0.1
    assert "rounding" in results[-1].notes[0]


def test_a_theta_that_is_too_small_is_refused_with_the_least_that_works(sioux_falls):
    with pytest.raises(tk.InputError, match=r"least theta that works is 0\.3499"):
        tk.assign(sioux_falls, routing=tk.Logit(0.3498))
    assert tk.assign(sioux_falls, routing=tk.Logit(0.3499)).usable
    with pytest.raises(tk.InputError, match="least theta"):
        tk.TollProblem(sioux_falls, TEN_LINKS, min_toll=-1.5, routing=tk.Logit(0.36))


def test_a_free_cycle_needs_dial():
    network = tk.Network([1, 2, 2, 1], [2, 1, 3, 3], [0, 0, 1, 2])
    instance = tk.Instance(network, tk.Demand.from_pairs({(1, 3): 1}))
    with pytest.raises(tk.InputError, match="at any theta"):
        tk.assign(instance, routing=tk.Logit(5))
    flow = tk.assign(instance, routing=tk.Dial(5)).links.flow
    assert flow[1] == 0
    assert flow[0] == pytest.approx(flow[2])
    assert 0 < flow[3] < flow[0]


def routes_between(network, origin, destination):
    def onward(node, seen):
        if node == destination:
            yield []
        elif len(seen) == 1 or network.through[node]:
            for a in np.flatnonzero((network.tail == node) & ~np.isin(network.head, seen)):
                yield from (
                    [a, *rest] for rest in onward(network.head[a], [*seen, network.head[a]])
                )

    return list(onward(origin, [origin]))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", ["dial", "path-logit"])
def test_flows_are_the_logit_shares_of_routes_listed_one_by_one(seed, name):
    elastic = [None, "linear", "exponential"][seed % 3]
    instance = random_instance(seed, elastic=elastic, classes=2, awkward=False, nodes=6)
    network, pairs, theta = instance.network, instance.pairs, 0.7
    tolls = np.random.default_rng(seed).uniform(0, 2, (2, network.n_links))
    ends = list(zip(pairs.origin, pairs.destination, strict=True))
    listed = {own: routes_between(network, *own) for own in ends}

    def distance(node, end):
        return min(network.free_flow_time[r].sum() for r in routes_between(network, node, end))

    if name == "dial":
        routing = tk.Dial(theta)
        for (origin, end), routes in listed.items():
            far = {i: distance(i, end) for i in {origin, *network.head[np.concatenate(routes)]}}
            falls = [all(far[network.head[a]] < far[network.tail[a]] for a in r) for r in routes]
            listed[origin, end] = [r for r, kept in zip(routes, falls, strict=True) if kept]
    else:
        every = [network.link_ids[r].tolist() for own in listed.values() for r in own]
        routing = tk.PathLogit(theta, every, path_size=1.5)
    result = tk.assign(instance, tolls, routing=routing)
    cost, flow = instance.class_costs(result.links.time.to_numpy(), tolls), 0 * tolls[0]
    length, utilities = network.attributes["length"], []
    for k, own in zip(pairs.user_class, ends, strict=True):
        users = np.bincount(np.concatenate(listed[own]))
        size = [(length[r] / users[r]).sum() / length[r].sum() for r in listed[own]]
        utility = -theta * np.array([cost[k, r].sum() for r in listed[own]])
        utilities.append(utility + 1.5 * np.log(size) * (name != "dial"))
    logsums = np.array([-logsumexp(own) / theta for own in utilities])
    for trips, own, utility in zip(pairs.demand(logsums), ends, utilities, strict=True):
        for route, share in zip(listed[own], softmax(utility), strict=True):
            flow[route] += trips * share
    assert result.links.flow.to_numpy() == pytest.approx(flow, abs=1e-8)
    assert sorted(result.od.cost) == pytest.approx(sorted(logsums))


@pytest.mark.parametrize("seed", range(12))
def test_awkward_networks_converge(seed):
    instance = random_instance(seed, elastic=[None, "linear", "exponential"][seed % 3], classes=2)
    for routing in (tk.Dial(0.05), tk.Dial(30), tk.PathLogit(2)):
        result = tk.assign(instance, routing=routing, system_optimum=seed % 4 == 0)
        assert (result.status, result.guarantee) == ("converged", "global")


@each_routing
def test_the_certificate_refuses_other_flows(routing):
    instance = random_instance(1, awkward=False)
    other = type(routing)(**routing.parameters | {"theta": 1.001 * routing.theta})
    assert routing.certify(instance, tk.assign(instance, routing=routing).flows, None).holds(1e-10)
    for flows in (tk.assign(instance).flows, tk.assign(instance, routing=other).flows):
        assert not routing.certify(instance, flows, None).holds(1e-6)


def test_generated_routes_do_not_depend_on_the_order_of_links():
    rng = np.random.default_rng(0)
    tail, head = np.tile([1, 1, 2, 2, 3, 2, 3, 4], 2), np.tile([2, 3, 3, 4, 4, 5, 5, 5], 2)
    columns = tail, head, rng.integers(0, 3, 16), rng.uniform(3, 9, 16)
    totals = []
    for order in (np.arange(16), *(rng.permutation(16) for _ in range(4))):
        network = tk.Network(*(own[order] for own in columns))
        instance = tk.Instance(network, tk.Demand.from_pairs({(1, 5): 20, (2, 4): 9}))
        instance = tk.instances.with_turns(instance, {(1, 2, 3): 1.0, (2, 3, 5): 1.0})
        totals.append(tk.assign(instance, routing=tk.PathLogit(1, route_count=4)).total_travel_time)
    assert totals == pytest.approx([totals[0]] * 5, rel=1e-9)


def test_threads_change_nothing(public):
    one, two = (tk.assign(public("Winnipeg"), routing=tk.Dial(1), threads=n) for n in (1, 2))
    assert one.usable
    assert one.links.equals(two.links)


@each_routing
@pytest.mark.parametrize("solver", ["ipopt", "clarabel"])
@pytest.mark.parametrize("elastic", [None, "exponential"])
def test_the_entropy_program_agrees_with_the_kernel(routing, solver, elastic):
    instance = random_instance(2, elastic=elastic, classes=2, awkward=False, nodes=7)
    problem = tk.Assignment(instance, {1: 2.0, 4: 1.0}, routing=routing)
    kernel, model = tk.solve(problem), tk.solve(problem, solver=solver)
    assert model.status == "converged"
    assert model.objective == pytest.approx(kernel.objective, rel=1e-8)
    assert model.total_travel_time == pytest.approx(kernel.total_travel_time, rel=1e-6)


@pytest.mark.parametrize("library", ["pyomo", "cvxpy"])
def test_a_changed_entropy_program_gives_the_tolls_that_it_implies(nine_node, library):
    model = tk.formulate(tk.Assignment(nine_node, {"1-5": 9}, routing=tk.Logit(0.5)), library)
    if library == "pyomo":
        model.flow[2].setub(25)
    else:
        model.constraints.append(model.flow[1] <= 25)
    result = tk.solve(model)
    assert result.links.flow[1] == pytest.approx(25, abs=1e-4)
    assert tk.verify(result)


def test_the_conditions_alone_give_the_equilibrium(nine_node):
    problem = tk.Assignment(nine_node, routing=tk.Logit(1.0))
    result = tk.solve(tk.formulate(problem, form="complementarity"))
    assert result.total_travel_time == pytest.approx(tk.solve(problem).total_travel_time, rel=1e-6)


@each_routing
@pytest.mark.parametrize("objective", ["travel_time", "net_benefit", "revenue", "consumer_surplus"])
@pytest.mark.parametrize("by_class", [False, True])
def test_gradients_agree_with_central_differences(routing, objective, by_class):
    instance = random_instance(3, elastic="exponential", classes=2, awkward=False, nodes=7)
    rng, network = np.random.default_rng(0), instance.network
    tolls, way = rng.uniform(0, 1, (2, *[2] * by_class, network.n_links))

    def at(tolls, instance=instance):
        return tk.toll_gradient(instance, tolls, objective, routing=routing, gap=1e-13)

    rise = at(tolls + 1e-5 * way)[0] - at(tolls - 1e-5 * way)[0]
    assert (at(tolls)[1] * way).sum() == pytest.approx(rise / 2e-5, rel=1e-6)
    if objective != "consumer_surplus" and routing.name != "path-logit":
        more = 1e-5 * rng.uniform(0, 10, network.n_links)
        ends = [network.replace(capacity=network.capacity + own) for own in (more, -more)]
        rise = np.subtract(*(at(tolls, instance.replace(network=own))[0] for own in ends))
        slope = tk.capacity_gradient(instance, tolls, objective, routing=routing)[1]
        assert slope @ more == pytest.approx(rise / 2, rel=1e-5)


@each_routing
@pytest.mark.parametrize("name", ["nine-node", "nine-node-elastic"])
def test_marginal_cost_tolls_give_the_greatest_net_benefit(routing, name):
    instance = tk.load(name).replace(defaults=None)
    first = tk.solve(tk.FirstBest(instance, routing=routing))
    priced = tk.solve(tk.TollProblem(instance, objective="net_benefit", routing=routing))
    assert tk.verify(first)
    assert tk.verify(priced)
    assert priced.guarantee == "global"
    assert priced.objective == pytest.approx(first.net_benefit, rel=1e-6)
    optimum = tk.assign(instance, system_optimum=True, routing=routing)
    assert optimum.net_benefit == pytest.approx(first.net_benefit, rel=1e-9)
    gains = first.gains.gain.sum() + first.revenue
    untolled = tk.assign(instance, routing=routing).net_benefit
    assert gains == pytest.approx(first.net_benefit - untolled, rel=1e-7)
    assert gains > 0


@each_routing
@pytest.mark.parametrize("name", ["nine-node", "nine-node-elastic"])
def test_the_methods_agree_on_second_best_tolls(routing, name):
    problem = tk.TollProblem(tk.load(name), ["5-7", "7-3"], max_toll=12, routing=routing)
    best = tk.solve(problem)
    assert (best.provenance["method"], best.guarantee) == ("gradient", "local")
    for method, options in {"nlp": {}, "pattern": {}, "de": {"evaluations": 300}}.items():
        result = tk.solve(problem, method, **options)
        assert result.objective == pytest.approx(best.objective, rel=1e-3 if options else 1e-6)
        assert tk.verify(result)


def test_other_kinds_of_design_take_a_logit_routing(nine_node):
    problem = tk.TollProblem(nine_node, max_toll=10, routing=tk.Dial(0.5))
    widening = [tk.Project("5-7", "widen", 1, max=10), tk.Project("7-3", "widen", 1, max=10)]
    widened = tk.NetworkDesign(nine_node, widening, cost_weight=5, routing=tk.Dial(0.5))
    results = [
        tk.solve(problem.replace(booths=2), evaluations=100),
        tk.solve(problem.replace(booths=2), "brkga", evaluations=200),
        tk.solve(problem.replace(step=1)),
        tk.solve(problem.replace(limits=["revenue<=50"]), starts=1),
        tk.solve(
            widened.replace(projects=[tk.Project("9-8", "build", 1), *widening]), evaluations=60
        ),
        tk.solve(widened),
        tk.solve(widened, "nlp"),
    ]
    for result in results:
        assert result.objective < result.untolled_objective
        assert tk.verify(result)
    assert results[-1].objective == pytest.approx(results[-2].objective, rel=1e-6)
    two = tk.ParetoProblem(problem.replace(links=["5-7", "7-3"]), ["net_benefit", "revenue"])
    played = tk.solve(two, "game")
    assert played.game["equilibrium"]
    assert tk.verify(played)
    assert len(tk.solve(two, "epsilon", points=3).front) >= 3
    for method in ("auto", "nsga2"):
        front = tk.solve(two, method, evaluations=150)
        assert len(front.front) > 3
        assert tk.verify(front)


@pytest.mark.parametrize("method", ["gradient", "de"])
def test_a_resumed_run_is_the_same(nine_node, tmp_path, method):
    problem = tk.TollProblem(nine_node, ["5-7", "7-3", "8-4"], max_toll=12, routing=tk.Logit(1))
    file = {"checkpoint": tmp_path / "c.npz"}
    tk.solve(problem, method, evaluations=12, **file)
    resumed = tk.solve(problem, method, evaluations=60, resume=True, **file)
    assert resumed.design.equals(tk.solve(problem, method, evaluations=60).design)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("assign --routing logit", "logit routing needs theta"),
        ("assign --theta 1", "theta does not apply to wardrop routing"),
        ("assign --routing dial --theta 0", "theta"),
        ("assign --routing dial --theta 1 --path-size 1", "path_size does not apply to dial"),
        ("assign --routing equal-split", "wardrop or a logit routing"),
        ("first-best --routing dial --theta 1 --goal min-revenue", "needs Wardrop routing"),
        ("price --routing dial --theta 1 --max-toll 5 --method global", "dial routing"),
        ("price --routing dial --theta 1 --case a=1,1", "demand cases"),
    ],
)
def test_what_a_logit_routing_cannot_take_is_named(cli, command, cause):
    name, *flags = command.split()
    assert cause in cli(name, "nine-node", *flags, status=2)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,3,1 5 3", "line 2: unknown link 5-3"),
        ("1,4,1 5 7 3", "line 2: the route's destination is 3, not 4"),
        ("1,3,1 5 7 3\n1,3,1 5 7 3", "line 3: the route is listed twice"),
        ("1,3,1 5 7 3", "has no usable route"),
    ],
)
def test_a_bad_table_of_routes_is_refused(cli, tmp_path, rows, cause):
    (table := tmp_path / "r.csv").write_text(f"origin,destination,nodes\n{rows}\n")
    flags = "--routing", "path-logit", "--theta", 1, "--routes", table
    assert cause in cli("assign", "nine-node", *flags, status=2)


def test_scenarios_and_studies_name_a_routing(cli, tmp_path, nine_node):
    keys = 'routing = "dial"\ntheta = 0.5\nlinks = ["5-7"]\nmax_toll = 9\n'
    (scenario := tmp_path / "s.toml").write_text(f'network = "nine-node"\n[pricing]\n{keys}')
    assert cli("assign", scenario, "--json")["theta"] == 0.5
    assert cli("price", scenario, "--theta", 2, "--json")["theta"] == 2
    assert cli("assign", scenario, "--routing", "logit", "--json")["theta"] == 0.5
    swept = cli("sweep", scenario, "--solve", "assign", "--vary", "theta=2", "--json")["rows"]
    assert swept[1]["objective"] == tk.assign(nine_node, routing=tk.Dial(2)).objective
    assert "theta" not in cli("price", scenario, "--routing", "wardrop", "--json")
    (study := tmp_path / "study.toml").write_text(
        f'[[problems]]\ninstance = "nine-node"\n{keys}vary = {{theta = [0.5, 2]}}\n'
        '[[methods]]\nmethod = "pattern"\n'
    )
    found = tk.compare(study, tmp_path / "out").runs.objective
    problems = (
        tk.TollProblem(nine_node, ["5-7"], max_toll=9, routing=tk.Dial(t)) for t in (0.5, 2)
    )
    assert sorted(set(found)) == pytest.approx(sorted(tk.solve(p).objective for p in problems))


def test_a_stored_result_with_generated_routes_and_turns_still_verifies():
    result = tk.load_result(DATA / "results/format1-path-logit")
    assert len(result.turn_flows)
    assert tk.verify(DATA / "results/format1-path-logit")
