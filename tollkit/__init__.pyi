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
    DynamicAssignment,
    DynamicTollProblem,
    FirstBest,
    Limit,
    MultimodalAssignment,
    MultimodalProblem,
    Objective,
    ParetoProblem,
    Result,
    TimedToll,
    TollProblem,
    export,
    load_result,
)
from .solvers import toll_gradient
from .solving.curve import booth_curve
from .solving.formulation import formulate
from .solving.solving import assign, solve
from .solving.verification import verify
from .studies import compare, convert, plot, reproduce, sweep

__version__: str

__all__ = [
    "Assignment",
    "Certificate",
    "DelayFunction",
    "Demand",
    "DynamicAssignment",
    "DynamicInstance",
    "DynamicTollProblem",
    "FirstBest",
    "InputError",
    "InputWarning",
    "Instance",
    "Limit",
    "MultimodalAssignment",
    "MultimodalInstance",
    "MultimodalProblem",
    "Network",
    "Objective",
    "ParetoProblem",
    "Player",
    "Result",
    "RunError",
    "TimedToll",
    "TollProblem",
    "UserClass",
    "assign",
    "booth_curve",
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
    "reproduce",
    "solve",
    "solvers",
    "studies",
    "sweep",
    "toll_gradient",
    "verify",
]
