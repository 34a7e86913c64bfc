"""Logit equilibria, tolls under them, turn rules and route tables, on public networks.

python benchmarks/routes.py

The networks are looked for in the folder ``tntp`` under TOLLKIT_DATA.
"""

from __future__ import annotations

from functools import partial

import numpy as np

import tollkit as tk
from tollkit.instances.library.catalog import supplied_file

from harness import median, row, seconds, start_table

REPEATS, THETA = 3, 1.0


def public(name: str) -> tk.Instance:
    return tk.load(supplied_file(f"tntp/{name}/{name.replace('-', '')}_net.tntp"))


def solve_time(instance: tk.Instance, routing: tk.Dial | None = None) -> float:
    def once() -> float:
        result = tk.assign(instance, routing=routing)
        assert result.status == "converged"
        return result.seconds

    return median(once, REPEATS)


def at_every_junction(instance: tk.Instance) -> tk.Instance:
    """Each turn takes up to half a unit of time, and U-turns take two."""
    network, rng = instance.network, np.random.default_rng(0)
    meets = (network.head[:, None] == network.tail) & network.through[network.tail]
    ids, back = network.link_ids.tolist(), network.tail[:, None] == network.head
    rules = {
        (ids[a], ids[b]): 2.0 if back[a, b] else rng.uniform(0, 0.5) for a, b in np.argwhere(meets)
    }
    return tk.instances.with_turns(instance, rules)


def tables(result: tk.Result) -> None:
    tk.RouteAnalysis(result).skims()


if __name__ == "__main__":
    start_table("network", "Wardrop, s", "dial, s", "turns everywhere, times Wardrop", "skims, s")
    for name in ("Anaheim", "Winnipeg", "Chicago-Sketch"):
        plain = solve_time(instance := public(name))
        dial, turns = solve_time(instance, tk.Dial(THETA)), solve_time(at_every_junction(instance))
        row([name, plain, dial, turns / plain, seconds(partial(tables, tk.assign(instance)))])
    before = tk.assign(instance := public("Anaheim"), routing=tk.Dial(THETA)).links
    delay = before.flow * (before.time - instance.network.free_flow_time)
    links = before.id[delay.nlargest(50).index].tolist()
    priced = tk.solve(tk.TollProblem(instance, links, max_toll=10, routing=tk.Dial(THETA)))
    figures = priced.untolled_objective, priced.objective, priced.guarantee, priced.seconds
    print("\n50 tolls on Anaheim under dial: from {:.0f} to {:.0f}, {}, {:.1f} s".format(*figures))
