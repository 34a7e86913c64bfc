"""Rassafi et al., on multi-objective traffic assignment."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tollkit.instances.loading import load
from tollkit.models.assignment import Assignment
from tollkit.models.pareto import ParetoProblem
from tollkit.solving.solving import solve
from tollkit.studies.papers.rows import Row

#: Three weights, five link flows, and then distance, the Beckmann integral and emissions.
TABLE_2 = (
    (0, 0, 1, 7743, 2257, 4410, 2154, 5846, 562052, 890314, 295268666),
    (1, 0, 0, 10000, 0, 0, 0, 8000, 540000, 1180000, 392098000),
    (0.2, 0.1, 0.7, 7826, 2174, 4201, 2027, 5973, 561006, 898064, 295500769),
    (0.3, 0.1, 0.6, 7968, 2032, 3958, 1926, 6074, 559792, 908675, 296291800),
    (0.4, 0.1, 0.5, 8162, 1838, 3625, 1787, 6213, 558125, 924447, 298318263),
    (0.5, 0.1, 0.4, 8443, 1557, 3139, 1581, 6419, 555693, 949947, 303227820),
    (0.4, 0.2, 0.4, 7998, 2002, 3754, 1752, 6248, 558769, 916443, 297564807),
    (0.5, 0.2, 0.3, 8278, 1722, 3216, 1494, 6506, 556082, 943217, 302577125),
    (0.6, 0.2, 0.2, 8753, 1247, 2281, 1034, 6966, 551405, 998217, 318203138),
    (0.2, 0.3, 0.5, 7516, 2484, 4523, 2039, 5961, 562613, 883084, 295527584),
    (0.4, 0.3, 0.3, 7799, 2201, 3918, 1717, 6283, 559588, 907146, 296961520),
    (0.5, 0.3, 0.2, 8072, 1928, 3316, 1387, 6613, 556578, 935499, 302125563),
    (0.3, 0.4, 0.3, 7413, 2587, 4504, 1917, 6083, 562520, 882223, 295904215),
    (0.4, 0.4, 0.2, 7554, 2446, 4134, 1687, 6313, 560669, 896168, 296694935),
    (0.5, 0.4, 0.1, 7806, 2194, 3447, 1253, 6747, 557236, 926650, 302119921),
    (0.2, 0.5, 0.3, 7093, 2907, 5003, 2096, 5904, 565013, 864718, 297605715),
    (0.3, 0.6, 0.1, 6808, 3192, 5203, 2011, 5989, 566014, 857559, 299878519),
    (0, 1, 0, 5547, 4453, 7440, 2987, 5013, 577200, 825973, 340748009),
)
UTOPIA, NADIR = (540000, 825973, 295268666), (577200, 1180000, 392098000)

#: Two weights, five link flows, and then the Beckmann integral and total time.
TABLE_3 = (
    (0, 1, 5640, 4360, 7320, 2960, 5040, 826080, 1315520),
    (0.1, 0.9, 5635, 4365, 7326, 2961, 5039, 826069, 1315521),
    (0.2, 0.8, 5630, 4370, 7333, 2963, 5037, 826058, 1315523),
    (0.3, 0.7, 5624, 4376, 7341, 2965, 5035, 826046, 1315527),
    (0.4, 0.6, 5617, 4383, 7350, 2967, 5033, 826033, 1315533),
    (0.5, 0.5, 5609, 4391, 7360, 2969, 5031, 826021, 1315544),
    (0.6, 0.4, 5600, 4400, 7371, 2971, 5029, 826008, 1315559),
    (0.7, 0.3, 5590, 4410, 7385, 2974, 5026, 825996, 1315582),
    (0.8, 0.2, 5578, 4422, 7400, 2978, 5022, 825985, 1315615),
    (0.9, 0.1, 5564, 4436, 7418, 2982, 5018, 825977, 1315663),
    (1, 0, 5547, 4453, 7440, 2987, 5013, 825973, 1315733),
)


def rows(full: bool) -> Iterator[Row]:
    base = Assignment(load("four-node"))
    blend = ParetoProblem(base, ["beckmann", "travel_time"], normalize=False)
    cases = (("Table 2", ParetoProblem(base), TABLE_2), ("Table 3", blend, TABLE_3))
    for place, problem, table in cases:
        count, published = len(problem.names), np.array(table)
        result = solve(problem, "weighted", weights=published[:, :count])
        flows = result.front.filter(regex=r"^\[").to_numpy()
        for k, row in enumerate(published):
            link = int(np.abs(flows[k] - row[count : count + 5]).argmax())
            quantity = f"row {k + 1}: the flow that differs most, link {link + 1}"
            yield Row(place, quantity, row[count + link], flows[k, link], 1)
        if table is TABLE_2:
            for name, point in (("utopia", UTOPIA), ("nadir", NADIR)):
                for (objective, ours), value in zip(
                    result.details[name].items(), point, strict=True
                ):
                    yield Row(place, f"{name} {objective}", value, ours, 1e-6 * value)
            reason = "the text names both 8 and 12"
            yield Row(place, "row nearest to utopia", 12, result.compromise + 1, 0, reason)
