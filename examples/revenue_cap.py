"""How the best travel time depends on a cap on revenue: one model, solved for several caps."""

import pyomo.environ as pyo

import tollkit as tk

model = tk.formulate(tk.TollProblem(tk.load("nine-node")))
model.cap = pyo.Param(initialize=0.0, mutable=True)
model.budget = pyo.Constraint(expr=model.revenue <= model.cap)

for cap in (100, 400, 900):
    model.cap = cap
    result = tk.solve(model, method="penalty")
    print(f"revenue {result.revenue:7.2f}: time {result.objective:.2f} ({result.guarantee})")
