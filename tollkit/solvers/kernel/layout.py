"""The arrays that the kernel works on, and what holds for each.

The kernel keeps, for each origin-destination pair, the few routes that it uses. A *round*

1. finds the cheapest routes to each destination, which also measures the gap (`trees`, `search`);
2. adds the new ones and drops the idle ones (`routes`);
3. re-balances flow among the routes kept (`shifts`, `balance`, `newton`).

In a large network, step 1 runs on a contraction hierarchy (`hierarchy`, `wide_search`), and a new
route is a detour from its pair's fullest (`detours`).

Step 1 runs on any number of threads and step 3 on one, so results do not depend on their number.

Here *links* are the open links, sorted by head node. A pair with elastic demand has a return link
of its own, whose flow is its demand and whose cost is minus its inverse demand. Links and return
links together are *resources*. Indices are unsigned, which spares Numba's negative-index test.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]


class Graph(NamedTuple):
    """The topology. It never changes."""

    in_start: Array  #: (nodes + 1,) links in_start[j] to in_start[j + 1] end at node j
    tail: Array  #: (links,)
    head: Array  #: (links,)
    through: Array  #: (nodes,) whether a route can pass the node
    key: Array  #: (links,) random 64-bit numbers; their sum over a route is its signature


class Curves(NamedTuple):
    """Each resource's cost as a function of its flow. Only capacities change, between solves."""

    kind: Array  #: (resources,) a constant of `curves`
    parameter: Array  #: (resources, width) as that kind needs them


class Trips(NamedTuple):
    """The demand, in the order of `Pairs`. It never changes."""

    start: Array  #: (commodities + 1,) each commodity's first pair
    destination: Array  #: (commodities,)
    user_class: Array  #: (commodities,)
    origin: Array  #: (pairs,)
    trips: Array  #: (pairs,) the fixed demand, or the demand at no cost
    resource: Array  #: (pairs,) the return link, or 0 for fixed demand
    least_cost: float  #: stands in for a trip's cost, as the scale of a gap, where that is less


class Loads(NamedTuple):
    """Flows and costs, changed in place."""

    flow: Array  #: (resources,) the sum of the route flows, but for rounding
    cost: Array  #: (resources,) at `flow`
    slope: Array  #: (resources,) derivative of `cost`
    extra: Array  #: (classes, resources) what a class pays beside `cost`: tolls and fixed costs
    potential: Array  #: (classes, nodes) added along links, makes all costs non-negative


class Survey(NamedTuple):
    """What the latest search found, changed in place. Threads write to different rows."""

    order: Array  #: (commodities, nodes) the tree's inner nodes, each after its successor
    order_size: Array  #: (commodities,) 0 before the first search
    totals: Array  #: (commodities, TOTALS) the sums and the maximum that `search` names
    pair_cost: Array  #: (pairs,) cost of the cheapest route
    new_size: Array  #: (pairs,) links in the cheapest route if it is new, else 0
    new_signature: Array  #: (pairs,)


class Routes(NamedTuple):
    """The routes kept. Each round makes a new one, which may share `links` with the last."""

    first: Array  #: (pairs + 1,) each pair's first route
    start: Array  #: (routes,) where the route starts in `links`
    size: Array  #: (routes,)
    signature: Array  #: (routes,)
    flow: Array  #: (routes,) non-negative, and summing to the pair's demand
    cheapest: Array  #: (routes,) whether no route was cheaper at the latest search
    links: Array  #: a pool of links; written only beyond `filled`
    filled: int


class Shifts(NamedTuple):
    """The distinct ways to move flow between two routes of a pair, or in and out of travel.

    Many pairs choose between the same two stretches of road. They share one shift, so there are
    far fewer shifts than routes. Any amounts within the bounds leave all flows non-negative.
    """

    cut: Array  #: (2 * shifts + 1,) shift j adds flow to resources[cut[2j] : cut[2j + 1]] ...
    resources: Array  #: ... and takes it from resources[cut[2j + 1] : cut[2j + 2]]
    extra: Array  #: (shifts,) the part of the cost difference that flow does not change
    user_class: Array  #: (shifts,)
    lower: Array  #: (shifts,) at most 0
    upper: Array  #: (shifts,) at least 0
    amount: Array  #: (shifts,) moved so far
    member: Array  #: (routes,) plus or minus (1 + the shift that moves flow onto the route)
    deterred: Array  #: (pairs,) of elastic ones: whether each route has a shift out of travel
    share: Array  #: (routes,) the part of its pair's base that the route's shift may take
