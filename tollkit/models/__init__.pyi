from .declarative.convex import ConvexModel
from .declarative.export import export
from .flows import Flows
from .limits import Limit
from .objectives import LinkState, Objective
from .problems import Assignment, FirstBest, TollProblem
from .result import Certificate, Result
from .space import DesignSpace
from .storage import load_result

__all__ = [
    "Assignment",
    "Certificate",
    "ConvexModel",
    "DesignSpace",
    "FirstBest",
    "Flows",
    "Limit",
    "LinkState",
    "Objective",
    "Result",
    "TollProblem",
    "export",
    "load_result",
]
