"""Reference values and seeded random instances that several test modules use."""

import time
from pathlib import Path

import numpy as np

import tollkit as tk

DATA = Path(__file__).parent / "data"

TEN_LINKS = ["6-8", "8-6", "10-16", "16-10", "13-24", "24-13", "21-24", "24-21", "11-14", "14-11"]
TEN_LINK_BEST = 7413245.0
SIOUX_FALLS_OPTIMUM = 7194256.0529
NINE_NODE_OPTIMUM = 2253.918

# The thesis prints 1.08 and 1236.74. test_independent.py derives these digits without tollkit.
ELASTIC_TOLL, ELASTIC_TIME = 1.07762, 1236.73872


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def random_instance(seed, *, elastic=None, classes=1, awkward=True, nodes=14):
    """A ring with chords and zones. An awkward one has parallel, constant and zero-time links."""
    rng = np.random.default_rng(seed)
    ring = np.arange(nodes)
    chords = rng.integers(0, nodes, (2, 2 * nodes))
    chords = chords[:, chords[0] != chords[1]]
    zones, gates = np.repeat(nodes + np.arange(3), 2), rng.integers(0, nodes, 6)
    tail = np.concatenate([ring, chords[0], chords[0, :3], zones, gates])
    head = np.concatenate([(ring + 1) % nodes, chords[1], chords[1, :3], gates, zones])
    size = len(tail)
    time, b = rng.uniform(1, 6, size), rng.uniform(0.1, 1, size)
    power, delay = rng.choice([1, 2, 4, 3.5], size), "bpr"
    if awkward:
        time *= rng.random(size) > 0.1
        b *= rng.random(size) > 0.15
        power = rng.choice([0, 0.5, 1, 2.3, 4, 7], size)
        delay = rng.choice(["bpr", "bpr", "conical", "polynomial"], size).tolist()
    attributes = {"b": b, "power": power, "length": rng.uniform(1, 3, size)}
    attributes |= {"c1": rng.random(size), "c3": rng.random(size)}
    network = tk.Network(
        tail,
        head,
        time,
        rng.uniform(5, 30, size),
        delay=delay,
        attributes=attributes,
        no_through=zones,
    )
    ends = [0, nodes // 2, *np.unique(zones)]
    pairs = [(o, d) for o in ends for d in ends]
    options = {"function": elastic, "sensitivity": 0.25 if elastic == "linear" else 0.05}
    users = [
        tk.UserClass(
            f"class{k}",
            tk.Demand.from_pairs(
                {pair: rng.uniform(0, 12) / classes for pair in pairs},
                **(options if elastic else {}),
            ),
            value_of_time=1.0 + 1.5 * k,
            pce=1.0 + 0.5 * k,
        )
        for k in range(classes)
    ]
    return tk.Instance(network, users, name=f"random-{seed}")
