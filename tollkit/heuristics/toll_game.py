"""Ohazulike and Brands's game: each player sets tolls for an objective, and tolls add up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import InputError, unknown
from tollkit.core.stopping import Stopped
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.fronts import front_answer
from tollkit.heuristics.game import SCHEMES, GameRun, Profile, solve_game
from tollkit.heuristics.tracing import Tracing
from tollkit.instances.network import Link
from tollkit.models.objectives.measures import REVENUE
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.result import Columns
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.run import Answer
from tollkit.solvers.runs import run_kind
from tollkit.solvers.static.pricing import Pricing

_THOROUGH_STARTS, _THOROUGH_GENERATIONS = 12, 60


@dataclass(frozen=True)
class Player:
    """One who sets tolls.

    Attributes
    ----------
    objective
        A name or an `Objective`. A player's ``"revenue"`` is that of the player's own tolls.
    links
        The links or groups of the problem that the player may toll; by default, all.
    min_toll, max_toll
        The player's own bounds; by default, the problem's, shared equally by the players there.
    """

    objective: str | Objective
    links: Iterable[Link] | None = None
    min_toll: float | None = None
    max_toll: float | None = None


#: Solves a run by a named method, with some options and any others offered that the method has.
Responder = Callable[[Pricing, str, Mapping[str, object], Mapping[str, object]], Answer]


def toll_game(
    responder: Responder,
    run: Tracing,
    *,
    players: Sequence[Player | dict[str, Any]] | None = None,
    response: str = "auto",
    scheme: str = "auto",
    step: float | str | None = None,
    tolerance: float = 1e-3,
    rounds: int = 2000,
    patience: int = 60,
    seed: int = 0,
    evaluations: int | None = None,
) -> Answer:
    """Play the game, and form the front from every play. By default each objective has a player.

    `response` is the pricing method that finds best responses. ``auto`` descends or polls from a
    player's present tolls, and searches all the player's tolls before declaring an equilibrium.
    The `scheme` ``auto`` plays in turns and, if that finds none, by relaxation. With a `step`
    (0.5), it is relaxation alone.
    """
    if scheme not in (schemes := ("auto", *SCHEMES)):
        raise unknown("scheme", scheme, schemes)
    base = run.problem.base
    if (
        not isinstance(base, TollProblem)
        or base.space.selects
        or base.space.stepped.any()
        or base.limits
        or base._shares is not None
        or base._cycles
    ):
        raise InputError(
            "the game is for static problems with continuous tolls, and no booths, limits, tolls "
            "by class, or subsidies that could give a cycle a negative cost"
        )
    try:
        given = players or map(Player, run.problem.objectives)
        cast = [Player(**p) if isinstance(p, dict) else p for p in given]
    except TypeError as error:
        raise InputError(
            f"a player takes objective, links, min_toll and max_toll: {error}"
        ) from None
    with Evaluator(run) as evaluator:
        game = _TollGame(evaluator, base, cast, (responder, response), seed, evaluations)
        play = partial(solve_game, game.costs, game.bounds, respond=game.respond, rounds=rounds)
        play = partial(play, tolerance=tolerance, patience=patience)
        usual = "turns" if step is None else "relaxation"
        played = play(
            scheme=usual if scheme == "auto" else scheme, step=0.5 if step is None else step
        )
        if (scheme, step) == ("auto", None) and played.outcome in ("cycle", "stalled"):
            played = _joined(played, play(scheme="relaxation"))
    status = {"equilibrium": "converged", "interrupted": "interrupted"}.get(played.outcome, "limit")
    answer = front_answer(evaluator, status)
    details = {**answer.details, **game.describe(played)}
    return replace(answer, details=details, tables={**answer.tables, **game.tables(played)})


def _joined(first: GameRun, second: GameRun) -> GameRun:
    """Two runs as one, with the second's outcome and the profile that is nearer an equilibrium."""
    later = first.plays[-1].round + 1
    plays = (*first.plays, *(play._replace(round=play.round + later) for play in second.plays))
    nearer = second.outcome == "equilibrium" or second.residual <= first.residual
    return replace(second if nearer else first, outcome=second.outcome, plays=plays)


