"""Tolls that pay for subsidies exactly, found by gradients."""

import tollkit as tk

nine = tk.load("nine-node")
neutral = tk.TollProblem(nine, ["5-7", "2-6"], min_toll=-5, max_toll=20, limits=["revenue==0"])
result = tk.solve(neutral)
print(f"time {result.objective:.2f}, revenue {result.revenue:.4f}", result.design, sep="\n")
