"""A change in anything that a kernel holds outdates its cache, and nothing else does.

The kernel here is a toy with the structure of the real one, and compiles in a moment.
"""

import importlib
import os
import shutil
import subprocess
import sys

import numba
import pytest

from tollkit.solvers import jit

SOURCES = {
    "__init__": "",
    "units": "SCALE = 2\n",
    "offsets": "OFFSET = 0\n",
    "layout": "from typing import NamedTuple\nclass Link(NamedTuple):\n    a: int\n    b: int\n",
    "curves": (
        "from toy import offsets\nfrom toy.jit import leaf\nfrom toy.units import SCALE\n"
        "@leaf\ndef cost(x):\n    return SCALE * x + 1 + offsets.OFFSET\n"
    ),
    "routes": (
        "from toy.curves import cost\nfrom toy.jit import helper\n"
        "@helper\ndef route(x):\n    return cost(x)\n"
    ),
    "kernel": (
        "from toy.jit import compiled\nfrom toy.layout import Link\nfrom toy.routes import route\n"
        "@compiled\ndef total(link):\n    return route(link.a)\n"
    ),
    "other": "from toy.jit import compiled\n@compiled\ndef one():\n    return 1\n",
}


class Toy:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        shutil.copy(jit.__file__, folder / "jit.py")
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        """Change a file, but not its time."""
        file = self.folder / f"{name}.py"
        before = file.stat()
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def load(self, name="kernel"):
        self.forget()
        return importlib.import_module(f"toy.{name}")

    def run(self, kernel=None):
        """The kernel's answer, and whether its code came from the cache."""
        kernel = kernel or self.load()
        return kernel.total(kernel.Link(a=10, b=20)), bool(kernel.total.stats.cache_hits)

    def cache_files(self):
        return sorted(self.folder.parent.rglob("*.nb[ic]"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    toy = Toy(tmp_path / "toy")
    yield toy
    toy.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("curves", "+ 1", "+ 5", 25),
        ("units", "2", "3", 31),
        ("offsets", "0", "7", 28),
        # Old code would read the wrong field, and answer 41.
        ("layout", "a: int\n    b", "b: int\n    a", 21),
        ("jit", '"nogil": True', '"nogil": False', 21),
        ("kernel", "@compiled\ndef total", "\n\n@compiled\ndef total", 21),
    ],
    ids=["callee", "constant", "attribute", "fields", "options", "line"],
)
def test_a_change_is_compiled_once_and_leaves_no_old_files(toy, name, old, new, answer):
    assert toy.run() == (21, False)
    toy.edit(name, old, new)
    assert [toy.run(), toy.run()] == [(answer, False), (answer, True)]
    assert len(toy.cache_files()) == 2


def test_other_changes_keep_the_cache(toy):
    assert (toy.run(), toy.load("other").one()) == ((21, False), 1)
    for file in toy.folder.glob("*.py"):
        os.utime(file, (1e9, 1e9))
    toy.edit("other", "return 1", "return 2")
    assert (toy.load("other").one(), toy.run()) == (2, (21, True))


def test_another_process_finds_the_cache(toy):
    toy.run()
    code = "from toy.kernel import *; total(Link(1, 2)); assert total.stats.cache_hits"
    subprocess.run([sys.executable, "-B", "-c", code], cwd=toy.folder.parent, check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the user's cache cannot be moved")
@pytest.mark.parametrize("place", ["given", "user"])
def test_a_read_only_installation_is_cached_elsewhere(toy, tmp_path, monkeypatch, place):
    # Unlike a permission, a file in the folder's place stops the superuser too.
    (toy.folder / "__pycache__").touch()
    if place == "given":
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / place))
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / place))
    assert toy.run() == (21, False)
    toy.edit("curves", "+ 1", "+ 5")
    assert [toy.run(), toy.run()] == [(25, False), (25, True)]
    assert [file.relative_to(tmp_path).parts[0] for file in toy.cache_files()] == [place] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the user's cache cannot be moved")
def test_with_no_folder_to_write_to_kernels_still_run(toy, tmp_path, caplog):
    (toy.folder / "__pycache__").touch()
    (tmp_path / "user").touch()
    assert [toy.run(), toy.run()] == [(21, False)] * 2
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_files_may_move(toy):
    assert (toy.run(), toy.load("other").one()) == ((21, False), 1)
    (toy.folder / "inner").mkdir()
    for name in ("layout.py", "other.py"):
        (toy.folder / name).rename(toy.folder / "inner" / name)
    toy.edit("kernel", "toy.layout", "toy.inner.layout")
    assert toy.run() == (21, False)
    assert {file.name.partition(".")[0] for file in toy.cache_files()} == {"kernel"}


def test_an_update_during_a_run_does_not_leave_its_old_code_behind(toy):
    running = toy.load()
    toy.edit("curves", "+ 1", "+ 5")
    assert [toy.run(running), toy.run()] == [(21, False), (25, False)]