class _TollGame:
    """A strategy gives every variable a value; those of other players' links are held at 0."""

    def __init__(
        self,
        evaluator: Evaluator,
        problem: TollProblem,
        players: list[Player],
        response: tuple[Responder, str],
        seed: int,
        evaluations: int | None,
    ) -> None:
        self._evaluator, (self._responder, self._response), self._seed = evaluator, response, seed
        self._run, self._problem, space = evaluator.run, problem, evaluator.space
        self._budget = np.inf if evaluations is None else evaluations
        self._objectives = [problem._find(player.objective) for player in players]
        self._level = self._run.recipe().build()
        owns = np.array([self._owned(player) for player in players])
        shares = np.array([space.lower, space.upper]) / np.maximum(owns.sum(axis=0), 1)
        self.bounds = [
            (
                own * (shares[0] if p.min_toll is None else p.min_toll),
                own * (shares[1] if p.max_toll is None else p.max_toll),
            )
            for p, own in zip(players, owns, strict=True)
        ]
        lower, upper = np.sum(self.bounds, axis=0)
        allowed = self._problem.space
        if (
            any((a > b).any() for a, b in self.bounds)
            or (lower < allowed.lower - 1e-9).any()
            or (upper > allowed.upper + 1e-9).any()
        ):
            raise InputError(
                "each player's bounds must rise, and their sums must lie within the "
                "problem's bounds"
            )

    def costs(self, profile: Profile) -> Floats:
        self._evaluator([self._total(profile)])
        state = self._state(profile)
        return np.array([o.sign for o in self._objectives]) * self._payoffs(profile, state)

    def respond(self, player: int, profile: Profile, thorough: bool) -> Floats:
        """Solve the player's own toll problem, in which the others' tolls shift the bounds."""
        run, (lower, upper), total = self._run, self.bounds[player], self._total(profile)
        if run.evaluations >= self._budget:
            raise Stopped("limit")
        others = np.sum(profile, axis=0) - profile[player]
        objective = self._objective(player, profile)
        problem = self._problem.replace(
            min_toll=others + lower, max_toll=others + upper, objective=objective
        )
        reach = float((upper - lower).max())
        name, options = self._method(objective, thorough, problem.space.snap(total), reach)
        kind = run_kind(problem)
        inner = kind(problem, run.monitor.silent(), gap=run.gap, threads=run.threads)
        assert isinstance(inner, Pricing)
        budget = None if np.isinf(self._budget) else int(self._budget - run.evaluations)
        answer = self._responder(inner, name, options, {"seed": self._seed, "evaluations": budget})
        run.evaluations += inner.evaluations
        run.monitor.report(f"player {player + 1}, after {run.evaluations:,} equilibria")
        if run.monitor.stop_reason or run.evaluations >= self._budget:
            raise Stopped(run.monitor.stop_reason or "limit")
        if answer.design is None:
            return profile[player]
        return np.clip(answer.design - others, lower, upper)

    def describe(self, played: GameRun) -> dict[str, object]:
        names = [objective.name for objective in self._objectives]
        describe, state = self._problem.space.describe, self._state(played.profile)
        figures = zip(self._payoffs(played.profile, state), played.gains.tolist(), strict=True)
        players = [
            {
                "objective": name,
                "tolls": describe(own),
                "payoff": payoff,
                "gain_from_deviating": gain,
            }
            for name, own, (payoff, gain) in zip(names, played.profile, figures, strict=True)
        ]
        found = played.outcome == "equilibrium"
        note = "an equilibrium of the game was found"
        if not found:
            note = f"no equilibrium of the game was found ({played.outcome})"
        game = {
            "outcome": played.outcome,
            "equilibrium": found,
            "residual": played.residual,
            "players": players,
            "tolls": describe(self._total(played.profile)),
            "objectives": {
                o.name: self._level.value(o, state) for o in self._run.problem.objectives
            },
        }
        notes = [f"{note}; the Nikaido-Isoda residual is {played.residual:.2g}"]
        return {"game": game, "notes": notes}

    def tables(self, played: GameRun) -> dict[str, Columns]:
        if not played.plays:
            return {}
        rounds, players, profiles, gains = zip(*played.plays, strict=True)
        totals = np.array([self._total(profile) for profile in profiles])
        named = zip(self._problem.space.names, totals.T, strict=True)
        plays = {"round": np.array(rounds), "player": np.array(players) + 1}
        return {"plays": plays | {"gain": np.array(gains)} | {f"[{k}]": v for k, v in named}}

    def _state(self, profile: Profile) -> object:
        state, _ = next(self._level.states([self._total(profile)], self._run.monitor.unlimited()))
        return state

    def _payoffs(self, profile: Profile, state: object) -> list[float]:
        """The value of each player's objective, in its own unit and sense."""
        return [self._level.value(self._objective(i, profile), state) for i in range(len(profile))]

    def _method(
        self, objective: Objective, thorough: bool, start: Floats, reach: float
    ) -> tuple[str, dict[str, object]]:
        if self._response != "auto":
            return self._response, {}
        if objective.smooth:
            return "gradient", {"starts": _THOROUGH_STARTS if thorough else 1, "start": start}
        if thorough:
            return "de", {"generations": _THOROUGH_GENERATIONS}
        options = {"start": start, "mesh": reach / 2 or 1.0, "tolerance": 1e-4 * reach or 1.0}
        return "pattern", options

    def _objective(self, player: int, profile: Profile) -> Objective:
        if self._objectives[player] != REVENUE:
            return self._objectives[player]
        others = self._problem.tolls(np.sum(profile, axis=0) - profile[player])
        return Objective(
            "own revenue", lambda state: state.flow * (state.toll - others), maximize=True
        )

    def _total(self, profile: Profile) -> Floats:
        return np.asarray(self._problem.space.snap(np.sum(profile, axis=0)))

    def _owned(self, player: Player) -> Mask:
        names, problem = self._problem.space.names, self._problem
        own = np.full(len(names), player.links is None)
        for link in player.links or ():
            if isinstance(link, str) and link in names:
                variables = [names.index(link)]
            else:
                variables = problem.matrix[[problem.instance.network.index(link)]].indices
            if not len(variables):
                raise unknown("candidate link", link, names)
            own[variables] = True
        return own
