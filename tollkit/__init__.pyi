from . import heuristics, instances, models, solvers, studies
from .heuristics.toll_game import Player
from .instances import (
    DelayFunction,
    Demand,
    DynamicInstance,
    InputError,
    InputWarning,
    Instance,
    MultimodalInstance,
    Network,
    RunError,
    UserClass,
    load,
)
from .models import (
    Assignment,
    Certificate,
    Control,
    Cordon,
    DemandCase,
    DynamicAssignment,
    DynamicTollProblem,
    FirstBest,
    Limit,
    MultimodalAssignment,
    MultimodalProblem,
    Objective,
    PairObjective,
    ParetoProblem,
    Result,
    TimedToll,
    TollProblem,
    export,
    load_result,
)
from .solvers import Routing, toll_gradient
from .solvers.multimodal.calibration import calibrate
from .solving.curve import booth_curve
from .solving.extending import register
from .solving.formulation import formulate
from .solving.method import Method, Task
from .solving.solving import assign, solve
from .solving.verification import verify
from .studies import check, compare, convert, plot, reproduce, sweep

__version__: str

__all__ = [
    "Assignment",
    "Certificate",
    "Control",
    "Cordon",
    "DelayFunction",
    "Demand",
    "DemandCase",
    "DynamicAssignment",
    "DynamicInstance",
    "DynamicTollProblem",
    "FirstBest",
    "InputError",
    "InputWarning",
    "Instance",
    "Limit",
    "Method",
    "MultimodalAssignment",
    "MultimodalInstance",
    "MultimodalProblem",
    "Network",
    "Objective",
    "PairObjective",
    "ParetoProblem",
    "Player",
    "Result",
    "Routing",
    "RunError",
    "Task",
    "TimedToll",
    "TollProblem",
    "UserClass",
    "assign",
    "booth_curve",
    "calibrate",
    "check",
    "compare",
    "convert",
    "export",
    "formulate",
    "heuristics",
    "instances",
    "load",
    "load_result",
    "models",
    "plot",
    "register",
    "reproduce",
    "solve",
    "solvers",
    "studies",
    "sweep",
    "toll_gradient",
    "verify",
]
