"""SciPy's dual annealing as a method: its evaluations are counted, and its answer is certified."""

from scipy.optimize import dual_annealing

import tollkit as tk


def anneal(evaluator: tk.heuristics.Evaluator, *, seed: int) -> None:
    dual_annealing(evaluator.score, evaluator.bounds, rng=seed)


problem = tk.TollProblem(tk.load("nine-node"), ["2-5", "5-7", "8-4"], max_toll=20)
result = tk.solve(problem, method=anneal, evaluations=2000, seed=1)
print(result.status, result.objective, result.certificate)
