from .curve import booth_curve
from .formulation import formulate
from .plots import plot
from .solving import assign, solve
from .sweeps import sweep
from .toll_game import Player
from .verification import Verification, verify

__all__ = [
    "Player",
    "Verification",
    "assign",
    "booth_curve",
    "formulate",
    "plot",
    "solve",
    "sweep",
    "verify",
]
