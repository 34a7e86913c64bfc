from .plots import plot
from .solving import assign, solve
from .verification import Verification, verify

__all__ = ["Verification", "assign", "plot", "solve", "verify"]
