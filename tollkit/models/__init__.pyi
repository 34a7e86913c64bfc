from .assignment import Assignment, FirstBest
from .cases import DemandCase
from .controls import Control, Plan
from .cordons import Cordon
from .declarative.convex import ConvexModel
from .declarative.export import export
from .dynamic import DynamicAssignment, DynamicTollProblem, TimedToll, Traffic
from .flows import Flows
from .limits import Limit
from .multimodal import MultimodalAssignment, MultimodalProblem, Travel
from .network_design import NetworkDesign
from .objectives.externalities import CAR_BANDS, SpeedBands
from .objectives.objective import Objective
from .objectives.pairs import PairObjective
from .objectives.state import LinkState, PairState, State
from .pareto import ParetoProblem
from .results.result import Certificate, Result, load_result
from .space import DesignSpace
from .toll_problem import TollProblem

__all__ = [
    "CAR_BANDS",
    "Assignment",
    "Certificate",
    "Control",
    "ConvexModel",
    "Cordon",
    "DemandCase",
    "DesignSpace",
    "DynamicAssignment",
    "DynamicTollProblem",
    "FirstBest",
    "Flows",
    "Limit",
    "LinkState",
    "MultimodalAssignment",
    "MultimodalProblem",
    "NetworkDesign",
    "Objective",
    "PairObjective",
    "PairState",
    "ParetoProblem",
    "Plan",
    "Result",
    "SpeedBands",
    "State",
    "TimedToll",
    "TollProblem",
    "Traffic",
    "Travel",
    "export",
    "load_result",
]
