"""The names of lower layers that `tollkit.studies` also offers."""

from tollkit.heuristics.toll_game import Player
from tollkit.solving.curve import booth_curve
from tollkit.solving.formulation import formulate
from tollkit.solving.solving import assign, solve
from tollkit.solving.verification import Verification, verify

__all__ = ["Player", "Verification", "assign", "booth_curve", "formulate", "solve", "verify"]
