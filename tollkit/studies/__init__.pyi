from .comparison.judging import Comparison
from .comparison.running import compare
from .conversion import convert
from .plots import plot
from .reproduction import reproduce
from .solving import Player, Verification, assign, booth_curve, formulate, solve, verify
from .sweeps import sweep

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
