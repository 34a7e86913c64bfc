"""nine-node-elastic solved from the thesis's tables by route enumeration, without tollkit."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from support import ELASTIC_TIME, ELASTIC_TOLL

TABLE_3_2 = {
    **{"15": (5, 12), "16": (6, 18), "25": (3, 35), "26": (9, 35), "56": (4, 11), "65": (9, 20)},
    **{"57": (2, 11), "68": (6, 33), "59": (8, 26), "69": (7, 32), "97": (4, 26), "98": (8, 30)},
    **{"78": (4, 36), "87": (2, 19), "73": (3, 25), "74": (6, 24), "83": (8, 39), "84": (6, 43)},
}
TABLE_3_1 = {"13": 10, "14": 20, "23": 30, "24": 40}


def routes_from(route):
    if route[-1] in "34":
        yield route
    for tail, head in TABLE_3_2:
        if tail == route[-1] and head not in route:
            yield from routes_from(route + head)


ROUTES = [*routes_from("1"), *routes_from("2")]
USES = np.array([[link in route for route in ROUTES] for link in TABLE_3_2], dtype=float)
SERVES = np.array([[r[0] + r[-1] == pair for r in ROUTES] for pair in TABLE_3_1], dtype=float)
FREE, CAPACITY = np.array(list(TABLE_3_2.values())).T
TRIPS = np.array(list(TABLE_3_1.values()))


def total_time(toll):
    def excess(flows):
        cost = FREE * (1 + 0.15 * (USES @ flows / CAPACITY) ** 4)
        cost[-1] += toll
        return USES.T @ cost - SERVES.T @ ((TRIPS - SERVES @ flows) / 0.5)

    flows = np.ones(len(ROUTES))
    for smoothing in np.logspace(2, -10, 13):

        def residual(f, s=smoothing):
            return f + excess(f) - np.sqrt(f**2 + excess(f) ** 2 + 2 * s)

        for _ in range(8):
            jacobian = np.array([residual(flows + 1e-30j * e).imag for e in np.eye(len(flows))]).T
            flows = flows - np.linalg.lstsq(jacobian * 1e30, residual(flows))[0]
    assert min(flows.min(), excess(flows).min()) > -1e-9
    assert flows @ excess(flows) < 1e-7
    load = USES @ flows
    return load @ (FREE * (1 + 0.15 * (load / CAPACITY) ** 4))


def test_the_optimal_toll_has_the_digits_that_other_tests_use():
    best = minimize_scalar(total_time, bounds=(1.07, 1.09), options={"xatol": 2e-6})
    assert best.x == pytest.approx(ELASTIC_TOLL, abs=2e-5)
    assert best.fun == pytest.approx(ELASTIC_TIME, abs=1e-5)
