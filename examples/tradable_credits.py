"""A tradable credit scheme: links charge credits, and a market prices the number that is issued.

The equilibrium is the usual convex program with a cap on the credits spent, whose dual is their
price. If links charge their marginal external costs, and what the optimum spends is issued, the
price is 1 and the flows are the system optimum.
"""

import tollkit as tk

nine = tk.load("nine-node")
optimum = tk.solve(tk.FirstBest(nine, "marginal"))
credits = optimum.links.toll.to_numpy()

for share in (1.0, 1.1, 1.3):
    model = tk.formulate(nine, "cvxpy")
    market = credits @ model.flow <= share * optimum.revenue
    model.constraints.append(market)
    result = tk.solve(model)
    print(f"{share:.0%} issued: price {market.dual_value:.3f}, time {result.total_travel_time:.1f}")
