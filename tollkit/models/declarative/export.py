"""Pyomo models as files for other solvers."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from tollkit.core.errors import InputError, unknown
from tollkit.core.text import PathLike, write_files

_FORMATS = (".nl", ".lp", ".mps")


def export(model: pyo.Block, path: PathLike) -> None:
    """Write a model as a file. Raises `InputError` if the format cannot hold it.

    Parameters
    ----------
    model
        A Pyomo model, which is not changed.
    path
        Ends in ``.nl``, for any model, or ``.lp`` or ``.mps``, for linear and quadratic ones.
    """
    target, suffix = Path(path), Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise unknown("model file ending", suffix, _FORMATS)
    if not isinstance(model, pyo.Block):
        raise InputError("only Pyomo models can be exported; formulate with library='pyomo'")
    copy = model.clone()
    if next(copy.component_data_objects(Complementarity, active=True), None) is not None:
        if suffix != ".nl":
            raise InputError(f"{suffix} files cannot hold complementarity conditions; write .nl")
        pyo.TransformationFactory("mpec.nl").apply_to(copy)
    for item in copy.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        degree = (item.body if item.ctype is pyo.Constraint else item.expr).polynomial_degree()
        if suffix != ".nl" and degree not in (0, 1, 2):
            raise InputError(
                f"{item.name} is not linear or quadratic, so {suffix} cannot hold it; write .nl"
            )
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder) / f"model{suffix}"
        copy.write(str(written), io_options={"symbolic_solver_labels": True})
        # An NL file comes with the names of its rows and columns, in .row and .col files.
        write_files(
            {
                target if f == written else target.with_suffix(f.suffix): f.read_bytes()
                for f in Path(folder).iterdir()
            }
        )
