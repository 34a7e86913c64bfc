from . import instances, models, solvers, studies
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
    Objective,
    Result,
    TollProblem,
    export,
    load_result,
)
from .solvers import toll_gradient
from .studies import assign, formulate, plot, solve, verify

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
    "Network",
    "Objective",
    "Result",
    "RunError",
    "TollProblem",
    "UserClass",
    "assign",
    "export",
    "formulate",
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
