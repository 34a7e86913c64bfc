"""What release 0.1.0 offered remains, and what it stored still opens and resumes.

The release itself wrote tests/data/released. A failure here is mended in the code, never by
recording those files again.
"""

import importlib
import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tollkit as tk

from released import RELEASED, SEARCHES, describe, problems
from support import DATA


def recorded(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


def cases(name):
    return [pytest.param(*entry, id=entry[0]) for entry in recorded(name).items()]


def breaks(old, new):
    """The ways in which a call that fitted the `old` parameters may not fit the `new`."""
    if old is None or new is None:
        return [] if old == new else ["a method became a value, or a value a method"]
    now, faults = {name: (kind, default) for name, kind, default in new}, []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR") and not any(kind == other for _, other, _ in new):
            faults.append(f"{name} is gone")
        elif not kind.startswith("VAR") and now.get(name) != (kind, default):
            faults.append(f"{name} was {kind, default}, and is {now.get(name)}")
        elif kind.startswith("POSITIONAL") and list(now).index(name) != place:
            faults.append(f"{name} has moved")
    known = {name for name, _, _ in old}
    added = [(n, default) for n, kind, default in new if n not in known and kind[:3] != "VAR"]
    return faults + [f"{name} is new and required" for name, default in added if default is None]


@pytest.mark.parametrize(
    ("changed", "fine"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: 0, True),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
    ],
    ids=["optional", "dropped", "renamed", "default", "kind", "order", "required"],
)
def test_the_comparison_of_parameters_notices_each_kind_of_break(changed, fine):
    old, new = (describe(f)["parameters"] for f in (lambda a, b=1, *, c=2: 0, changed))
    assert (not breaks(old, new)) == fine


