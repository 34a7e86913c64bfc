"""What it costs to cap the rise in anybody's cost, and who loses."""

import tollkit as tk

problem = tk.TollProblem(tk.load("nine-node"), ["5-7", "2-5", "7-3"], max_toll=20)
for cap in (1.05, 1.15, 1.3):
    result = tk.solve(problem.replace(limits=[f"od_cost_ratio<={cap}"]), starts=4)
    print(f"costs at most {cap} times today's: {result.gain_share:.1%} of the gain")
print(result.gains_by_origin)
