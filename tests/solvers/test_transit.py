"""Transit route choice, its certificate, and the calibration of the mode constants."""

import shutil

import numpy as np
import pytest

import tollkit as tk
from tollkit.instances.formats.archive import unpack
from tollkit.solvers.multimodal import choice, service

from support import DATA

ROAD = tk.Instance(tk.Network([1], [2], 30, 1e6), tk.Demand([1], [2], 1000))


def line(name, stops, minutes=2.0, often=6, **more):
    legs = len(stops) - 1
    times = {"run_times": [minutes] * legs, "lengths": [0.5] * legs}
    return {"id": name, "stops": list(stops), "frequencies": [often], **times, **more}


def served(lines, first="A", last="Z", **more):
    stops = {first, last, *(stop for own in lines for stop in own["stops"])}
    access = [{"zone": 1, "stop": first, "minutes": 3}, {"zone": 2, "stop": last, "minutes": 3}]
    instance = tk.MultimodalInstance(
        ROAD, stops=[{"id": stop} for stop in sorted(stops)], lines=lines, access=access, **more
    )
    result = tk.assign(instance)
    assert result.usable
    return result


def share(result):
    return 1 - result.mode_shares["car"]


@pytest.mark.parametrize("seed", range(3))
def test_more_service_never_drives_riders_away(seed):
    rng, side, lines = np.random.default_rng(seed), 12, []
    for k in range(80):
        rows = np.clip(
            rng.integers(side) + np.cumsum(rng.integers(-1, 2, side)), 0, side - 1
        ).tolist()
        lines.append(line(k, [y * side + x if k % 2 else x * side + y for x, y in enumerate(rows)]))
    ends = lines[0]["stops"][0], lines[0]["stops"][-1]
    results = [served(lines[:count], *ends) for count in (1, 5, 20, 40, 80)]
    assert (np.diff([share(result) for result in results]) >= -1e-12).all()
    assert results[-1].lines.boardings.sum() / 1000 / share(results[-1]) < 1.6


def test_routes_that_share_a_line_count_about_as_one():
    """Two feeders to one long line, and a direct line; each of the three routes costs the same."""
    lines = [line("direct", "AZ", 77.75, 60), line("long", "BCZ", 0, 60) | {"run_times": [0, 70]}]
    lines += [line("b", "AB", 2, 60), line("c", "AC", 2, 60)]
    boardings = served(lines).lines.set_index("line").boardings
    overlap = 70.5 / 73
    assert boardings["long"] / boardings["direct"] == pytest.approx(2 / (1 + overlap))


def test_routes_are_bounded_as_a_whole():
    chain = [line(k, stops) for k, stops in enumerate(["AB", "BC", "CD", "DZ"])]
    assert share(served(chain)) > 0
    assert share(served(chain, behaviour={"max_transfers": 2})) == 0
    # The chain costs 53 minutes, and the direct line 7.5 and its ride.
    for minutes, used in ((31, True), (30, False)):
        boardings = served([*chain, line("direct", "AZ", minutes)]).lines.boardings
        assert (boardings[0] > 0) == used


def test_one_way_lines_loops_and_footpaths():
    assert share(served([line(1, "ZA", one_way=True)])) == 0
    assert share(served([line(1, "AZ", one_way=True, no_drop_off=[2])])) == 0
    loop = served([line(1, "ABAYZA", one_way=True, hourly_cost=60)])
    assert share(loop) == pytest.approx(share(served([line(1, "AYZ")])))
    assert (loop.line_loads.riders > 0).tolist() == [False, False, True, True, False]
    assert loop.operating_cost == pytest.approx(6 * 10)
    apart = [line(1, "AB"), line(2, "CZ")]
    assert share(served(apart)) == 0
    joined = served(apart, footpaths=[{"stop": "C", "other": "B", "minutes": 4}])
    assert share(joined) == pytest.approx(1 / (1 + np.exp(0.04 * (6 + 2 * 9.5 + 5 + 4 - 30))))
    with pytest.raises(tk.InputError, match="must be one_way"):
        tk.instances.Line(**line(1, "ABA"))


def test_five_thousand_stops():
    side = 71
    lines = [line(f"row{y}", range(y * side, (y + 1) * side), 0.3) for y in range(side)]
    lines += [line(f"column{x}", range(x, side * side, side), 0.3) for x in range(0, side, 5)]
    cost = 6 + 2 * 7.5 + 5 + 0.3 * 140
    assert share(served(lines, 0, side * side - 1)) == pytest.approx(
        1 / (1 + np.exp(0.04 * (cost - 30)))
    )


def test_a_wrong_logit_of_modes_fails_the_certificate(monkeypatch):
    logit = choice.logit
    monkeypatch.setattr(choice, "logit", lambda cost, scale: logit(cost, 3 * scale))
    assert tk.verify(tk.assign(tk.load("region-small"))).faults


@pytest.mark.parametrize("wrong", [(5, 15, 0.3), (5, 40, 0.15), (9, 15, 0.15)])
def test_a_wrong_choice_of_routes_fails_the_certificate(monkeypatch, wrong):
    find = service.find_routes
    monkeypatch.setattr(
        service, "find_routes", lambda a, b, _, *rest: find(a, b, tuple(map(float, wrong)), *rest)
    )
    assert tk.assign(tk.load("region-small")).certificate.other["transit_routes"] > 1e-4


def test_verify_names_the_earlier_route_choice():
    assert (
        "earlier choice of transit routes"
        in tk.verify(DATA / "results/format1-multimodal-price").notes[0]
    )


@pytest.mark.parametrize(
    "shares",
    [
        {"car": 0.7},
        {"transit": 0.05, "bike-walk": 0.03},
        {"walk-bike": 0.02},
    ],
)
def test_calibration_gives_the_observed_shares(shares):
    found = tk.assign(tk.calibrate(tk.load("region-small"), shares)).mode_shares
    found["transit"] = 1 - found["car"]
    assert {name: found[name] for name in shares} == pytest.approx(shares, abs=2e-5)


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"cars": 0.5}, "did you mean 'car'"),
        ({"car": 70}, "as a fraction"),
        ({"car": 0.7, "transit": 0.2}, "do not add up"),
        ({"transit": 0.1, "walk-walk": 0.2}, "do not add up"),
        ({"drive-walk": 0.1}, "no constants give drive-walk"),
    ],
)
def test_shares_that_cannot_be_met(shares, message):
    with pytest.raises(tk.InputError, match=message):
        tk.calibrate(tk.load("region-small"), shares)


def test_a_checkpoint_of_the_earlier_routes_gives_its_best_designs_new_values(
    tmp_path, monkeypatch
):
    """Release 0.1.0 wrote it."""
    checkpoint = shutil.copy(DATA / "checkpoint-earlier-routes.npz", tmp_path)
    # The last digits of a generated region depend on the processor, and so does its checksum.
    written_for = unpack(DATA / "checkpoint-earlier-routes.npz", 1)[0]["run"]["instance"]
    for module in ("solving", "verification"):
        monkeypatch.setattr(f"tollkit.solving.{module}.checksum", lambda instance: written_for)
    with np.load(checkpoint) as stored:
        quickest = stored["design"][stored["scores"][:, 0].argmin()]
    problem = tk.ParetoProblem(tk.MultimodalProblem(tk.load("region-small")))
    options = {"population": 8, "evaluations": 24, "checkpoint": checkpoint, "resume": True}
    result = tk.solve(problem, "nsga2", **options)
    assert "earlier model" in result.notes[0]
    assert (result.evaluated.filter(like="[").to_numpy() == quickest).all(axis=1).any()
    assert tk.verify(result).faults == ()
