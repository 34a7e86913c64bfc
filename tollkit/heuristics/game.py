"""Nash equilibria of games with continuous strategies, by relaxation or by best responses in turn.

The Nikaido-Isoda function of a profile x and responses y is the sum over players of what each
gains by switching alone to y. Its maximum, the *residual*, is 0 exactly at an equilibrium.
Relaxation moves from x a step towards the maximiser (Krawczyk and Uryasev, 2000).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number, unknown, whole
from tollkit.core.stopping import Stopped

#: One strategy, a vector, for each player.
Profile = list[Floats]
Costs = Callable[[Profile], ArrayLike]
#: A player's best response to a profile. The flag asks for a search of all the player's strategies.
Respond = Callable[[int, Profile, bool], Floats]

SCHEMES = ("relaxation", "turns")
_STEPS = (0.1, 0.25, 0.5, 0.75, 1.0)
# A profile this near an earlier one, in units of the last move, has come round again.
_RETURN = 1e-4


class Play(NamedTuple):
    """One player's response, and the profile that it made."""

    round: int
    player: int
    profile: Profile
    gain: float


@dataclass(frozen=True)
class GameRun:
    """How a game went.

    Attributes
    ----------
    outcome
        ``equilibrium``; ``cycle``; ``stalled`` (the residual has long stopped falling); ``limit``
        or ``interrupted``.
    profile
        The equilibrium, or else the profile with the least residual.
    gains
        What each player could gain there by deviating alone, as far as a full search found.
    residual
        The Nikaido-Isoda residual there: the sum of the gains, each over its player's cost or 1.
    plays
        Every response.
    """

    outcome: str
    profile: Profile
    gains: Floats
    residual: float
    plays: tuple[Play, ...]


class _Replies(NamedTuple):
    profile: Profile
    responses: Profile
    gains: Floats
    residual: float


def solve_game(
    costs: Costs,
    bounds: Sequence[tuple[ArrayLike, ArrayLike]],
    *,
    respond: Respond | None = None,
    scheme: str = "relaxation",
    step: float | str = 0.5,
    tolerance: float = 1e-3,
    rounds: int = 2000,
    patience: int = 60,
) -> GameRun:
    """Seek a Nash equilibrium, and return the run. Raises `InputError` for a bad option.

    Parameters
    ----------
    costs, bounds
        What each player minimises, and each one's least and greatest strategy.
    respond
        Finds best responses; by default, a global search does.
    scheme, step
        ``"turns"`` or ``"relaxation"``, which takes a fixed step, or with ``"optimised"`` the one
        of five that leaves the least residual.
    tolerance, rounds, patience
        The most that a player may gain or move at the end, relatively; and the most rounds, in all
        and without progress.
    """
    if scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    if step != "optimised" and number("step", step, above=True) > 1:
        raise InputError("step must be at most 1, or 'optimised'")
    game = _Game(costs, bounds, respond, number("tolerance", tolerance, above=True))
    try:
        outcome = game.play(
            scheme, step, whole("rounds", rounds, least=1), whole("patience", patience, least=1)
        )
        if outcome != "equilibrium":
            game.best = game.reply(game.best.profile, thorough=True)
    except Stopped as stop:
        outcome = stop.args[0]
    return GameRun(
        outcome, game.best.profile, game.best.gains, game.best.residual, tuple(game.plays)
    )


class _Game:
    def __init__(
        self,
        costs: Costs,
        bounds: Sequence[tuple[ArrayLike, ArrayLike]],
        respond: Respond | None,
        tolerance: float,
    ) -> None:
        self._costs, self._tolerance, self._respond = costs, tolerance, respond or self._search
        self._bounds = [
            np.array(np.broadcast_arrays(*map(np.atleast_1d, ends)), dtype=float) for ends in bounds
        ]
        start = [np.clip(0.0, *ends) for ends in self._bounds]
        self.best = _Replies(start, start, np.full(len(start), np.inf), np.inf)
        self.plays: list[Play] = []
        self._round = 0

    def play(self, scheme: str, step: float | str, rounds: int, patience: int) -> str:
        here, idle = self.reply(self.best.profile), 0
        seen = [np.concatenate(here.profile)]
        while self._round < rounds:
            if self._settled(here):
                # Quick responses may be only locally best, so a full search has the last word.
                here = self.reply(here.profile, thorough=True)
                if self._settled(here):
                    self.best = here
                    return "equilibrium"
            idle = 0 if here.residual < 0.99 * self.best.residual else idle + 1
            self.best = min(self.best, here, key=lambda replies: replies.residual)
            self._round += 1
            here = self._take_turns(here) if scheme == "turns" else self._relax(here, step)
            point = np.concatenate(here.profile)
            distance = np.abs(np.array(seen) - point).max(axis=1)
            if (distance[:-1] < _RETURN * distance[-1]).any() and here.residual > self._tolerance:
                return "cycle"
            if idle >= patience:
                return "stalled"
            seen.append(point)
        return "limit"

    def reply(self, profile: Profile, *, thorough: bool = False) -> _Replies:
        """Every player's best response to `profile`."""
        costs = np.asarray(self._costs(profile), dtype=float)
        answers = (self._answer(i, profile, costs[i], thorough) for i in range(len(profile)))
        responses, gains = zip(*answers, strict=True)
        residual = float((gains / np.maximum(np.abs(costs), 1.0)).sum())
        return _Replies(profile, list(responses), np.array(gains), residual)

    def _answer(
        self, player: int, profile: Profile, cost: float, thorough: bool
    ) -> tuple[Floats, float]:
        """A response and its gain. A player who gains nothing worth the name stays put."""
        switched = _with(profile, player, self._respond(player, profile, thorough))
        gain = max(cost - float(np.asarray(self._costs(switched))[player]), 0.0)
        if gain <= self._tolerance**2 * 1e-3 * max(abs(cost), 1.0):
            switched = profile
        self.plays.append(Play(self._round, player, switched, gain))
        return switched[player], gain

    def _settled(self, here: _Replies) -> bool:
        move = np.abs(np.concatenate(here.responses) - np.concatenate(here.profile)).max()
        return here.residual <= self._tolerance and (
            move <= self._tolerance or here.residual <= self._tolerance**3
        )

    def _relax(self, here: _Replies, step: float | str) -> _Replies:
        sizes = _STEPS if isinstance(step, str) else (step,)
        trials = (
            [x + size * (y - x) for x, y in zip(here.profile, here.responses, strict=True)]
            for size in sizes
        )
        return min(map(self.reply, trials), key=lambda replies: replies.residual)

    def _take_turns(self, here: _Replies) -> _Replies:
        profile = here.profile
        for player in range(len(profile)):
            response = here.responses[player]
            if any(not np.array_equal(a, b) for a, b in zip(profile, here.profile, strict=True)):
                cost = float(np.asarray(self._costs(profile))[player])
                response = self._answer(player, profile, cost, False)[0]
            profile = _with(profile, player, response)
        return self.reply(profile)

    def _search(self, player: int, profile: Profile, thorough: bool) -> Floats:
        def cost(strategy: Floats) -> float:
            return float(np.asarray(self._costs(_with(profile, player, strategy)))[player])

        return np.asarray(
            differential_evolution(cost, self._bounds[player].T, rng=0, tol=1e-9, maxiter=60).x
        )


def _with(profile: Profile, player: int, strategy: Floats) -> Profile:
    return [strategy if i == player else own for i, own in enumerate(profile)]
