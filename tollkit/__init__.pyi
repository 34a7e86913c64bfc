from . import heuristics, instances, models, solvers, studies
from .instances import (
    DelayFunction,
    Demand,
    InputError,
    InputWarning,
    Instance,
    Network,
    RunError,
    UserClass,
    load,
)
from .models import (
    Assignment,
    Certificate,
    FirstBest,
    Limit,
    Objective,
    ParetoProblem,
    Result,
    TollProblem,
    export,
    load_result,
)
from .solvers import toll_gradient
from .studies import Player, assign, booth_curve, formulate, plot, solve, verify

__version__: str

__all__ = [
    "Assignment",
    "Certificate",
    "DelayFunction",
    "Demand",
    "FirstBest",
    "InputError",
    "InputWarning",
    "Instance",
    "Limit",
    "Network",
    "Objective",
    "ParetoProblem",
    "Player",
    "Result",
    "RunError",
    "TollProblem",
    "UserClass",
    "assign",
    "booth_curve",
    "export",
    "formulate",
    "heuristics",
    "instances",
    "load",
    "load_result",
    "models",
    "plot",
    "solve",
    "solvers",
    "studies",
    "toll_gradient",
    "verify",
]
