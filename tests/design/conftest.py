import pytest

import tollkit as tk


@pytest.fixture
def projects():
    """On nine-node: two links and a group to build, and a link to widen in steps."""
    return [
        tk.Project("5-7", "build", 3),
        tk.Project(["7-8", "8-7"], "build", 2, name="ring"),
        tk.Project((6, 9), "build", 4),
        tk.Project("1-5", "widen", 0.2, max=10, step=5),
    ]


@pytest.fixture
def small(nine_node, projects):
    return tk.NetworkDesign(nine_node, projects, budget=6)


@pytest.fixture
def rey(data):
    def problem(name, budget):
        path = data(f"design/SiouxFalls/SF_DNDP_{name}.txt")
        return tk.NetworkDesign(tk.load(path), budget=f"{budget}%")

    return problem
