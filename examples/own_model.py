"""A paper's own model on a city: tolls whose collection takes a share of what they raise."""

import pyomo.environ as pyo

import tollkit as tk


def costly_collection(model: pyo.ConcreteModel) -> None:
    model.spent = pyo.Var(bounds=(0, None))
    model.collection = pyo.Constraint(expr=model.spent == 0.02 * model.revenue)
    model.objective.expr = model.total_travel_time + model.spent


city = tk.instances.city(junctions=25, zones=8)
busiest = tk.assign(city).links.nlargest(4, "flow").id
result = tk.solve(tk.TollProblem(city, busiest, max_toll=10), change=costly_collection)
print(result.status, result.objective, result.design, sep="\n")
