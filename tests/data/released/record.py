"""Wrote the files beside it. It reads private names, and runs only on release 0.1.0 (ba434c8).

PYTHONPATH=RELEASE:tests python tests/data/released/record.py
"""

import importlib
import json
import re
import shutil
import signal

import pyomo.environ as pyo
import typer

import tollkit as tk
from tollkit.cli.app import app
from tollkit.studies.methods import FAMILIES, family_of

from released import RELEASED, SEARCHES, describe, problems

PACKAGES = ("", ".cli", ".heuristics", ".instances", ".models", ".solvers", ".studies")


def write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (RELEASED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def names():
    for package in PACKAGES:
        module = importlib.import_module(f"tollkit{package}")
        for name in sorted(module.__all__):
            yield f"{module.__name__}.{name}", describe(getattr(module, name))


def commands():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        found = {"arguments": [], "switches": [], "options": []}
        for p in command.params:
            if p.param_type_name == "argument":
                found["arguments"].append([re.sub(r"^\[|\]$", "", p.metavar or p.name), p.required])
            else:
                found["switches" if p.is_flag else "options"] += [*p.opts, *p.secondary_opts]
        yield name, found


def methods():
    for name, problem in problems().items():
        family = family_of(problem)
        assert family is FAMILIES[name]
        for method in family.methods:
            yield (
                f"{name}/{method.name}",
                {"solvers": method.solvers, "options": list(method.options({}))},
            )
    assert problems().keys() == FAMILIES.keys()


def results():
    nine = tk.load("nine-node")
    two = tk.TollProblem(nine, ["5-7", "2-5"])
    roads = tk.Network([1, 2], [2, 3], [1, 30], 10)
    demand = tk.Demand([1, 1], [2, 3], [20, 5], function="linear", sensitivity=1)
    priced_out = tk.Instance(roads, demand)
    yield "priced-out", tk.assign(priced_out)
    yield "priced-out-gradient", tk.solve(tk.TollProblem(priced_out, max_toll=10), "gradient")
    yield "system-optimum", tk.assign(nine, system_optimum=True, solver="clarabel")
    yield "capacities", tk.assign(nine, capacities={"5-7": 20})
    yield "curve", tk.booth_curve(tk.TollProblem(nine), [1, 3], evaluations=300)
    yield "gradient", tk.solve(two, "gradient")
    yield "swap", tk.solve(tk.TollProblem(nine, booths=2), "swap", evaluations=300)
    yield "mpec", tk.solve(two, "relaxation")
    yield "global", tk.solve(tk.TollProblem(tk.load("nine-node-elastic")), "global")
    yield "enumerate", tk.solve(two.replace(step=4, max_toll=8), "enumerate")
    yield "limits", tk.solve(two.replace(limits=["revenue>=330", "flow:2-5<=48"]), "penalty")
    yield "infeasible", tk.solve(tk.FirstBest(nine, "min-revenue", max_toll=7))
    yield "min-booths", tk.solve(tk.FirstBest(nine, "min-booths"))
    front = tk.ParetoProblem(two.replace(max_toll=10), ["travel_time", "revenue"])
    yield "weighted-front", tk.solve(front, "weighted", points=3)
    yield "game", tk.solve(front, "game", rounds=3)
    model = tk.formulate(nine)
    model.cordon = pyo.Constraint(expr=model.flow[6] + model.flow[7] <= 40)
    yield "changed-assignment", tk.solve(model)
    model = tk.formulate(two)
    model.cordon = pyo.Constraint(expr=model.flow[6] >= 15)
    yield "changed-toll-model", tk.solve(model)
    for file in sorted(RELEASED.glob("scenarios/*.toml")):
        yield f"scenario-{file.stem}", tk.assign(tk.load(file), gap=1e-6)


def interrupted(name, problem, method, options):
    """Stop a search with Ctrl-C after a few reports of its best, and note what it had done."""
    news = []

    def press(text):
        news.extend([text] * ("best" in text))
        if len(news) == {"brkga": 1, "enumerate": 1, "gradient": 6, "swap": 6}.get(name, 3):
            news.append("pressed")
            signal.raise_signal(signal.SIGINT)

    file = RELEASED / f"checkpoints/{name}.npz"
    result = tk.solve(problem, method, checkpoint=file, progress=press, **options)
    assert result.status == "interrupted"
    done = result.evaluated if "evaluated" in result.tables else result.trace
    best = result.best if "front" in result.tables else {"objective": result.objective}
    return {"evaluations": result.evaluations, "best": best, "seconds": done.seconds.tolist()}


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for folder in ("results", "checkpoints", "study/results"):
        shutil.rmtree(RELEASED / folder, ignore_errors=True)
    write("names", dict(names()))
    write("commands", dict(commands()))
    write("methods", dict(methods()))
    for name, result in results():
        result.save(RELEASED / "results" / name)
    write("checkpoints", {name: interrupted(name, *case) for name, case in SEARCHES.items()})
    out = RELEASED / "study/results"
    assert tk.compare(RELEASED / "study/study.toml", out).ok
    # A study that was killed has no report, and lacks a run.
    runs = sorted(out.glob("runs/*"))
    for file in set(out.rglob("*.*")) - {out / "study.json", *runs[1:]}:
        file.unlink()
