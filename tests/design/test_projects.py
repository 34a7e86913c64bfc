"""Projects, their files, and the commands that take them."""

import shutil

import numpy as np
import pandas as pd
import pytest

import tollkit as tk

from support import DATA

TABLE = """from,to,action,cost,max,step,group
5,7,build,3,,,
7,8,build,1.5,,,ring
8,7,Build,0.5,,,ring
6,9,build,4,,,
1,5,widen,0.2,10,5,
"""
NET = """<NUMBER OF ZONES> 3
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 2
<NUMBER OF NEW LINKS> 1
<END OF METADATA>
~ from to capacity length free_flow_time b power speed toll type cost ;
1 2 10 1 5 0.15 4 0 0 1 0 ;
2 3 10 1 5 0.15 4 0 0 1 0 ;
1 3 10 1 2 0 4 0 0 1 70 ;
"""


@pytest.fixture
def table(tmp_path):
    def write(*change):
        (tmp_path / "projects.csv").write_text(TABLE.replace(*change) if change else TABLE)
        return tmp_path / "projects.csv"

    return write


@pytest.fixture
def net(tmp_path):
    def write(*change):
        (tmp_path / "trips.txt").write_text("<END OF METADATA>\nOrigin 1\n3 : 10;\n")
        (tmp_path / "town.txt").write_text(NET.replace(*change) if change else NET)
        return tmp_path / "town.txt"

    return write


def test_a_table_gives_the_same_problem_as_python(nine_node, small, table):
    read = tk.NetworkDesign(nine_node, table(), budget=6)
    assert read._record() == small._record()
    assert read.space.names == ("build:5-7", "build:ring", "build:6-9", "widen:1-5")
    assert read.investment([1, 1, 0, 5]) == 6
    assert small.replace(budget="50%").budget == 5.5


def test_a_plan_opens_and_widens_its_links(nine_node, small):
    plan, index = small.plan([0, 1, 0, 5]), nine_node.network.index
    assert set(np.flatnonzero(~plan.open)) == {index("5-7"), index("6-9")}
    assert (plan.capacity - nine_node.network.capacity).tolist() == [5] + [0] * 17


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("5,7,build", "5,7,bild"), "line 2: unknown action 'bild'"),
        (("5,7,build,3", "5,7,build,-3"), "line 2: cost is -3"),
        (("5,7,build,3", "5,7,build,"), "line 2: the cost is empty"),
        (("5,7,build,3,", "5,7,build,3,9"), "line 2: max applies to widen"),
        (("5,7,build", "5,1,build"), "line 2: unknown link 5-1"),
        (("6,9,build", "5,7,build"), "line 5: link 5-7 is listed twice"),
        (("8,7,Build", "8,7,widen"), "line 4: action differs within group 'ring'"),
        (("0.2,10,5", "0.2,,5"), "line 6: a widening needs a max"),
        (("0.2,10,5", "0.2,10,11"), "line 6: a step of 11 is more than the max"),
        ((",step,", ",stepp,"), "did you mean 'step'"),
    ],
)
def test_a_fault_in_a_table_is_named_with_its_line(cli, table, change, message):
    assert message in cli("design", "nine-node", "--projects", table(*change), status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--budget half", "a budget is an amount, or a share"),
        ("--budget -1", "budget must be"),
        ("--cost-weight -1", "cost_weight must be"),
        ("--max-toll 3", "no links are given"),
        ("--links 2-5 --booths 1", "No such option: --booths"),
        ("--method gradient", "cannot choose links to build"),
        ("--method swap", "cannot take control 'projects'"),
        ("--method global --objective revenue --solver native", "it bounds travel_time"),
    ],
)
def test_what_a_design_cannot_take_is_refused(cli, table, options, message):
    assert message in cli("design", "nine-node", "--projects", table(), *options.split(), status=2)


def test_design_needs_projects_and_price_takes_none(cli):
    assert "has no projects" in cli("design", "nine-node", status=2)
    assert "--budget does not apply" in cli("price", "nine-node", "--budget", 5, status=2)
    assert "needs road projects" in cli("price", "nine-node", "--method=system-optimal", status=2)


