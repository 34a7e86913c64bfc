"""A user's changes take part in column generation, and give what the full model gives."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import tollkit as tk

NINE = tk.load("nine-node")
TOLLS = tk.TollProblem(NINE, ["5-7", "2-5"], max_toll=20)
BRIDGE, IDLE = (int(NINE.network.link_ids[NINE.network.index(a)]) for a in ("5-7", "5-6"))
DEMAND = NINE.classes[0].demand
MIXED = NINE.replace(
    demand=[tk.UserClass("cars", DEMAND.scaled(0.6)), tk.UserClass("trucks", DEMAND.scaled(0.4), 2)]
)


def cap(model):
    model.cap = pyo.Constraint(expr=model.revenue <= 80)


def own_variable(model):
    model.spent = pyo.Var(bounds=(0, None))
    model.paid = pyo.Constraint(expr=model.spent == model.revenue)
    model.objective.expr = model.total_travel_time + 0.002 * model.spent**2


def dear_trip(model):
    model.fair = pyo.Constraint(expr=model.od_cost["all", 2, 3] <= 25)


def dear_junction(model):
    model.fair = pyo.Constraint(expr=model.cost["all", 3, 2] <= 25)


def narrower(model):
    model.design["5-7"].setub(3)
    model.design["2-5"].fix(1)


@pytest.mark.parametrize("change", [cap, own_variable, dear_trip, dear_junction, narrower])
def test_a_toll_model_grows_to_the_full_models_optimum(change):
    full, some = tk.formulate(TOLLS), tk.formulate(TOLLS, columns="kernel")
    change(full), change(some)
    best, components = tk.solve(full).objective, set(some.component_map())
    for result in (tk.solve(some), tk.solve(TOLLS, change=change, columns="kernel")):
        assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=2e-4))
        assert tk.verify(result)
    assert set(some.component_map()) == components
    assert pyo.value(some.objective) == pytest.approx(best, rel=2e-4)


def test_a_proof_makes_a_restricted_model_whole():
    some = tk.formulate(TOLLS, columns="kernel")
    dear_trip(some)
    proof = tk.solve(some, "global")
    best = tk.solve(TOLLS, change=dear_trip).objective
    assert (proof.guarantee, proof.objective) == ("global", pytest.approx(best, rel=2e-4))


def test_a_cap_by_hand_on_sioux_falls_gives_what_a_limit_gives(sioux_falls):
    problem = tk.TollProblem(sioux_falls, [52, 49], max_toll=20)
    model = tk.formulate(problem, columns="kernel")
    model.cap = pyo.Constraint(expr=model.revenue <= 50_000)
    known = tk.studies.benchmark("sioux-falls-revenue-cap").value
    assert tk.solve(model, "penalty").objective == pytest.approx(known, rel=1e-5)


def test_a_fixed_flow_is_a_constraint_at_the_true_equilibrium():
    model = tk.formulate(TOLLS, columns="kernel")
    model.flow[BRIDGE].fix(24)
    assert tk.solve(model).links.flow[NINE.network.index("5-7")] == pytest.approx(24, abs=1e-4)


def closed(model):
    model.flow[BRIDGE].fix(0)


def diverted(model):
    model.least = pyo.Constraint(expr=model.flow[IDLE] >= 2)


def one_commodity(model):
    model.few = pyo.Constraint(expr=model.commodity_flow["cars", 3, BRIDGE] <= 1)


def one_class(model):
    model.few = pyo.Constraint(expr=model.class_flow["trucks", BRIDGE] + model.flow[BRIDGE] <= 9)


def distance_squared(model):
    model.objective.expr = sum(flow**2 for flow in model.flow.values())


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.parametrize("change", [closed, diverted, one_commodity, one_class, distance_squared])
def test_a_convex_program_grows_to_the_full_models_optimum(change, solver):
    full, some = tk.formulate(MIXED), tk.formulate(MIXED, columns="kernel")
    change(full), change(some)
    best = tk.solve(full, solver=solver)
    by_function = tk.solve(MIXED, solver=solver, change=change, columns="kernel")
    for result in (tk.solve(some, solver=solver), by_function):
        assert (result.status, result.objective) == ("converged", pytest.approx(best.objective))


@pytest.mark.parametrize("instance", [NINE, MIXED], ids=["one class", "two"])
def test_a_cvxpy_model_grows_and_its_duals_are_prices(instance):
    bridge = NINE.network.index("5-7")

    def change(model):
        model.constraints.append(model.flow[bridge] <= 2)

    full, some = (tk.formulate(instance, "cvxpy", columns=own) for own in ("all", "kernel"))
    change(full), change(some)
    best = tk.solve(full)
    by_function = tk.solve(instance, solver="clarabel", change=change, columns="kernel")
    for result in (tk.solve(some), by_function):
        assert (result.guarantee, result.objective) == ("global", pytest.approx(best.objective))
    price = best.links.implied_toll[bridge]
    assert some.constraints[-1].dual_value == pytest.approx(price, rel=1e-4)
    assert full.to_problem().solve("CLARABEL") == pytest.approx(best.objective, rel=1e-5)


def test_a_cvxpy_model_that_reads_its_arcs_is_a_restriction():
    model = tk.formulate(NINE, "cvxpy", columns="kernel")
    model.constraints.append(model.commodity_flow[0] <= 50)
    result = tk.solve(model)
    assert "restriction" in " ".join(result.notes)


def test_constraints_that_no_flows_keep():
    model = tk.formulate(NINE, columns="kernel")
    model.never = pyo.Constraint(expr=sum(model.flow.values()) <= 1)
    assert tk.solve(model, solver="highs").status == "infeasible"


def test_restricted_conditions_grow_with_their_tolls():
    model = tk.formulate(NINE, form="complementarity", columns="kernel")
    model.toll[BRIDGE] = 50
    expected = tk.assign(NINE, {BRIDGE: 50}).total_travel_time
    assert tk.solve(model).total_travel_time == pytest.approx(expected)


@pytest.mark.parametrize("columns", ["all", "kernel"])
def test_pyomo_duals_are_in_the_instances_units(columns):
    def solved(problem, quantity, bound):
        model = tk.formulate(problem, columns=columns)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.cap = pyo.Constraint(expr=quantity(model) <= bound)
        return tk.solve(model).objective, model.dual[model.cap]

    for problem, quantity in ((NINE, lambda m: m.flow[BRIDGE]), (TOLLS, lambda m: m.revenue)):
        (low, dual), (high, _) = (solved(problem, quantity, bound) for bound in (20, 20.01))
        assert dual == pytest.approx((high - low) / 0.01, rel=0.01)


@pytest.mark.parametrize(
    ("problem", "method", "words", "bound"),
    [(TOLLS, "relaxation", "start 1", 2253.918), (NINE, "auto", "columns", 1820.427)],
)
def test_a_model_that_stops_early_has_a_bound(problem, method, words, bound, out_of_time):
    model = tk.formulate(problem, columns="kernel")
    model.cap = pyo.Constraint(expr=model.flow[BRIDGE] <= 5)
    result = tk.solve(model, method, **out_of_time(words))
    assert (result.status, result.bound) == ("limit", pytest.approx(bound, abs=0.01))


def test_a_large_model_is_not_built_for_a_proof(public):
    problem = tk.TollProblem(public("Winnipeg"), [1], max_toll=1)
    with pytest.raises(tk.InputError, match="for small networks"):
        tk.solve(problem, "global", change=cap)
    with pytest.raises(tk.InputError, match="change is a function"):
        tk.solve(tk.FirstBest(NINE), change=cap)


def two_roads():
    """With a toll z on the first road, total time is 296.875 + (z - 2.5)**2 / 2."""
    net = tk.Network([1, 1], [2, 2], [10, 15], delay="polynomial", attributes={"c1": [1, 1]})
    model = tk.formulate(tk.TollProblem(tk.Instance(net, tk.Demand([1], [2], 15)), [1], max_toll=9))
    return model, next(iter(model.design.values()))


def either(model, toll):
    model.choice = Disjunction(expr=[[toll <= 1], [toll >= 3]])


def ordered(model, toll):
    model.share = pyo.Var(range(3), bounds=(0, 1))
    model.whole = pyo.Constraint(expr=sum(model.share.values()) == 1)
    model.level = pyo.Constraint(expr=toll == sum(3 * k * model.share[k] for k in range(3)))
    model.one = pyo.SOSConstraint(var=model.share, sos=1)


def neighbours(model, toll):
    ordered(model, toll)
    model.one.deactivate()
    model.two = pyo.SOSConstraint(var=model.share, sos=2)
    model.far = pyo.Constraint(expr=model.share[2] >= 0.1)


def logical(model, toll):
    model.band, model.flag = Disjunct(range(3)), pyo.BooleanVar()
    model.free = pyo.Var()
    model.same = pyo.Constraint(expr=model.free == toll)
    for k, band in model.band.items():
        band.within = pyo.Constraint(expr=(2 * k, model.free, 2 * k + 1))
    model.choice = Disjunction(expr=list(model.band.values()))
    first, second, third = (band.indicator_var for band in model.band.values())
    model.rule = pyo.LogicalConstraint(
        expr=second.implies(model.flag) & (first | third).xor(model.flag)
    )
    model.count = pyo.LogicalConstraint(expr=pyo.atmost(1, model.flag, second).equivalent_to(True))


@pytest.mark.parametrize(
    ("change", "best"), [(either, 3), (ordered, 3), (neighbours, 3.3), (logical, 1)]
)
def test_logic_reaches_scip(change, best):
    model, toll = two_roads()
    change(model, toll)
    before = {item.name: item.active for item in model.component_objects()}
    result = tk.solve(model)
    assert (result.provenance["solver"], result.guarantee) == ("scip", "global")
    assert result.objective == pytest.approx(296.875 + (best - 2.5) ** 2 / 2, abs=0.01)
    assert {item.name: item.active for item in model.component_objects()} == before


def test_a_disjunction_in_a_convex_program():
    model = tk.formulate(NINE)
    flow = model.flow[BRIDGE]
    model.choice = Disjunction(expr=[[flow <= 5], [flow >= 30]])
    assert tk.solve(model).links.flow[NINE.network.index("5-7")] == pytest.approx(30, abs=1e-3)


def test_a_function_that_changes_the_lower_level_gets_the_full_model():
    def slower(model):
        model.time[BRIDGE] = 5 + model.time[BRIDGE].expr

    result = tk.solve(TOLLS, change=slower, columns="kernel")
    assert result.certified is False
    assert "notes" not in result.details


def test_a_model_that_eases_its_problem_says_so():
    def widen(model):
        for toll in model.design.values():
            toll.setub(20)

    result = tk.solve(TOLLS.replace(max_toll=0.5), change=widen)
    assert result.design.value.max() > 1
    assert "changed the problem's bounds;" in " ".join(result.details["notes"])


def test_a_proof_takes_all_columns_whatever_is_asked():
    def one_toll(model):
        model.one = pyo.SOSConstraint(var=model.design, sos=1)

    result = tk.solve(TOLLS.replace(links=["5-7"], max_toll=1), change=one_toll, columns="kernel")
    assert result.guarantee == "global"
    assert "columns='kernel' was not used" in " ".join(result.details["notes"])


def test_what_a_model_cannot_take_is_refused_with_the_reason(cli):
    with pytest.raises(tk.InputError, match="'gradient' does not take a model"):
        tk.solve(TOLLS, "gradient", change=cap)
    with pytest.raises(tk.InputError, match="HiGHS refuses the option bogus"):
        tk.assign(NINE, solver="appsi_highs", solver_options={"bogus": 1})
    assert "without --cordon" in cli("price", "nine-node", "--charge", "distance", status=2)
