"""Checking a result again, from nothing but its instance and its solution."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from tollkit.core.errors import InputError, whole
from tollkit.core.text import PathLike
from tollkit.instances.delay import DelayFunction
from tollkit.instances.formats.archive import checksum
from tollkit.instances.formats.folders import changed_files
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.guard import SUMMARY
from tollkit.models.results.result import Certificate, Result, load_result, plain
from tollkit.models.results.storage import read_index, read_summary
from tollkit.solvers.run import proves_natively
from tollkit.solving.claims import claim_faults, curve_claim_faults
from tollkit.solving.curve import curve_audits
from tollkit.solving.tasks import run_for

# Another machine or library version rounds differently by far less than this.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-13
_FAULTS_SHOWN = 10


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if the result stands.

    Attributes
    ----------
    certificate
        The recomputed certificate, or None if there is no solution.
    faults
        Each way in which the result is not what it claims.
    notes
        Claims that could not be checked.
    boxes
        How many boxes of a proof were bounded again.
    """

    certificate: Certificate | None
    faults: tuple[str, ...]
    notes: tuple[str, ...] = ()
    boxes: int = 0

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok


def verify(
    result: Result | PathLike,
    *,
    delays: Iterable[DelayFunction] = (),
    objectives: Iterable[Objective] = (),
    boxes: int | Literal["all"] | None = None,
    seed: int = 0,
) -> Verification:
    """Recompute the certificate, every figure and every claim of a result, or of a saved folder.

    Parameters
    ----------
    result
        A result, or the folder that it was saved in.
    delays, objectives
        Those of your own that a saved problem used.
    boxes, seed
        How many boxes of a stored proof to bound again: the lowest, and as many drawn by `seed`.
        By default, a few seconds' worth. That the boxes cover all designs is always checked.

    Returns
    -------
    Verification
        True if the result stands; otherwise it lists the faults.

    Raises
    ------
    InputError
        If the folder holds no result that can be read.
    """
    faults: list[str] = []
    count = (
        None if boxes is None else math.inf if boxes == "all" else whole("boxes", boxes, least=1)
    )
    whole("seed", seed, least=0)
    if isinstance(result, Result):
        claimed = result.to_dict()
    else:
        folder = Path(result)
        claimed, result = (
            read_summary(folder),
            load_result(folder, delays=delays, objectives=objectives),
        )
        tables = {k: v for k, v in read_index(folder)["files"].items() if k.endswith(".csv")}
        faults += [
            f"{name} was changed after it was saved" for name in changed_files(folder, tables)
        ]
    if checksum(result.problem.instance) != result.provenance["instance_checksum"]:
        faults.append("the instance is not the one that was solved")
    if not result.solution:
        return Verification(None, (*faults, f"there is no solution: the status is {result.status}"))
    if result.details.get("certified") is False:
        return Verification(None, (*faults, result.details["message"]))
    try:
        kind = run_for(result.problem)
        audit = kind.audit(result.problem, result.solution)
    except (InputError, KeyError, ValueError) as error:
        return Verification(None, (*faults, f"the solution does not fit its problem: {error}"))
    faults += [*audit.faults, *audit.certificate.faults(result.provenance["gap"])]
    faults += claim_faults(result, audit)
    faults += islice(
        kind.recheck(result.problem, result.solution, result.provenance["gap"]), _FAULTS_SHOWN
    )
    faults += _curve_faults(result) if "curve" in result.tables else ()
    notes, bounded = list(audit.notes), 0
    if audit.objective is None and result.objective is not None:
        notes.append(
            "the objective is the user's own and was not passed in, so its value is unchecked"
        )
    own_bound = result.bound is not None and not _same(result.bound, audit.bound)
    if "proof" in result.tables or (own_bound and proves_natively(result.provenance)):
        from tollkit.solvers.exact.branching.checking import check_proof
        from tollkit.solvers.exact.building.checking import check_projects

        check = check_projects if isinstance(result.problem, NetworkDesign) else check_proof
        checked = check(result, result.bound if own_bound else None, count, seed)
        faults += checked.faults[:_FAULTS_SHOWN]
        bounded = checked.recomputed
        if checked.recomputed < checked.boxes:
            share = f"{checked.recomputed:,} of the {checked.boxes:,} boxes that the proof rests on"
            notes.append(f"{share} were bounded again; ask for all boxes to check the rest")
        if "curve" in result.tables:
            notes.append("only the last point of the curve keeps its proof")
    elif own_bound:
        notes.append("the bound comes from a solver's own proof, which is not repeated here")
    if boxes is not None and "proof" not in result.tables:
        notes.append("the result holds no proof, so there are no boxes to check")
    recomputed = replace(
        result,
        objective=result.objective if audit.objective is None else audit.objective,
        certificate=_comparable(audit.certificate, result),
        measures={**result.measures, **audit.measures},
        tables={**result.tables, **audit.tables},
    ).to_dict()
    # A later release may report more than this result did, which is no fault.
    stored = result.to_dict().keys()
    differences = list(
        _differences("", claimed, {k: recomputed[k] for k in recomputed if k in stored})
    )
    faults += differences[:_FAULTS_SHOWN]
    if len(differences) > _FAULTS_SHOWN:
        faults.append(f"{len(differences) - _FAULTS_SHOWN:,} more values differ")
    return Verification(audit.certificate, tuple(faults), tuple(notes), bounded)


def _curve_faults(result: Result) -> Iterator[str]:
    curve = result.tables["curve"]
    for row, audit in curve_audits(result):
        faults = [*audit.faults, *audit.certificate.faults(result.provenance["gap"])]
        if audit.objective is not None and not _same(
            float(curve["objective"][row]), audit.objective
        ):
            faults.append(f"the objective is {audit.objective:.10g}")
        said = {name: values[row].item() for name, values in curve.items()}
        if not _same(plain(said["gain_share"]), audit.measures.get("gain_share")):
            faults.append(f"the share of the gain is {audit.measures.get('gain_share')}")
        faults += curve_claim_faults(result, said, audit)
        yield from (f"with {curve['booths'][row]} booths, {fault}" for fault in faults)


def _comparable(true: Certificate, result: Result) -> Certificate:
    """`true`, but for gaps that a result overstated and that hold either way.

    Early results measured a gap against the trips made alone, however few those were.
    """
    said = result.certificate
    if said is None or said.pair_gap is not None or not said.holds(result.provenance["gap"]):
        return true
    larger = {
        name: max(value, said.to_dict().get(name, 0.0), key=abs)
        for name, value in true.to_dict().items()
    }
    other = {name: larger[name] for name in true.other}
    return replace(true, relative_gap=larger["relative_gap"], other=other)


def _differences(name: str, claimed: Any, true: Any) -> Iterator[str]:
    if isinstance(true, Mapping) and isinstance(claimed, Mapping):
        for key, value in true.items():
            yield from _differences(f"{name}.{key}".lstrip("."), claimed.get(key), value)
    elif isinstance(true, list) and isinstance(claimed, list) and len(true) == len(claimed):
        for i, (said, value) in enumerate(zip(claimed, true, strict=True)):
            yield from _differences(f"{name}[{i}]", said, value)
    elif not _same(claimed, true):
        yield f"{SUMMARY} gives {name} as {claimed!r:.60}, but it is {true!r:.60}"


def _same(claimed: Any, true: Any) -> bool:
    if isinstance(true, float) and isinstance(claimed, int | float):
        return math.isclose(claimed, true, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
    return bool(claimed == true)
