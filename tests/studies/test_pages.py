"""A result's page, in a real browser where there is one."""

import dataclasses

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import tollkit as tk

OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
OFFLINE += ["--disable-component-update", "--disable-sync"]
MARKUP = "</script><img src=x onerror=alert(1)><!--<script> & \"é東'"
# Where a link's middle is on the screen.
MIDDLE = """a => {
  const [x0, y0, x1, y1] = segment(a), box = canvas.getBoundingClientRect();
  return [box.x + (x0 + x1) / 2, box.y + (y0 + y1) / 2];
}"""


@pytest.fixture(scope="module")
def browser(program):
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield (started := playwright.chromium.launch(executable_path=path, args=OFFLINE))
        started.close()


@pytest.fixture
def visit(browser):
    """Opens a file. Any error, dialog or request for something else fails the test."""
    faults, pages = [], []

    def open_page(path, width=1100):
        pages.append(
            page := browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        )
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        own = path.as_uri(), "data:"
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        page.locator("#map").scroll_into_view_if_needed()
        page.evaluate(
            "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def saved(result, folder):
    (folder / "page.html").write_text(tk.result_page(result), encoding="ascii")
    return folder / "page.html"


def hover(page, link):
    page.mouse.move(*page.evaluate(MIDDLE, link))
    return page.inner_text("#tip")


@pytest.mark.parametrize("width", [1100, 360])
def test_the_page_of_a_run_opens_with_no_error_and_its_map_answers(cli, visit, tmp_path, width):
    cli("price", "nine-node", "--links", "5-7,7-3", "--max-toll", 20, "--out", tmp_path)
    page, links = visit(tmp_path / "result.html", width), tk.load_result(tmp_path).links
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for words in ("The certificate holds", "Who gains and who loses", "2,455.87"):
        assert words in page.inner_text("body")
    assert page.evaluate("pen.getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)")
    assert f"flow: {links.flow[5]:.6g}" in hover(page, 5)
    assert "Link 7: 5 → 9" in hover(page, 6)
    before = page.evaluate("segment(5)[6]")
    page.mouse.wheel(0, -400)
    page.wait_for_function("before => segment(5)[6] > 1.5 * before", arg=before)
    page.click("#whole")
    assert page.evaluate("segment(5)[6]") == pytest.approx(before)
    page.select_option("#colour", "capacity")
    assert page.inner_text("#most") == f"{tk.load('nine-node').network.capacity.max():g}"


def test_names_stay_text(visit, tmp_path):
    network = tk.Network([MARKUP] * 2, ["b"] * 2, [5, 6], 10, link_ids=[MARKUP, "__proto__"])
    trips = tk.Demand([MARKUP], ["b"], 20)
    town = tk.Instance(
        network, [tk.UserClass(MARKUP, trips), tk.UserClass("c", trips)], name=MARKUP
    )
    result = tk.solve(tk.TollProblem(town, min_toll=1, max_toll=5), "pattern", evaluations=3)
    page = visit(saved(result, tmp_path))
    assert page.title().startswith(MARKUP)
    assert page.inner_text("body").count(MARKUP) >= 4
    assert page.locator("img[src=x]").count() == 0
    assert "this layout is schematic" in page.inner_text("body")
    page.fill("#find", MARKUP)
    page.press("#find", "Enter")
    assert page.inner_text("#tip").startswith(f"Link {MARKUP}: {MARKUP} → b")


def test_twenty_thousand_links_make_a_small_page_with_each_link_in_reach(visit, tmp_path):
    city = tk.instances.city(6100, 4, congestion=0.01)
    path = saved(tk.assign(city, gap=1e-3), tmp_path)
    page = visit(path)
    assert city.network.n_links > 20_000
    assert path.stat().st_size < 3e6
    assert page.locator("*").count() < 200
    page.fill("#find", "20000")
    page.press("#find", "Enter")
    assert hover(page, 19_999).startswith("Link 20000: ")


def test_the_page_claims_only_what_the_result_does(nine_node):
    result = tk.solve(tk.TollProblem(nine_node, ["5-7"], max_toll=20), "pattern", evaluations=3)
    page = tk.result_page(result)
    assert "reached a limit" in page
    assert "not proved to be the best" in page
    wrong = dataclasses.replace(result.certificate, flow_conservation=0.1)
    page = tk.result_page(dataclasses.replace(result, certificate=wrong))
    assert "The certificate does not hold" in page
    assert page.count("<td>no</td>") == 1
    assert "has no certificate" in tk.result_page(tk.solve(result.problem, lambda evaluator: None))


def test_rounding_makes_no_loser():
    city = tk.load("city")
    result = tk.solve(tk.TollProblem(city, [3], min_toll=1e-9, max_toll=1e-9), "pattern")
    assert np.abs(result.gains.mean_gain).max() < 1e-6
    assert result.gains_by_class.losers[0] == 0
    assert "0.0% gain and 0.0% lose" in tk.result_page(result)


def test_a_page_or_a_pdf_of_the_users_own_is_kept(cli, tmp_path):
    for name in ("tolls.pdf", "result.html"):
        (tmp_path / name).write_text("mine")
    cli("price", "pigou", "--out", tmp_path)
    assert [(tmp_path / name).read_text() for name in ("tolls.pdf", "result.html")] == ["mine"] * 2
    assert (tmp_path / "trace.pdf").read_bytes().startswith(b"%PDF")
    assert tk.verify(tmp_path)


@pytest.mark.parametrize("by_polygon", [False, True])
def test_the_map_shades_a_cordon(visit, tmp_path, by_polygon):
    places = {1: (0, 0), 2: (4, 0), 3: (0, 4), 4: (12, 12)}
    network = tk.Network([4, 1, 2, 3], [1, 2, 3, 1], 1, 10, coordinates=places)
    shape = {"type": "Polygon", "coordinates": [[(-1, -1), (7, -1), (-1, 7)]]}
    area = tk.Cordon(polygon=shape) if by_polygon else tk.Cordon([1, 2, 3])
    problem = tk.TollProblem(tk.Instance(network, tk.Demand([4], [3], 5)), cordons=area, max_toll=1)
    page = visit(saved(tk.solve(problem, "pattern", evaluations=1), tmp_path))
    colour = """([p, q]) => {
      const [x0, y0] = at(data.nodes.indexOf("1")), [x1, y1] = at(data.nodes.indexOf("4"));
      return [...pen.getImageData(x0 + (p * (x1 - x0)) / 12, y0 + (q * (y1 - y0)) / 12, 1, 1).data];
    }"""
    assert page.evaluate(colour, [1.9, 1.0]) == [0xFD, 0xF0, 0xCF, 0xFF]
    assert page.evaluate(colour, [9, 2]) == [0, 0, 0, 0]


def test_the_page_says_when_not_all_paths_were_checked():
    grid, toll = tk.load("grid-tolled"), [tk.TimedToll(1, 7.5, 8.25, 0.2)]
    listed = [[int(a) for a in path.split()] for path in tk.assign(grid, gap=0.1).paths.links]
    for paths, tolls, said in ((None, toll, True), (None, (), False), (listed, toll, False)):
        result = tk.assign(grid.replace(paths=paths), tolls, gap=1e-1)
        assert ("most promising paths" in tk.result_page(result)) == said
