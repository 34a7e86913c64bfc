"""One equilibrium on solvers of CVXPY's and of Pyomo's, each with the same certificate."""

import pyomo.environ as pyo

import tollkit as tk

for solver in ("scs", "appsi_highs", pyo.SolverFactory("appsi_highs")):
    result = tk.assign(tk.load("nine-node"), solver=solver)
    print(f"{result.provenance['solver']}: {result.objective:.4f}, gap {result.relative_gap:.0e}")
