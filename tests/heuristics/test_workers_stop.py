"""Workers stop at once and in silence: on a time limit, and on a first or a second Ctrl-C.

Each run is held at a known point until it is stopped, so nothing depends on the machine's speed.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

import tollkit as tk

from support import wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Ctrl-C goes to a process group")

# A search whose workers block in their first evaluations, with many more to come.
SEARCH = """
import os, pathlib, sys, time
import tollkit as tk

parent, how, held = os.getpid(), sys.argv[1], pathlib.Path("held").absolute()

def blocks(s):
    if os.getpid() != parent and s.toll.any():
        held.touch()
        time.sleep(1000)
    return s.flow * s.time

if how == "limit":
    tk.solvers.Monitor.elapsed = property(lambda self: 1e6 * held.exists())
if how == "twice":
    # The run does not heed the first Ctrl-C, as when it is busy with a long step.
    def stop_reason(self):
        if not self.remaining:
            pathlib.Path("asked").touch()
    tk.solvers.Monitor.stop_reason = property(stop_reason)

problem = tk.TollProblem(tk.load("nine-node"), booths=2, objective=tk.Objective("blocks", blocks))
options = {"time_limit": 1e5, "seeded": False}
try:
    if address := sys.argv[2:]:
        from tollkit.studies import cluster
        with cluster.evaluating(*address) as shared:
            print(tk.solve(problem, "brkga", **options, **shared).status)
    else:
        print(tk.solve(problem, "brkga", workers=2, **options).status)
except KeyboardInterrupt:
    print("KeyboardInterrupt")
"""

# Holds a worker before it has run any code of tollkit's.
SLOW_START = """
import pathlib, sys, time
if any("popen_loky" in word for word in sys.orig_argv):
    pathlib.Path("held").touch()
    time.sleep(1000)
"""

HANGS = """
import pathlib, time
def hangs(problem, *, seed, held, **budget):
    if seed:
        pathlib.Path(held).touch()
        time.sleep(1000)
    return [0.0], 0.0
"""


class Job:
    """A program in a process group of its own, as a shell would run it."""

    def __init__(self, folder, arguments):
        self.folder = folder
        # A background job would inherit an ignored Ctrl-C, but a handler is reset to the default.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            self.process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
        finally:
            signal.signal(signal.SIGINT, previous)

    def press_at(self, mark):
        wait_for(lambda: (self.folder / mark).exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.communicate()
        os.killpg(self.process.pid, signal.SIGINT)

    def end(self):
        """The exit status and both outputs. The pipes stay open while any worker lives."""
        out, err = self.process.communicate(timeout=300)
        assert (self.folder / "held").exists(), err
        return self.process.returncode, out.strip(), err.strip()


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:

        def kill(process):
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)

        def run(*arguments):
            job = Job(tmp_path, arguments)
            stack.callback(kill, stack.enter_context(job.process))
            return job

        yield run


@pytest.mark.parametrize(
    ("where", "how", "marks", "outcome"),
    [
        ("here", "limit", [], "limit"),
        ("here", "once", ["held"], "interrupted"),
        ("here", "twice", ["held", "asked"], "KeyboardInterrupt"),
        ("cluster", "once", ["held"], "interrupted"),
    ],
    ids=["limit", "once", "twice", "cluster"],
)
def test_a_search_stops_its_busy_workers(start, request, where, how, marks, outcome):
    address = request.getfixturevalue("dask")[:1] if where == "cluster" else ()
    job = start("-c", SEARCH, how, *address)
    for mark in marks:
        job.press_at(mark)
    assert job.end() == (0, outcome, "")


def test_ctrl_c_while_workers_start(start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    job = start("-c", SEARCH, "once")
    job.press_at("held")
    assert job.end() in [(0, "KeyboardInterrupt", ""), (0, "interrupted", "")]


def test_a_worker_that_dies_is_an_error_with_a_message(nine_node):
    parent = os.getpid()
    dies = tk.Objective("dies", lambda s: s.flow if os.getpid() == parent else os._exit(1))
    with pytest.raises(tk.RunError, match="a worker died"):
        tk.solve(tk.TollProblem(nine_node, booths=2, objective=dies), "de", workers=2)


@pytest.fixture
def study(tmp_path):
    """A study whose first run ends, and whose others never do."""
    (tmp_path / "own.py").write_text(HANGS)
    (tmp_path / "study.toml").write_text(
        'seeds = [0, 1, 2, 3]\n[[problems]]\ninstance = "nine-node-elastic"\n'
        '[[methods]]\nfunction = "own.py:hangs"\n'
        f"options = {{ held = {json.dumps(str(tmp_path / 'held'))} }}\n"
    )
    return tmp_path / "study.toml"


@pytest.mark.parametrize("where", ["here", "cluster"])
def test_ctrl_c_stops_a_study_and_stores_no_run_as_crashed(start, request, study, tmp_path, where):
    flags = ["--scheduler", request.getfixturevalue("dask")[0]] if where == "cluster" else []
    job = start("-m", "tollkit", "compare", study, "--out", "out", "--quiet", *flags)
    job.press_at("held")
    assert job.end() == (1, "", "interrupted")
    stored = [json.loads(file.read_text()) for file in tmp_path.glob("out/runs/*.json")]
    assert [run["outcome"] for run in stored] in ([], ["misreported"])


def test_ctrl_c_between_the_runs_of_a_study_ends_those_in_hand(study, tmp_path):
    def press(news):
        wait_for((tmp_path / "held").exists)
        raise KeyboardInterrupt

    before = set(threading.enumerate()), set(psutil.Process().children())
    # The traceback is kept, as at a prompt, so the garbage collector cannot do the job.
    with pytest.raises(KeyboardInterrupt) as kept:
        tk.compare(study, tmp_path / "out", progress=press)
    left = set(psutil.Process().children()) - before[1]
    assert (set(threading.enumerate()) - before[0], left) == (set(), set())
    assert kept.traceback[-1].name == "press"


def test_ctrl_c_ends_a_sweep_with_the_rows_so_far():
    pressed = []

    def press(news):
        if "best" in news and not pressed:
            pressed.append(news)
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        vary = {"demand_factor": [0.9, 1.1]}
        table = tk.sweep("nine-node-elastic", vary, tk.TollProblem, method="de", progress=press)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert table.status.tolist() == ["interrupted"]
