"""What an allocator sees: a problem that is merged, free of units and rid of all that is unusable."""

from typing import Any, NamedTuple

import numpy as np

from ._jit import compiled, inlined
from ._problem import Arrays
from ._types import Flags, Floats, Ints, signed

# Squares and products of gains and uses must stay inside the range of a float.
_EXTREME = 1e100


class Graph(NamedTuple):
    """Each capacity is 1 and each request is 1, so an allocator answers with a *share* for each route.

    Every demand has a route, and every gain and use is positive. A demand with no request of its own
    has one that is too large to bind. Routes and uses are indexed as in `Arrays`.
    """

    resources: int
    first: Ints
    gain: Floats  # by route: the demand's level if all of its request goes here
    first_use: Ints
    resource: Ints
    use: Floats  # by use: the part of the resource that all copies of the demand would then take
    top: Floats  # by demand: its largest gain
    copies: Floats  # by demand: how many identical demands it stands for
    limited: Flags  # by demand: whether its request can bind


class Origin(NamedTuple):
    """Leads from a graph back to its problem."""

    demand: Ints  # by group of identical demands: its demand in the graph, or -1 if it can get nothing
    offset: Ints  # by route of the graph: its place among its demand's routes in the problem
    request: Floats  # by demand of the graph: the rate that a share of 1 stands for


def build(a: Arrays, leader: Ints, size: Ints) -> tuple[Graph, Origin, int]:
    """The graph of these groups, and a demand whose numbers are too extreme to compute with, or -1."""
    graph, origin, extreme = _build(a, leader, size)
    return Graph(*graph), Origin(*origin), extreme


@compiled
def _build(a: Arrays, leader: Ints, size: Ints) -> tuple[Any, Any, int]:
    groups, most_routes, most_uses = len(leader), 0, 0
    for k in leader:
        most_routes += signed(a.first[k + 1] - a.first[k])
        most_uses += signed(a.first_use[a.first[k + 1]] - a.first_use[a.first[k]])
    first, first_use = np.zeros(groups + 1, np.uint32), np.zeros(most_routes + 1, np.uint32)
    gain, offset = np.empty(most_routes), np.empty(most_routes, np.uint32)
    resource, use = np.empty(most_uses, np.uint32), np.empty(most_uses)
    top, copies, request = np.empty(groups), np.empty(groups), np.empty(groups)
    limited = np.empty(groups, np.bool_)
    demand = np.full(groups, -1, np.int32)
    inverse = 1 / a.capacity

    n = routes = uses = 0
    extreme = -1
    for group in range(groups):
        k = leader[group]
        reach = 0.0
        for j in range(a.first[k], a.first[k + 1]):
            if a.utility[j] > 0 and reach <= a.request[k]:
                reach += 1 / _heaviest_use(a, inverse, j)
        limit = a.request[k] if a.request[k] < reach else 2 * reach
        if limit == 0:
            continue
        per_utility, per_use, best, least, most = limit / a.weight[k], limit * size[group], 0.0, 1.0, 1.0
        for j in range(a.first[k], a.first[k + 1]):
            if a.utility[j] == 0 or _heaviest_use(a, inverse, j) == np.inf:
                continue
            for u in range(a.first_use[j], a.first_use[j + 1]):
                resource[uses] = a.resource[u]
                use[uses] = a.use[u] * inverse[a.resource[u]] * per_use
                least, most = min(least, use[uses]), max(most, use[uses])
                uses += 1
            gain[routes], offset[routes] = a.utility[j] * per_utility, j - a.first[k]
            best, least = max(best, gain[routes]), min(least, gain[routes])
            routes += 1
            first_use[routes] = uses
        if not (least > 1 / _EXTREME and max(most, best) < _EXTREME):
            extreme = k
        top[n], copies[n], request[n] = best, size[group], limit
        limited[n] = a.request[k] < reach
        demand[group] = n
        n += 1
        first[n] = routes

    graph = (
        len(a.capacity),
        first[: n + 1],
        gain[:routes],
        first_use[: routes + 1],
        resource[:uses],
        use[:uses],
        top[:n],
        copies[:n],
        limited[:n],
    )
    return graph, (demand, offset[:routes], request[:n]), extreme


@inlined
def _heaviest_use(a: Arrays, inverse: Floats, route: int) -> float:
    heaviest = 0.0
    for u in range(a.first_use[route], a.first_use[route + 1]):
        heaviest = max(heaviest, a.use[u] * inverse[a.resource[u]])
    return heaviest


@compiled
def restore(a: Arrays, g: Graph, origin: Origin, member: Ints, shares: Floats) -> Floats:
    """The rate on each route of the problem."""
    rates = np.zeros(len(a.path))
    for k in range(len(member)):
        n = origin.demand[member[k]]
        if n >= 0:
            for j in range(g.first[n], g.first[n + 1]):
                rates[a.first[k] + origin.offset[j]] = shares[j] * origin.request[n]
    return rates


@compiled
def levels_of(g: Graph, shares: Floats) -> Floats:
    """The level of each demand."""
    levels = np.empty(len(g.top))
    for k in range(len(levels)):
        level = 0.0
        for j in range(g.first[k], g.first[k + 1]):
            level += g.gain[j] * shares[j]
        levels[k] = level
    return levels


def owners(g: Graph) -> Ints:
    """The demand of each route."""
    return np.repeat(np.arange(len(g.top), dtype=np.uint32), np.diff(g.first))


def loads(g: Graph, shares: Floats, group: Ints | None = None, groups: int = 1) -> Floats:
    """The use of each resource. With a `group` for each route, groups × resources."""
    uses = np.diff(g.first_use)
    cells = g.resource if group is None else np.repeat(group * g.resources, uses) + g.resource
    totals = np.bincount(cells, g.use * np.repeat(shares, uses), groups * g.resources).astype(np.float64)
    return totals if group is None else totals.reshape(groups, g.resources)


def subgraph(g: Graph, chosen: Flags) -> Graph:
    """Just these demands, on the same resources."""
    if chosen.all():
        return g
    routes_of, uses_of = np.diff(g.first), np.diff(g.first_use)
    routes = np.repeat(chosen, routes_of)
    uses = np.repeat(routes, uses_of)
    first, first_use = (np.append(0, np.cumsum(n)).astype(np.uint32) for n in (routes_of[chosen], uses_of[routes]))
    by_demand = (g.top[chosen], g.copies[chosen], g.limited[chosen])
    return Graph(g.resources, first, g.gain[routes], first_use, g.resource[uses], g.use[uses], *by_demand)


def heaviest_uses(g: Graph) -> Floats:
    """Each route's largest use; 0 for a route that takes nothing."""
    heaviest = np.zeros(len(g.gain))
    np.maximum.at(heaviest, np.repeat(np.arange(len(g.gain)), np.diff(g.first_use)), g.use)
    return heaviest


def reach_of(g: Graph) -> Floats:
    """The level that each demand reaches on its best route when it is alone."""
    return np.maximum.reduceat(g.gain / np.maximum(heaviest_uses(g), 1), g.first[:-1])


def safe_level(g: Graph) -> float:
    """A level that all demands can reach at once, so at most the exact smallest level."""
    heaviest, alone = heaviest_uses(g), reach_of(g)
    # With the fraction level / alone of its best solo rate, a demand takes at most that fraction of a resource.
    burden = np.where(g.gain / np.maximum(heaviest, 1) == alone[owners(g)], heaviest / g.gain, 0)
    total = np.maximum.reduceat(burden, g.first[:-1]).sum()
    return float(min(alone.min(), 1 / total if total else np.inf))
