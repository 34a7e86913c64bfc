from .declarative.convex import ConvexModel
from .declarative.export import export
from .dynamic import DynamicAssignment, DynamicTollProblem, TimedToll, Traffic
from .flows import Flows
from .limits import Limit
from .multimodal import MultimodalAssignment, MultimodalProblem, Travel
from .objectives.externalities import CAR_BANDS, SpeedBands
from .objectives.objective import LinkState, Objective
from .pareto import ParetoProblem
from .problems import Assignment, FirstBest, TollProblem
from .results.result import Certificate, Result
from .results.storage import load_result
from .space import DesignSpace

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