def test_the_command_reports_saves_and_draws_a_design(cli, table, tmp_path):
    arguments = "design", "nine-node", "--projects", table(), "--budget", 6
    found = cli(*arguments, "--out", tmp_path / "run", "--json")
    assert (found["kind"], found["guarantee"], found["investment"]) == ("design", "global", 5)
    links = pd.DataFrame(found["links"]).set_index(["from", "to"])
    assert links.index[~links.open].tolist() == [(6, 9), (7, 8), (8, 7)]
    assert (links.capacity[1, 5], links.flow[~links.open].sum()) == (22, 0)
    assert (tmp_path / "run/projects.png").exists()
    assert tk.verify(tmp_path / "run", boxes="all")
    assert "Investment" in cli(*arguments)
    axes = tk.plot(tk.load_result(tmp_path / "run")).axes[0]
    assert "1 built and 1 widened" in axes.get_title()
    assert {own.get_label(): len(own.get_paths()) for own in axes.collections[2:4]} == {
        "built": 1,
        "not built": 3,
    }


def test_a_saved_design_of_the_first_format_opens_and_is_verified():
    folder = DATA / "results/format1-design"
    assert tk.load_result(folder).objective == pytest.approx(2360.653009)
    assert tk.verify(folder, boxes="all")


def test_a_checkpoint_of_the_first_format_resumes(small, tmp_path):
    checkpoint = shutil.copy(DATA / "checkpoint-design.npz", tmp_path)
    result = tk.solve(small, "global", checkpoint=checkpoint, resume=True)
    assert (result.guarantee, result.objective) == ("global", pytest.approx(2455.022457))


def test_new_links_of_a_tntp_file_are_closed_until_they_are_built(cli, net):
    town = tk.load(net())
    assert tk.assign(town).total_travel_time == pytest.approx(115)
    found = cli("design", net(), "--json")
    assert (found["objective"], found["investment"], found["untolled_objective"]) == (20, 70, 115)
    assert cli("design", net(), "--budget=99%", "--json")["objective"] == pytest.approx(115)
    assert cli("design", net(), "--cost-weight=1", "--json")["objective"] == pytest.approx(90)
    assert cli("design", net(), "--cost-weight=2", "--json")["investment"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("NEW LINKS> 1", "NEW LINKS> 2"), "<NUMBER OF NEW LINKS> is 2, but 3 links follow"),
        (("1 70", "1 -70"), "line 10: the new link's cost is -70"),
    ],
)
def test_faults_of_new_links(net, change, message):
    with pytest.raises(tk.InputError, match=message):
        tk.load(net(*change))


def test_a_link_that_is_closed_is_built_with_the_time_that_its_project_gives(net):
    town = tk.load(net()).replace(defaults=None)
    with pytest.raises(tk.InputError, match="give a free_flow_time"):
        tk.NetworkDesign(town, [tk.Project(3, "build", 1)])
    problem = tk.NetworkDesign(town, [tk.Project(3, "build", 1, free_flow_time=4)])
    assert tk.solve(problem).objective == pytest.approx(40)


@pytest.mark.parametrize("method", ["global", "enumerate", "de", "relaxation"])
def test_a_design_that_leaves_trips_with_no_route_is_infeasible(nine_node, method):
    ways_in = [tk.Project(link, "build", cost) for link, cost in (("7-3", 5), ("8-3", 2))]
    problem = tk.NetworkDesign(nine_node, ways_in, cost_weight=1000)
    result = tk.solve(problem, method)
    assert result.design.value.tolist() == [0, 1]
    assert (result.untolled_objective, tk.verify(result).faults) == (None, ())
    assert result.guarantee == ("global" if method in ("global", "enumerate") else "none")
    assert not tk.solve(problem.replace(budget=1), method).usable


def test_scenarios_sweeps_and_studies_take_projects(cli, table, tmp_path):
    table()
    keys = 'projects = "projects.csv"\nbudget = 6\nlinks = ["5-7"]\nmax_toll = 10\n'
    (tmp_path / "town.toml").write_text(f'network = "nine-node"\n[pricing]\n{keys}')
    assert cli("design", tmp_path / "town.toml", "--json")["objective"] == pytest.approx(2360.653)
    arguments = "--projects", table(), "--budget", 0, "--vary", "budget=3,100%", "--json"
    rows = cli("sweep", "nine-node", *arguments)["rows"]
    assert [row["investment"] for row in rows[:2]] == [0, 3]
    assert rows[0]["objective"] > rows[1]["objective"] > rows[2]["objective"]
    (tmp_path / "study.toml").write_text(
        'prove = 600\n[budget]\nevaluations = 30\n[[problems]]\ninstance = "nine-node"\n'
        'projects = "projects.csv"\nvary = { budget = [3, "60%"] }\n[[methods]]\nmethod = "brkga"\n'
    )
    found = tk.compare(tmp_path / "study.toml", tmp_path / "study", workers=2)
    assert found.problems["reference"].tolist() == ["proved optimum"] * 2
    assert found.problems["best"][0] == pytest.approx(rows[1]["objective"])
