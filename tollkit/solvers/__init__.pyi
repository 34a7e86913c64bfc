from .backends import BACKENDS, Backend, Outcome, Session
from .backends.factory import register_solvers
from .design import Evaluation
from .exact.branching.checking import envelope
from .exact.mpec import MpecRun, solve_mpec
from .kernel.equilibrium import EquilibriumKernel, KernelRun
from .monitor import Monitor
from .routing.logit.routings import Dial, Logit, PathLogit
from .run import Answer
from .static.certificate import certify
from .static.routing import Routing, RoutingSolver
from .static.sensitivity import capacity_gradient, toll_gradient

__all__ = [
    "BACKENDS",
    "Answer",
    "Backend",
    "Dial",
    "EquilibriumKernel",
    "Evaluation",
    "KernelRun",
    "Logit",
    "Monitor",
    "MpecRun",
    "Outcome",
    "PathLogit",
    "Routing",
    "RoutingSolver",
    "Session",
    "capacity_gradient",
    "certify",
    "envelope",
    "register_solvers",
    "solve_mpec",
    "toll_gradient",
]
