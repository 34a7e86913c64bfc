from .comparison.judging import Comparison
from .comparison.running import compare
from .conversion import convert
from .curve import booth_curve
from .formulation import formulate
from .plots import plot
from .reproduction import reproduce
from .solving import assign, solve
from .sweeps import sweep
from .toll_game import Player
from .verification import Verification, verify

__all__ = [
    "Comparison",
    "Player",
    "Verification",
    "assign",
    "booth_curve",
    "compare",
    "convert",
    "formulate",
    "plot",
    "reproduce",
    "solve",
    "sweep",
    "verify",
]
