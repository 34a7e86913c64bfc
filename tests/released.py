"""What test_released.py shares with the script that recorded the release. Public names only."""

import dis
import inspect
import re
from functools import cache
from pathlib import Path

import tollkit as tk

RELEASED = Path(__file__).parent / "data" / "released"

_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__len__", "__iter__", "__getitem__", "__bool__"}


def describe(thing):
    """A public object as plain data: its parameters if it is callable, and a class's members."""
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing) if inspect.isroutine(thing) else None}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("tollkit")]
    names = {name for base in ours for name in _declared(base)}
    members = {
        name: getattr(thing, name, None)
        for name in sorted(names)
        if not name.startswith("_") or name in _PROTOCOLS
    }
    return {
        "parameters": None if issubclass(thing, BaseException) else _parameters(thing),
        "bases": [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"],
        "members": {n: _parameters(m) if _is_method(m) else None for n, m in members.items()},
    }


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _declared(kind):
    """Methods, properties, fields, and the attributes that the constructor sets."""
    yield from vars(kind)
    yield from inspect.get_annotations(kind)
    if inspect.isfunction(constructor := vars(kind).get("__init__")):
        yield from (s.argval for s in dis.get_instructions(constructor) if s.opname == "STORE_ATTR")


def _parameters(function):
    """The name, the kind and the default of each. A required one has None for its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _text(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _text(default):
    return re.sub(r" at 0x\w+", "", repr(default))


@cache
def problems():
    """One problem of each kind that has methods of its own."""
    nine, region, grid = map(tk.load, ("nine-node", "region-small", "grid-tolled"))
    tolls, two = tk.TollProblem(nine, ["5-7"]), ["travel_time", "revenue"]
    return {
        "assignment": tk.Assignment(nine),
        "first-best": tk.FirstBest(nine, "min-revenue"),
        "price": tolls,
        "equal-split": tk.TollProblem(nine, booths=2, routing="equal-split"),
        "pareto": tk.ParetoProblem(tolls, two),
        "pareto over flows": tk.ParetoProblem(tk.Assignment(tk.load("four-node"))),
        "cvxpy model": tk.formulate(nine, "cvxpy"),
        "pyomo model": tk.formulate(nine),
        "complementarity model": tk.formulate(nine, form="complementarity"),
        "toll model": tk.formulate(tolls),
        "dynamic assignment": tk.DynamicAssignment(grid),
        "dynamic price": tk.DynamicTollProblem(grid),
        "other front": tk.ParetoProblem(tk.DynamicTollProblem(grid)),
        "multimodal assignment": tk.MultimodalAssignment(region),
        "multimodal design": tk.MultimodalProblem(region),
        "multimodal front": tk.ParetoProblem(tk.MultimodalProblem(region)),
    }


def _searches():
    three = tk.TollProblem(tk.load("nine-node"), ["5-7", "2-5", "7-3"], max_toll=10)
    booths = tk.TollProblem(three.instance, booths=2)
    front = tk.ParetoProblem(three, ["travel_time", "revenue"])
    budget = {"seed": 5, "evaluations": 400}
    return {
        "de": (three, "de", budget),
        "pattern": (three, "pattern", {}),
        "brkga": (booths, "brkga", {"seed": 5, "evaluations": 2500}),
        "brkga-plain": (booths, "brkga", budget | {"seeded": False, "local_search": False}),
        "enumerate": (three.replace(step=1), "enumerate", {}),
        "gradient": (three, "gradient", budget),
        "swap": (booths, "swap", budget),
        "nsga2": (front, "nsga2", budget | {"population": 20}),
        "eps-nsga2": (front, "eps-nsga2", budget),
        "seeded": (front, "seeded", budget),
    }


#: The problem, the method and the options of each stored checkpoint.
SEARCHES = _searches()