@pytest.mark.parametrize(("path", "old"), cases("names"))
def test_a_public_name_remains_with_its_members_and_parameters(path, old):
    package, _, name = path.rpartition(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    new = describe(getattr(module, name))
    assert breaks(old["parameters"], new["parameters"]) == []
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        assert breaks(parameters, new["members"][member]) == [], member


@pytest.mark.parametrize(("command", "old"), cases("commands"))
def test_a_command_remains_with_its_arguments_and_flags(cli, command, old):
    # All flags are parsed before help is shown, so an unknown one is still refused.
    words = [*command.split(), "-h"]
    assert "No such option" in cli(*words, "--no-such-flag", status=2)
    for flag in old["switches"]:
        assert "does not take a value" in cli(*words, f"{flag}=1", status=2)
    for flag in old["options"]:
        assert "requires an argument" in cli(*words, flag, status=2)
    usage = cli(*words).splitlines()[0].partition("[OPTIONS]")[2].upper().split()
    for place, (name, required) in enumerate(old["arguments"]):
        assert name.upper() in usage[place]
        assert required or usage[place].startswith("[")
    assert not command or all(word.startswith("[") for word in usage[len(old["arguments"]) :])


@pytest.mark.parametrize(("path", "old"), cases("methods"))
def test_a_method_remains_with_its_solvers_and_options(path, old):
    kind, method = path.split("/")

    def refusal(*names, **options):
        """Names are checked before the gap, so a bad gap shows them accepted with no solve."""
        with pytest.raises(tk.InputError) as refused:
            tk.solve(problems()[kind], *names, gap=-1, **options)
        return str(refused.value)

    assert "unknown solver" in refusal(method, "no-such-solver")
    assert "unknown option" in refusal(method, no_such_option=1)
    assert "gap must be" in refusal("auto")
    for solver in old["solvers"]:
        assert "gap must be" in refusal(method, solver, **dict.fromkeys(old["options"]))


def assert_holds(new, old):
    """All that `old` says is in `new`, which may say more."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == old


@pytest.mark.parametrize(
    "folder",
    [*sorted(RELEASED.glob("results/*")), *sorted(DATA.glob("results/format1-*"))],
    ids=lambda folder: folder.name,
)
def test_a_stored_result_opens_whole_and_verifies(folder, tmp_path):
    result, summary = tk.load_result(folder), json.loads((folder / "result.json").read_text())
    assert_holds(result.to_dict(), summary)
    for file in folder.glob("*.csv"):
        written, table = pd.read_csv(file), result.table(file.stem)
        assert len(table) == len(written)
        for name, column in written.select_dtypes("number").items():
            values = pd.to_numeric(table[name]).to_numpy(float)
            assert values == pytest.approx(column.to_numpy(float), nan_ok=True), (file.name, name)
    result.save(tmp_path)
    for place in (folder, tmp_path):
        faults = tk.verify(place).faults
        if summary["status"] == "infeasible":
            assert faults == ("there is no solution: the status is infeasible",)
        else:
            assert faults == ()


@pytest.mark.parametrize("kind", ["static", "dynamic", "multimodal"])
def test_a_scenario_file_gives_the_same_instance(kind):
    old = tk.load_result(RELEASED / f"results/scenario-{kind}")
    new = tk.assign(tk.load(RELEASED / f"scenarios/{kind}.toml"), gap=1e-6)
    assert new.provenance["instance_checksum"] == old.provenance["instance_checksum"]
    if kind == "dynamic":
        # The release smeared departures on short links, so its objective was wrong.
        assert new.usable
        assert "earlier loading" in tk.verify(old).notes[0]
    else:
        assert new.objective == pytest.approx(old.objective, rel=1e-4)


@pytest.mark.parametrize(("name", "old"), cases("checkpoints"))
def test_an_unfinished_checkpoint_resumes_with_its_work(name, old, tmp_path):
    problem, method, options = SEARCHES[name]
    checkpoint = shutil.copy(RELEASED / f"checkpoints/{name}.npz", tmp_path)
    result = tk.solve(problem, method, checkpoint=checkpoint, resume=True, **options)
    assert result.usable
    assert tk.verify(result).faults == ()
    assert result.evaluations > old["evaluations"]
    # Work that is reused keeps the time at which it was done, to the last bit.
    done = result.evaluated if "evaluated" in result.tables else result.trace
    assert old["seconds"]
    repeated = Counter(old["seconds"]) - Counter(done.seconds.tolist())
    if name == "seeded":
        # Its starts are computed, so their last digits vary. The stored ones must still count.
        found = set(map(tuple, result.evaluated.filter(like="[").to_numpy()))
        with np.load(RELEASED / "checkpoints/seeded.npz") as stored:
            assert set(map(tuple, stored["design"])) <= found
    else:
        # A seeded brkga has a few starts from linear programs, whose last digits vary with HiGHS.
        assert repeated.total() <= (len(old["seconds"]) // 10 if name == "brkga" else 0)
    best = result.best if "front" in result.tables else {"objective": result.objective}
    for objective, value in old["best"].items():
        sign = -1 if objective == "revenue" else 1
        assert sign * best[objective] <= sign * value + 1e-7 * abs(value)


def test_an_unfinished_study_resumes_and_repeats_no_run(tmp_path):
    shutil.copytree(RELEASED / "study", tmp_path, dirs_exist_ok=True)
    stored = {file: file.read_bytes() for file in tmp_path.glob("results/runs/*")}
    found = tk.compare(tmp_path / "study.toml", tmp_path / "results")
    assert (len(stored), found.new_runs) == (4, 1)
    assert found.runs.outcome.tolist() == ["ok"] * 5
    assert {file: file.read_bytes() for file in stored} == stored
    assert (tmp_path / "results/report.html").exists()


def test_a_checkpoint_whose_trees_hold_a_dead_end_resumes(nine_node, tmp_path):
    old = nine_node.network
    ends = [*old.node_ids[old.tail], 5, 10], [*old.node_ids[old.head], 10, 5]
    network = tk.Network(*ends, [*old.free_flow_time, 1, 1], [*old.capacity, 9, 9])
    problem = tk.TollProblem(nine_node.replace(network=network), ["5-7", "2-5"], max_toll=10)
    checkpoint = shutil.copy(DATA / "checkpoint-dead-end.npz", tmp_path)
    result = tk.solve(problem, "gradient", checkpoint=checkpoint, resume=True)
    assert result.objective == pytest.approx(2361.16365)
