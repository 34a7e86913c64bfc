from .flows import Flows
from .objectives import LinkState, Objective
from .problems import Assignment, FirstBest, TollProblem
from .result import Certificate, Result
from .space import DesignSpace
from .storage import load_result

__all__ = [
    "Assignment",
    "Certificate",
    "DesignSpace",
    "FirstBest",
    "Flows",
    "LinkState",
    "Objective",
    "Result",
    "TollProblem",
    "load_result",
]
