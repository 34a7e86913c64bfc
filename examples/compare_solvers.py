"""One system optimum by the kernel and by each back end that pip installs."""

import tollkit as tk

instance = tk.load("nine-node-elastic")
for solver in ("native", "clarabel", "ipopt", "highs", "scip"):
    result = tk.assign(instance, system_optimum=True, solver=solver)
    print(f"{solver:9}{result.net_benefit:.6f}  gap {result.relative_gap:.0e}")
