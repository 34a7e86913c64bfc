"""Fixtures. Tests of public networks need TOLLKIT_DATA; TOLLKIT_REQUIRE_ALL forbids skipping."""

import functools
import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

import tollkit as tk
from tollkit.cli.app import app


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
