"""The one evaluator: every heuristic sees a problem through it, and through nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, column, table_of
from tollkit.core.errors import InputError, whole
from tollkit.core.stopping import Stopped
from tollkit.heuristics.indicators import nondominated
from tollkit.heuristics.stored import key_of, leading, match_rounded, unpacked
from tollkit.heuristics.tracing import Tracing, own_run
from tollkit.heuristics.workers import Workers, run_level
from tollkit.instances.formats.archive import Arrays
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.result import Certificate, Columns
from tollkit.solvers import ledger
from tollkit.solvers.design import DesignRun, Evaluation, LowerLevel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.needs import lacking

if TYPE_CHECKING:
    import pandas as pd

# A table of all evaluations has a column for each variable only up to this many cells.
_MOST_CELLS = 2_000_000
# The violation of a design that breaks its space's rules: behind any that was solved, but finite.
_BARRED = 1e12
# A limit broken by 1% adds as much again to a score.
_PENALTY = 100.0


class Evaluator:
    """Turns designs into objective values, within a budget, and keeps them all.

    A design's result depends on nothing but the design, so it is the same for any number of
    workers, and is cached. Use it as a context manager, which ends the workers. Once the budget or
    the time has run out, any call that needs a solve raises `Stopped`.

    Parameters
    ----------
    run
        A problem with designs, or with several objectives over them.
    evaluations
        The most equilibria to solve. Designs met before cost none.
    workers
        Processes that share each batch of designs.
    executor
        An executor to use in place of processes of its own; `workers` then says how many it has.
    solver_options
        For the lower level's back end.
    solver, gap, time_limit, threads
        As for `solve`.

    Attributes
    ----------
    space
        The designs to choose from, with finite bounds.
    budget
        The most evaluations; infinite if there is no limit.
    history
        Every evaluation, in order, failed ones too.
    best
        The best in the first objective of those that break the limits least. Never a failed one.
    """

    def __init__(
        self,
        run: DesignProblem | ParetoProblem | DesignRun[DesignProblem] | Tracing,
        *,
        evaluations: int | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        solver_options: Mapping[str, object] | None = None,
        solver: str | None = None,
        gap: float | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
    ) -> None:
        self._checks = not isinstance(run, DesignRun | Tracing)
        if not isinstance(run, DesignRun | Tracing):
            run = own_run(run, Monitor(time_limit), solver, gap, threads)
        elif (solver, gap, time_limit, threads) != (None,) * 4:
            raise InputError("a run has its own solver, gap, time limit and threads")
        self.run, self._executor = run, executor
        self._stopped: str | None = None
        self._pool: Workers | None = None
        self._count = whole("workers", workers or (2 if executor else 1), least=1)
        self._parallel = self._count > 1 or executor is not None
        with ledger.covered():
            recipe = run.recipe(solver_options)
        self._recipe = replace(recipe, threads=recipe.threads or 1) if self._parallel else recipe
        self.space, self.objectives = recipe.space, recipe.objectives
        self.budget = (
            math.inf if evaluations is None else whole("evaluations", evaluations, least=1)
        )
        self.history: list[Evaluation] = []
        self.best: Evaluation | None = None
        self._cache: dict[bytes, Evaluation] = {}
        self._when: list[tuple[int, float]] = []
        self._stored = unpacked(run.checkpoint.stored) if run.checkpoint else {}
        self._outdated: list[Floats] = []
        if run.checkpoint and run.checkpoint.stored.get("model", 1) != recipe.kind.model:
            self._outdated, self._stored = leading(self._stored), {}
        if self._outdated:
            run.notes.add(
                "the checkpoint is of an earlier model, so its best designs are solved again"
            )
        self._offset = max((seconds for _, seconds in self._stored.values()), default=0.0)
        # By itself it returns no answer, so it has no use for a baseline.
        self._baseline: list[Evaluation] | None = [] if self._checks else None
        self._strayed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool:
            self._pool.close()
        if self.run.checkpoint:
            self.run.checkpoint.save(
                self._pack(), finished=not (exception[0] or self.run.monitor.stop_reason)
            )

    def __call__(self, designs: Iterable[ArrayLike], *, allowance: int = 0) -> list[Evaluation]:
        """Evaluate a batch. With an `allowance` of equilibria for each, improve them locally.

        A design outside the `space` is not solved, and ranks behind all that are. If `Stopped` is
        raised, what was evaluated is kept.
        """
        if outdated := self._outdated:
            self._outdated = []
            self(outdated)
        rows = [np.asarray(design, dtype=np.float64) + 0.0 for design in designs]
        keys = [key_of(row, allowance) for row in rows]
        if self._baseline is None and rows:
            self._baseline = self._solve_baseline(None if allowance else rows[0])
        new = {key: row for key, row in zip(keys, rows, strict=True) if key not in self._cache}
        breach = self._checked_breach if self._checks else self.space.breach
        barred = {key: amount for key, row in new.items() if (amount := breach(row))}
        wanted = [key for key in new if key not in barred]
        left = min(self.budget - self.run.evaluations, ledger.left())
        if allowance and wanted:
            allowance = int(max(min(allowance, left / len(wanted)), 1))
        affordable = wanted[: int(min(max(left, 0), len(wanted)))]
        self._solve({key: new[key] for key in affordable}, allowance)
        late = self.run.monitor.stop_reason and not self._stored
        if late or any(key not in self._cache for key in wanted):
            self._stop()
        unsolved = (math.inf,) * len(self.objectives)
        return [
            Evaluation(row, unsolved, _BARRED * (1 + barred[key]), 0.0, 0)
            if key in barred
            else self._cache[key]
            for key, row in zip(keys, rows, strict=True)
        ]

    @property
    def evaluations(self) -> int:
        """The equilibria solved so far."""
        return self.run.evaluations

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """Each variable's least and greatest value, as SciPy's optimisers take them."""
        return list(zip(self.space.lower.tolist(), self.space.upper.tolist(), strict=True))

    @property
    def trace(self) -> pd.DataFrame:
        """The ``best`` value of the first objective, against ``evaluations`` and ``seconds``."""
        import pandas as pd

        return pd.DataFrame(self.tables().get("trace"), columns=["evaluations", "seconds", "best"])

    def values(self, design: ArrayLike) -> Floats:
        """The objectives at the design nearest to `design`, in their own units and senses."""
        signs = np.array([objective.sign for objective in self.objectives])
        return np.asarray(signs * self([self._nearest(design)])[0].scores)

    def score(self, design: ArrayLike) -> float:
        """One number to minimise, at the design nearest to `design`: the first objective, negated
        if more is better, plus a steep penalty for broken limits. Infinite if it was not solved.
        """
        (found,) = self([self._nearest(design)])
        score = found.scores[0]
        penalty = _PENALTY * found.violation * (abs(score) or 1.0)
        return score + penalty if found.violation else score

    def gradient(self, design: ArrayLike) -> Floats:
        """The gradient of `score`, without the penalty, at the design nearest to `design`.

        It costs one evaluation, after which that design's score costs none. Raises `InputError`
        if the problem has no gradients.
        """
        single = len(self.objectives) == 1
        if lacks := lacking(self._recipe.problem, "gradients") if single else "several objectives":
            raise InputError(f"there are no gradients for {lacks}")
        row, left = self._nearest(design), min(self.budget - self.evaluations, ledger.left())
        if left < 1 or self.run.monitor.stop_reason:
            self._stop()
        with ledger.covered():
            found, gradient = self._level.gradient(row, self.run.monitor)
        if found.failed and self.run.monitor.stop_reason:
            self._stop()
        if (key := key_of(row, 0)) in self._cache:
            self.run.evaluations += 1
            ledger.charge(1)
        else:
            self._record(key, found, self._offset + self.run.monitor.elapsed)
        return gradient

    def certify(self, design: Floats) -> Certificate:
        """The independent certificate of the equilibrium under `design`."""
        run, design = self.run, np.asarray(design, dtype=np.float64)
        run = run.inner if isinstance(run, Tracing) else run
        with ledger.covered():
            solution = {"design": design, **run.solution_at(design)}
        return run.audit(run.problem, solution).certificate

    def tables(self) -> dict[str, Columns]:
        """``evaluated`` has every evaluation, and ``trace`` each one that was the best so far."""
        if not self.history:
            return {}
        signs = np.array([objective.sign for objective in self.objectives])
        values = np.array([evaluation.scores for evaluation in self.history]) * signs
        counts, seconds = np.array(self._when).T
        violation = np.array([evaluation.violation for evaluation in self.history])
        table = {"evaluations": counts.astype(int), "seconds": seconds}
        failed = np.isinf(violation)
        least = np.minimum.accumulate(np.where(violation == 0, values[:, 0] * signs[0], np.inf))
        steps = np.flatnonzero(least < np.append(np.inf, least[:-1]))
        trace = {name: column[steps] for name, column in table.items()} | {"best": values[steps, 0]}
        named = zip(self.objectives, values.T, strict=True)
        table |= {o.name: np.where(failed, np.nan, v) for o, v in named}
        gaps = np.array([e.gap for e in self.history])
        table |= {"violation": violation, "gap": gaps, "failed": failed}
        return {"evaluated": table | self._design_columns(), "trace": trace}

    def _stop(self) -> NoReturn:
        self._stopped = self.run.monitor.stop_reason or "limit"
        raise Stopped(self._stopped)

    def _nearest(self, design: ArrayLike) -> Floats:
        if np.isnan(values := column("a design", design, len(self.space))).any():
            raise InputError(f"a design must hold numbers, not {values}")
        return self.space.nearest(values) + 0.0

    def _checked_breach(self, design: Floats) -> float:
        if design.shape != (len(self.space),):
            raise InputError(f"give a list of designs, each of {len(self.space)} values")
        # Tolls above the ceiling that stands in for a missing max_toll are allowed.
        problem = self._recipe.problem
        return problem.space.breach(design) or float(problem.space.fault(design) is not None)

    def _solve_baseline(self, first: Floats | None) -> list[Evaluation]:
        """The design nearest to doing nothing, unless the search asks for it `first` anyway.

        Like the untolled equilibrium of any result, it is no part of the search or of its budget.
        """
        design = self.space.nearest(np.zeros(len(self.space)))
        if (first is not None and np.array_equal(first, design)) or self.space.breach(design):
            return []
        return self._run_level([design], 0)

    def _close_history(self) -> None:
        """After a search, add the baseline to the history if it beats any of the best designs.

        A checkpoint from another version or machine may hold designs that this search did not come
        to again. They are added too.
        """
        if self._strayed:
            for key, (evaluation, _) in self._stored.items():
                self._record(key, evaluation._replace(solves=0), self._when[-1][1])
        for baseline in self._baseline or ():
            if not baseline.failed and _beats_any(baseline, self.history):
                seconds = self._offset + self.run.monitor.elapsed
                self._record(key_of(baseline.design, 0), baseline._replace(solves=0), seconds)

    def _run_level(self, rows: list[Floats], allowance: int) -> list[Evaluation]:
        monitor = self.run.monitor
        if not rows or monitor.stop_reason:
            return []
        with ledger.covered():
            if not self._parallel:
                return run_level(self._level, rows, allowance, monitor)
            self._pool = self._pool or Workers(self._recipe, self._count, self._executor)
            return self._pool.run(rows, allowance, monitor)

    def _design_columns(self) -> dict[str, Floats]:
        designs, names = [evaluation.design for evaluation in self.history], self.space.names
        if len(designs) * len(names) > _MOST_CELLS:
            return {}
        return {
            f"[{name}]": column for name, column in zip(names, np.array(designs).T, strict=True)
        }

    def _solve(self, wanted: dict[bytes, Floats], allowance: int) -> None:
        """Take results from the checkpoint or from the lower level, and record them in order."""
        monitor = self.run.monitor
        if self._stored and not allowance:
            match_rounded(self._stored, wanted)
        fresh = {key: row for key, row in wanted.items() if key not in self._stored}
        found = self._run_level(list(fresh.values()), allowance)
        now, self._strayed = self._offset + monitor.elapsed, self._strayed or bool(found)
        results = {key: (evaluation, now) for key, evaluation in zip(fresh, found, strict=False)}
        for key in wanted:
            if key not in results and key not in self._stored:
                break
            self._record(key, *(results.get(key) or self._stored.pop(key)))
        if self.best and found:
            monitor.detail(
                f"best {self.objectives[0].sign * self.best.scores[0]:.8g} after "
                f"{self.run.evaluations:,} evaluations"
            )
        if self.run.checkpoint and found:
            self.run.checkpoint.offer(self._pack)

    def _record(self, key: bytes, evaluation: Evaluation, seconds: float) -> None:
        self._cache[key] = evaluation
        self.history.append(evaluation)
        self.run.evaluations += evaluation.solves
        self._when.append((self.run.evaluations, seconds))
        if not evaluation.failed and (self.best is None or evaluation.rank < self.best.rank):
            self.best = evaluation
        if book := ledger.current():
            book.spent += evaluation.solves
            if self.best is evaluation and (book.best is None or evaluation.rank < book.best[0]):
                value = self.objectives[0].sign * evaluation.scores[0]
                book.best = evaluation.rank, evaluation.design, value

    def _pack(self) -> Arrays:
        timed = zip(self._cache.items(), self._when, strict=True)
        recent = {key: (evaluation, seconds) for (key, evaluation), (_, seconds) in timed}
        kept = recent | self._stored
        if not kept:
            return {}
        evaluations, seconds = zip(*kept.values(), strict=True)
        columns = table_of(Evaluation._fields, evaluations)
        keys = np.frombuffer(b"".join(kept), dtype=np.uint8).reshape(len(kept), -1)
        model = np.array(self._recipe.kind.model)
        return columns | {"key": keys, "seconds": np.array(seconds), "model": model}

    @cached_property
    def _level(self) -> LowerLevel[DesignProblem, object]:
        return self._recipe.build()


def _beats_any(evaluation: Evaluation, history: list[Evaluation]) -> bool:
    """Whether it breaks the limits less than all of `history`, or dominates one of its best."""
    least = min((other.violation for other in history), default=math.inf)
    if evaluation.violation != least:
        return evaluation.violation < least
    scores = np.array([other.scores for other in history if other.violation == least])
    best = scores[nondominated(scores)] if scores.shape[1] > 1 else scores.min(0, keepdims=True)
    return bool(((evaluation.scores <= best).all(1) & (evaluation.scores < best).any(1)).any())
