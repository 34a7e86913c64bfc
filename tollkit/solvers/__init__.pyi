from .certificate import certify
from .kernel.equilibrium import EquilibriumKernel, KernelRun
from .monitor import Monitor
from .pricing import toll_gradient

__all__ = ["EquilibriumKernel", "KernelRun", "Monitor", "certify", "toll_gradient"]
