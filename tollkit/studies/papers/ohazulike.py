"""Ohazulike and Brands, on multi-objective tolls by NSGA-II and by a game."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tollkit.instances.loading import load
from tollkit.models.pareto import ParetoProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solving.solving import solve
from tollkit.studies.papers.rows import Row

#: The least travel time, emission and safety costs that each method found.
_MINIMA = {"nsga2": (2389, 60930, 46894), "game": (2391, 63367, 88240)}
_BANDS = {
    "nsga2": ((2385, 2391), (60300, 60500), (41000, 43000)),
    "game": ((2383, 2392), (60300, 61500), (78000, 80000)),
}
_REASON = "reconstructed data, and a search that draws at random"
_EQUILIBRIUM = ((2386, 2389), (109_000, 110_100), (167_500, 169_300))
_NOT_GIVEN = "the paper gives no payoffs"


def rows(full: bool) -> Iterator[Row]:
    problem = ParetoProblem(TollProblem(load("five-node")))
    for method, minima in _MINIMA.items():
        # The paper forms its front from the plays of relaxation.
        best = solve(problem, method, **({"scheme": "relaxation"} if method == "game" else {})).best  # type: ignore[arg-type]
        for name, published, band in zip(problem.names, minima, _BANDS[method], strict=True):
            quantity = f"least {name}, by {method}"
            yield Row("Table III", quantity, published, best[name], reason=_REASON, band=band)
    game = solve(problem, "game").game
    for player, band in zip(game["players"], _EQUILIBRIUM, strict=True):
        payoff = player["payoff"] if game["equilibrium"] else math.nan
        quantity = f"{player['objective']} at its equilibrium"
        yield Row("The game", quantity, None, payoff, reason=_NOT_GIVEN, band=band)
