from .declarative.convex import ConvexModel
from .declarative.export import export
from .dynamic import DynamicAssignment, DynamicTollProblem, TimedToll, Traffic
from .externalities import CAR_BANDS, SpeedBands
from .flows import Flows
from .limits import Limit
from .multimodal import MultimodalAssignment, MultimodalProblem, Travel
from .objectives import LinkState, Objective
from .pareto import ParetoProblem
from .problems import Assignment, FirstBest, TollProblem
from .result import Certificate, Result
from .space import DesignSpace
from .storage import load_result

__all__ = [
    "CAR_BANDS",
    "Assignment",
    "Certificate",
    "ConvexModel",
    "DesignSpace",
    "DynamicAssignment",
    "DynamicTollProblem",
    "FirstBest",
    "Flows",
    "Limit",
    "LinkState",
    "MultimodalAssignment",
    "MultimodalProblem",
    "Objective",
    "ParetoProblem",
    "Result",
    "SpeedBands",
    "TimedToll",
    "TollProblem",
    "Traffic",
    "Travel",
    "export",
    "load_result",
]
