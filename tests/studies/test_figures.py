"""What the figures show, read back from their artists."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

import tollkit as tk
from tollkit.studies.plots import figure_names, render
from tollkit.studies.plots.places import schematic
from tollkit.studies.plots.roads import Labels, Ribbons
from tollkit.studies.plots.style import (
    BLUE,
    ORANGE,
    PALE,
    WARM,
    logarithmic,
    look,
    marker,
    new_figure,
)
from tollkit.studies.summary import blocks

from support import DATA


def drawn(figure):
    FigureCanvasAgg(figure).draw()
    return figure.axes[0]


def ribbons(axes):
    return [own for own in axes.collections if isinstance(own, Ribbons)]


def labels(axes):
    (placer,) = (own for own in axes.artists if isinstance(own, Labels))
    return [note for note in placer.notes if note.get_visible()]


def legend(holder):
    return [text.get_text() for text in holder.get_texts()]


def point(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()[0]


@pytest.fixture(scope="module")
def priced():
    return tk.solve(tk.TollProblem(tk.load("nine-node"), ["2-5", "5-7", "6-8", "7-3", "9-7"]))


@pytest.mark.parametrize("size", [(9, 4), (5, 7)])
def test_links_run_from_node_to_rim_and_point_the_way(priced, size):
    figure, network = tk.plot(priced), priced.problem.instance.network
    figure.set_size_inches(size)
    axes, found = drawn(figure), set()
    nodes = axes.transData.transform(network.xy) * 72 / figure.dpi
    for path in (path for own in ribbons(axes) for path in own.get_paths()):
        corners = axes.transData.transform(path.vertices) * 72 / figure.dpi
        foot, tip = (np.hypot(*(nodes - own).T) for own in (corners[[0, 6]].mean(0), corners[3]))
        assert foot.min() < 7
        assert tip.min() == pytest.approx(7, abs=0.1)
        found.add((foot.argmin(), tip.argmin()))
    assert found == set(zip(network.tail, network.head, strict=True))


def test_tolled_links_carry_their_values_and_widths_have_a_key(priced):
    axes = drawn(tk.plot(priced))
    assert sorted(note.get_text() for note in labels(axes)) == ["11.2", "3.2", "4", "4", "7.2"]
    key = axes.get_legend()
    widths = [line.get_linewidth() for line in key.get_lines()]
    per_flow = np.divide(widths, np.array(legend(key), float))
    ribbon = ribbons(axes)[1]._lanes.width.max() / priced.links.query("toll > 1").flow.max()
    assert per_flow == pytest.approx(ribbon)


@pytest.mark.parametrize("seed", range(3))
def test_labels_do_not_collide(seed):
    city = tk.instances.city(seed=seed)
    centre = city.network.node_ids[np.hypot(*city.network.xy.T) < 1.2].tolist()
    problem = tk.TollProblem(city, cordons=tk.Cordon(centre, charge="crossing"), min_toll=1.234)
    axes = drawn(tk.plot(tk.solve(problem.replace(max_toll=2), "pattern", evaluations=1, gap=1e-4)))
    boxes = [note.get_bbox_patch().get_window_extent() for note in labels(axes)]
    assert len(boxes) >= 12
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert "inside the cordon" in legend(axes.get_legend())


def test_parallel_links_lie_apart_and_long_names_stand_beside_their_nodes():
    places = {"home $1": (0, 0), "work $2": (1, 0)}
    network = tk.Network(["home $1"] * 2, ["work $2"] * 2, [5, 6], 10, coordinates=places)
    axes = drawn(tk.plot(tk.assign(tk.Instance(network, tk.Demand(["home $1"], ["work $2"], 40)))))
    upper, lower = sorted(ribbons(axes)[1].get_paths(), key=lambda path: -path.vertices[0, 1])
    assert upper.vertices[[0, 6], 1].min() > lower.vertices[[0, 6], 1].max()
    assert {r"home \$1", r"work \$2"} <= {note.get_text() for note in labels(axes)}


def test_bars_leave_out_links_with_no_toll():
    axes = tk.plot(tk.solve(tk.TollProblem(tk.load("pigou")))).axes[0]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.5], abs=1e-4)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["1-2 (link 2)"]


def test_a_schedule_joins_the_links_that_are_tolled_alike():
    tolls = [(1, 7.5, 8, 1), (2, 7.5, 8, 1), (3, 7.5, 8.5, 2), (3, 8, 8.5, 1)]
    figure = tk.plot(tk.assign(tk.load("grid-tolled"), tolls, gap=1e-2), "schedule")
    steps = [patch.get_data() for patch in figure.axes[0].patches]
    assert [own.values.tolist() for own in steps] == [[0, 2, 3, 0], [0, 1, 0, 0]]
    assert steps[0].edges.tolist() == [6, 7.5, 8, 8.5, 10]
    assert legend(figure.legends[0])[1] == "link A-2 and 1 more, on entry"


def test_a_front_shows_the_untolled_point_with_units(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7"], min_toll=2, max_toll=10, step=1)
    figure = tk.plot(tk.solve(tk.ParetoProblem(problem, ["travel_time", "revenue"])))
    today = tk.assign(nine_node).total_travel_time
    assert point(figure.axes[0], "untolled") == pytest.approx([today, 0])
    assert figure.axes[0].get_xlabel().startswith("travel time (vehicles")
    assert legend(figure.legends[0]) == ["front", "compromise", "untolled", "other designs"]


def test_a_front_over_flows_shows_the_equilibrium():
    four = tk.load("four-node")
    result = tk.solve(tk.ParetoProblem(tk.Assignment(four), ["beckmann", "distance"]), points=3)
    assert point(tk.plot(result).axes[0], "untolled")[0] == pytest.approx(tk.assign(four).beckmann)


def test_four_objectives_get_a_panel_for_each_two_and_modes_stand_beside_todays():
    region = tk.load("region-small")
    result = tk.solve(tk.ParetoProblem(tk.MultimodalProblem(region)), "nsga2", evaluations=12)
    today, figure = tk.assign(region), tk.plot(result)
    assert len(figure.axes) == 6
    expected = [today.total_travel_time, today.parking_space]
    assert point(figure.axes[0], "today") == pytest.approx(expected, rel=1e-4)
    before, after = tk.plot(result, "modes").axes[0].containers
    for bars, own in ((before, today), (after, result)):
        assert bars[0].get_width() == pytest.approx(100 * own.mode_shares["car"], abs=0.06)
    assert all(a.get_width() + b.get_width() > 0 for a, b in zip(before, after, strict=True))


@pytest.mark.parametrize("folder", sorted((DATA / "results").iterdir()), ids=lambda path: path.name)
def test_a_stored_result_has_its_main_figure_and_its_page(folder):
    result = tk.load_result(folder)
    page = tk.result_page(result)
    assert page.count("<figure") == len(figure_names(result)) > 0
    assert "The certificate holds" in page


def test_figures_come_in_every_format_and_show_in_a_notebook(priced):
    figure = tk.plot(priced)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert b"<svg" in render(figure, "svg")
    assert b"/Type3" not in render(figure, "pdf")


def test_nothing_is_told_by_hue_alone():
    def grey(colour):
        return np.dot(to_rgb(colour), [0.299, 0.587, 0.114])

    ramp = [grey(colour) for colour in WARM(np.linspace(0, 1, 12))]
    assert (np.diff([grey(PALE), *ramp]) < -0.02).all()
    assert grey(ORANGE) - grey(BLUE) > 0.3
    assert len({str(look(k)["linestyle"]) for k in range(6)}) == 6
    assert len({(str(look(k)["linestyle"]), marker(k)) for k in range(30)}) == 30


def test_a_schematic_layout_is_like_the_true_one():
    network = tk.instances.city(200).network
    true, laid = (
        np.hypot(*(xy[:, None] - xy).T).ravel() for xy in (network.xy, schematic(network))
    )
    assert np.corrcoef(true, laid)[0, 1] > 0.9


def shaded(axes, *points):
    """Whether each point of a map has the colour of a cordon."""
    pixels = np.asarray(axes.figure.canvas.buffer_rgba())[::-1]
    places = axes.transData.transform(points).astype(int)
    return [pixels[y, x, :3].tolist() == [0xFD, 0xF0, 0xCF] for x, y in places]


@pytest.mark.parametrize("way", [1, -1])
def test_a_polygon_is_drawn_as_it_is_with_its_hole(way):
    places = {"a": (0, 0), "b": (10, 0), "c": (0, 10)}
    network = tk.Network(["a", "b"], ["b", "c"], 1, 10, coordinates=places)
    rings = [[(-1, -1), (4, -1), (4, 4), (-1, 4)], [(1, 1), (2, 1), (2, 2), (1, 2)][::way]]
    area = tk.Cordon(polygon={"type": "Polygon", "coordinates": rings}, charge="crossing")
    problem = tk.TollProblem(tk.Instance(network, tk.Demand(["a"], ["c"], 5)), cordons=area)
    axes = drawn(tk.plot(tk.solve(problem.replace(max_toll=1), "pattern", evaluations=1)))
    assert shaded(axes, (3.5, 3.5), (1.5, 1.5), (4.5, 3.5)) == [True, False, False]


def test_dynamic_and_multimodal_maps_show_their_cordons():
    region, toll = tk.load("region-small"), {"min_toll": 0.5, "max_toll": 0.5}
    for problem in (
        tk.DynamicTollProblem(tk.load("grid-tolled"), cordons=tk.Cordon(["B"]), **toll),
        tk.MultimodalProblem(region, cordons=tk.Cordon(region.network.node_ids[:3]), **toll),
    ):
        result = tk.solve(problem, "brkga", evaluations=2, gap=1e-2)
        assert "inside the cordon" in legend(tk.plot(result, "tolls").axes[0].get_legend())


def test_subsidies_are_outlined(priced):
    problem = tk.TollProblem(tk.load("nine-node"), ["1-6"], min_toll=-1, max_toll=-1)
    assert "subsidy" in legend(tk.plot(tk.solve(problem, "pattern")).axes[0].get_legend())
    assert "subsidy" not in legend(tk.plot(priced).axes[0].get_legend())


def test_a_games_equilibrium_is_shown_beside_the_compromise():
    roads = tk.Network([1, 1], [2, 2], 10, delay="polynomial", attributes={"c1": [0.1, 0.2]})
    market = tk.TollProblem(tk.Instance(roads, tk.Demand([1], [2], 100)), max_toll=40)
    players = [tk.Player("revenue", links=[1]), tk.Player("revenue", links=[2])]
    result = tk.solve(tk.ParetoProblem(market, ["travel_time", "revenue"]), "game", players=players)
    # Bertrand's tolls are 50/3 and 40/3, and carry 500/9 and 400/9.
    flows = np.array([500, 400]) / 9
    expected = [flows @ (10 + flows * [0.1, 0.2]), flows @ [50 / 3, 40 / 3]]
    assert point(tk.plot(result).axes[0], "equilibrium of the game") == pytest.approx(
        expected, 1e-3
    )
    rows = blocks(result)["The game"]
    assert [float(row[-1]) for row in rows[-2:]] == pytest.approx([50 / 3, 40 / 3], 1e-3)
    assert "gain from deviating" in tk.result_page(result)


@pytest.mark.parametrize("span", [(0.011, 0.013), (0.004, 0.09), (1, 99), (1, 1e6)])
def test_the_ticks_of_a_logarithmic_axis_keep_apart(span):
    figure, (axes,) = new_figure(3.6)
    axes.plot(span, [0, 1])
    logarithmic(axes)
    low, high = drawn(figure).get_xlim()
    ticks = [own for own in axes.get_xticklabels(which="both") if own.get_text()]
    boxes = [own.get_window_extent() for own in ticks if low <= own.get_position()[0] <= high]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
