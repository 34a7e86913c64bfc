"""Fixtures. Tests of public networks need TOLLKIT_DATA; TOLLKIT_REQUIRE_ALL forbids skipping."""

import compileall
import functools
import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

# Idle threads of these libraries spin, on cores that other tests need. They read this as they load.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import psutil
import pytest
from typer.testing import CliRunner

import tollkit as tk
from tollkit.cli.app import app
from tollkit.instances.formats.file_format import FORMATS
from tollkit.models.controls import CONTROLS
from tollkit.models.objectives.measures import OBJECTIVES
from tollkit.models.routings import ROUTINGS
from tollkit.solvers import BACKENDS
from tollkit.solving.method import METHODS
from tollkit.studies import cluster

from support import wait_for

# Tests of a minute or more, which would leave the other workers idle if they came last.
LONGEST = ("test_every_value_and_claim_is_true", "test_global_agrees_with_enumeration")


def pytest_configure(config):
    # Under PYTHONDONTWRITEBYTECODE, every process that a test starts would compile the package.
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(tk.__file__).parent, quiet=2)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.name.startswith(LONGEST))


@pytest.fixture(autouse=True)
def forgetting():
    """What a test registers, or a solver that it names, is forgotten afterwards."""
    registries = BACKENDS, CONTROLS, FORMATS, METHODS, OBJECTIVES, ROUTINGS
    before = [set(registry) for registry in registries]
    yield
    for registry, names in zip(registries, before, strict=True):
        for name in set(registry) - names:
            del registry[name]


def pytest_collection_finish():
    """Spare the collector what has been imported, and the many objects of a model being built."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TOLLKIT_REQUIRE_ALL"):
        report.outcome = "failed"
        report.longrepr = f"skipped, though TOLLKIT_REQUIRE_ALL is set: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The path of a file or folder of public data."""

    def find(name):
        root = Path(os.environ.get("TOLLKIT_DATA", "no-data"))
        for path in (root / name, root / "tntp" / name):
            if path.exists():
                return path
        pytest.skip(f"set TOLLKIT_DATA to a folder that holds {name}")

    return find


@pytest.fixture(scope="session")
def public(data):
    """Loads a public network by name."""
    return functools.cache(lambda name, **options: tk.load(data(name), **options))


@pytest.fixture(scope="session")
def program():
    """The path of the first of some programs that is installed."""

    def find(*names):
        return next(filter(None, map(shutil.which, names)), None) or pytest.skip(
            f"needs {names[0]}"
        )

    return find


@pytest.fixture
def sioux_falls(public):
    return public("SiouxFalls")


@pytest.fixture
def nine_node():
    return tk.load("nine-node")


@pytest.fixture
def nine_node_elastic():
    return tk.load("nine-node-elastic")


@pytest.fixture
def out_of_time(monkeypatch):
    """Options of `solve` under which time is up when progress first has `words`, on any machine."""

    def options(words):
        heard = []
        late = property(lambda monitor: 1e6 * any(words in news for news in heard))
        monkeypatch.setattr(tk.solvers.Monitor, "elapsed", late)
        return {"time_limit": 1e5, "progress": heard.append}

    return options


@pytest.fixture
def cli():
    """Runs the command line in this process, checks its exit status, and returns what it said."""

    def run(*arguments, status=0):
        words = [str(argument) for argument in arguments]
        outcome = CliRunner().invoke(app, words, catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        if status == 2:
            assert outcome.stdout == ""
            return outcome.stderr
        if "--json" in words:
            return json.loads(outcome.stdout, parse_constant=pytest.fail)
        return outcome.stdout

    return run


@pytest.fixture
def dask(tmp_path):
    """The address of a scheduler on loopback, and its two worker processes."""
    file, program = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [psutil.Popen([*program, *c, *shared], stderr=subprocess.DEVNULL) for c in commands]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()
