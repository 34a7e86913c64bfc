from .backends import BACKENDS, Backend
from .backends.factory import register_solvers
from .design import Evaluation
from .exact.mpec import MpecRun, solve_mpec
from .kernel.equilibrium import EquilibriumKernel, KernelRun
from .monitor import Monitor
from .static.certificate import certify
from .static.pricing import toll_gradient

__all__ = [
    "BACKENDS",
    "Backend",
    "EquilibriumKernel",
    "Evaluation",
    "KernelRun",
    "Monitor",
    "MpecRun",
    "certify",
    "register_solvers",
    "solve_mpec",
    "toll_gradient",
]
