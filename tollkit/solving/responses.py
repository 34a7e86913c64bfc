"""The toll game, with any pricing method for the players' best responses."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from tollkit.heuristics.toll_game import toll_game
from tollkit.solvers.run import Answer
from tollkit.solvers.static.pricing import Pricing
from tollkit.solving.choice import select


def _respond(
    run: Pricing, name: str, options: Mapping[str, object], offered: Mapping[str, object]
) -> Answer:
    """Solve a player's problem with `options`, and with those `offered` that the method has."""
    method, run.solver = select(run.problem, name, None)
    known = method.options({})
    taken = {key: value for key, value in offered.items() if key in known}
    return method.load()(run, **{**known, **options, **taken})


game = partial(toll_game, _respond)
