"""One set of tolls for a quiet day and a busy one: for the mean, and for the worse of the two."""

import tollkit as tk

cases = [tk.DemandCase("quiet", probability=0.6, factor=0.7), tk.DemandCase("busy", 0.4, 1.2)]
for risk in ("mean", "worst"):
    problem = tk.TollProblem(tk.load("nine-node"), ["5-7", "2-5"], cases=cases, risk=risk)
    result = tk.solve(problem, starts=4)
    print(risk, result.design.value.round(2).tolist(), result.cases.objective.round(1).tolist())
