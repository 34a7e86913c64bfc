from .evaluator import Evaluator, Stopped
from .game import GameRun, solve_game
from .indicators import (
    additive_epsilon,
    compromise,
    coverage,
    hypervolume,
    hypervolume_trace,
    igd_plus,
    minima,
    nondominated,
    reference_point,
)

__all__ = [
    "Evaluator",
    "GameRun",
    "Stopped",
    "additive_epsilon",
    "compromise",
    "coverage",
    "hypervolume",
    "hypervolume_trace",
    "igd_plus",
    "minima",
    "nondominated",
    "reference_point",
    "solve_game",
]
