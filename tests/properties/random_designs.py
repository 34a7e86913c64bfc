"""Small design problems of every kind that the native bound takes.

PYTHONPATH=tests python tests/properties/random_designs.py 300
"""

import sys

import numpy as np

import tollkit as tk

from support import random_instance


def braess_chain(rng):
    """Diamonds in a row, each with a short cut that may well make everyone slower."""
    rows, count = [], int(rng.integers(2, 5))
    for a in range(0, 3 * count, 3):
        steep, long = rng.uniform(6, 12, 2), rng.uniform(40, 55, 2)
        rows += [(a, a + 1, 0, steep[0]), (a + 1, a + 3, long[0], 1), (a, a + 2, long[1], 1)]
        rows += [(a + 2, a + 3, 0, steep[1]), (a + 1, a + 2, rng.uniform(0, 12), rng.random())]
    *parts, slope = zip(*rows, strict=True)
    network = tk.Network(*parts, delay="polynomial", attributes={"c1": slope})
    demand = tk.Demand([0, 3], [3 * count] * 2, rng.uniform(1, 5, 2))
    return tk.Instance(network, demand), list(range(5, len(rows) + 1, 5))


def random_design(seed):
    """One in three has Braess links, and one in four has tolls in steps."""
    rng = np.random.default_rng([seed, 20])
    if seed % 3 == 0:
        instance, first = braess_chain(rng)
    else:
        elastic, classes = rng.choice([None, None, "linear", "exponential"]), rng.integers(1, 3)
        own = {"elastic": elastic, "classes": classes, "awkward": rng.random() < 0.5}
        instance, first = random_instance(seed, nodes=7, **own), []
        instance = instance.replace(distance_weight=0.3 * (rng.random() < 0.2))
    ids, flow = instance.network.link_ids, tk.assign(instance).links.flow.to_numpy()
    busy = ids[np.argsort(-flow * rng.random(len(ids)), kind="stable")].tolist()
    rest = [link for link in busy if link not in first]
    tolled = seed % 4 == 1
    projects = [tk.Project(link, "build", rng.uniform(1, 5)) for link in first]
    for _ in range(int(rng.integers(3, 6 - tolled)) - len(first) // 2):
        links = [rest.pop(0) for _ in range(1 + (rng.random() < 0.2))]
        if rng.random() < 0.6:
            projects.append(tk.Project(links, "build", rng.uniform(0, 5) * (rng.random() < 0.9)))
        else:
            size = instance.network.capacity[links[0] - 1] * rng.uniform(0.2, 1)
            own = {"max": 2 * size, "step": size, "cost_power": rng.choice([0.5, 1, 2])}
            projects.append(tk.Project(links, "widen", 2 / size ** own["cost_power"], **own))
    arguments = {
        "budget": f"{rng.integers(20, 100)}%" if rng.random() < 0.8 else None,
        "cost_weight": rng.uniform(0, 5) * (rng.random() < 0.4),
        "objective": "travel_time" if rng.random() < 0.15 else None,
    }
    if tolled:
        links = busy[: int(rng.integers(1, 3))]
        arguments |= {"links": links, "max_toll": 6 + 6 * bool(first), "step": 2 + 2 * bool(first)}
    elif rng.random() < 0.15:
        arguments["limits"] = [f"flow:{rest[0]}<={flow[rest[0] - 1] * rng.uniform(0.8, 1.5) + 0.1}"]
    return tk.NetworkDesign(instance, projects, **arguments)


def fault_of(seed):
    """How the proof of one problem differs from the enumeration of its designs, if it does."""
    problem = random_design(seed)
    every, proof = tk.solve(problem, "enumerate"), tk.solve(problem, "global", "native", workers=1)
    if not every.usable or not proof.usable:
        none = every.status in ("infeasible", "failed") and proof.status == "infeasible"
        return None if none else f"enumerate: {every.status}; global: {proof.status}"
    sign, size = problem.objective.sign, abs(every.objective)
    if sign * (proof.bound - every.objective) > 1e-7 * size:
        return f"the bound {proof.bound} cuts off {every.objective}"
    if abs(proof.objective - every.objective) > 1e-4 * size or proof.guarantee != "global":
        return f"{proof.objective} ({proof.guarantee}, bound {proof.bound}) for {every.objective}"
    return "; ".join(tk.verify(proof, boxes="all").faults) or None


if __name__ == "__main__":
    faults = {seed: fault for seed in range(int(sys.argv[1])) if (fault := fault_of(seed))}
    print(f"{len(faults)} faults", *faults.items(), sep="\n")
    sys.exit(bool(faults))
