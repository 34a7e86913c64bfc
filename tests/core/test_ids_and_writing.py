"""Ids, names of extensions, and files that cannot be read or written."""

import errno
import os

import pytest

import tollkit as tk


@pytest.mark.parametrize(
    ("origins", "cause"),
    [([[1]], "must be a flat list of ids"), ([""], "has an empty id"), ([None], "has an empty id")],
)
def test_ids_are_flat_and_not_empty(origins, cause):
    with pytest.raises(tk.InputError, match=f"origins {cause}"):
        tk.Demand(origins, [2], 1)


def test_an_extension_needs_a_name():
    with pytest.raises(tk.InputError, match="needs a name"):
        tk.register(tk.Method("", print))


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(tk.InputError, match=r"trips\.tntp: cannot be read: No such file"):
        tk.instances.read_trips(tmp_path / "trips.tntp")


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    braess, flushed = tk.load("braess"), []
    tk.assign(braess).save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    tolled = tk.assign(braess, {4: 20})

    def fill_up(descriptor):
        flushed.append(descriptor)
        if len(flushed) == len(before):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(tk.InputError, match=r"result\.json: cannot be written: No space left"):
        tolled.save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
