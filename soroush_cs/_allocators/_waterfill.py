"""Weighted waterfilling in which each route is a demand of its own: the paper's Algorithms 1 and 2.

A demand's request is an edge of capacity 1 that all of its routes cross.
"""

from typing import NamedTuple

import numpy as np

from .._support.jit import compiled, inlined, kernel
from .._support.types import Floats, Indices, Longs, unsigned
from ._graph import Graph

# A sum of which less than this part is left has lost too many digits, and is added up afresh.
_CANCELLED = 1e-4


class Crossings(NamedTuple):
    """The graph by edge: edge e is crossed by `route[first[e]:first[e + 1]]`."""

    first: Indices
    route: Indices
    use: Floats


def crossings(g: Graph, requests: bool) -> Crossings:
    """With `requests`, edge `g.resources + k` is the request of demand k."""
    edges, count = g.resources, len(g.resource)
    if requests:
        edges, count = edges + len(g.top), count + int(np.diff(g.first)[g.limited].sum())
    c = Crossings(np.zeros(edges + 1, np.uint32), np.empty(count, np.uint32), np.empty(count))
    _list_crossings(g, requests, c)
    return c


@compiled
def _list_crossings(g: Graph, requests: bool, c: Crossings) -> None:
    demands, first = len(g.top), c.first
    for e in g.resource:
        first[e + 1] += 1
    for k in range(demands if requests else 0):
        first[g.resources + k + 1] = g.first[k + 1] - g.first[k] if g.limited[k] else 0
    for e in range(1, len(first)):
        first[e] += first[e - 1]
    filled = first.copy()
    for k in range(demands):
        for j in range(g.first[k], g.first[k + 1]):
            for u in range(g.first_use[j], g.first_use[j + 1]):
                at = filled[g.resource[u]]
                c.route[at], c.use[at] = j, g.use[u]
                filled[g.resource[u]] += 1
            if requests and g.limited[k]:
                at = filled[g.resources + k]
                c.route[at], c.use[at] = j, 1.0
                filled[g.resources + k] += 1


@compiled
def _algorithm_1(g: Graph, c: Crossings, weights: Floats, room: Floats, shares: Floats) -> None:
    """Exact: always fill the edge with the smallest fair share next. Takes what it gives from the resources' `room`.

    Filling an edge only raises the other edges' fair shares. So all requests whose share is below
    that of the tightest resource can be filled at once, and they need no sorting. For the same reason a request's
    share is worked out again only when its old one is reached.
    """
    demands = len(g.top)
    rising = np.empty(len(weights))
    pull, summed, full_at = np.empty(g.resources), np.empty(g.resources), np.empty(demands)
    waiting, filling = np.empty(demands, np.uint32), np.empty(demands, np.uint32)
    for route in range(len(weights)):
        shares[route], rising[route] = 0, weights[route]
    for edge in range(g.resources):
        pull[edge], summed[edge] = 0, np.inf
    waiters = 0
    for demand in range(demands):
        full_at[waiters], waiting[waiters] = _request_share(g, unsigned(demand), shares, rising), demand
        waiters += g.limited[demand]
    water = next_full = 0.0
    while True:
        tightest, share = -1, np.inf
        for edge in range(g.resources):
            if pull[edge] < _CANCELLED * summed[edge]:
                pull[edge] = summed[edge] = pull_on(c, edge, rising)
            if pull[edge] > 0 and room[edge] / pull[edge] < share:
                tightest, share = edge, room[edge] / pull[edge]
        share = max(share, water)

        if waiters and next_full <= share:
            kept, due, next_full = 0, 0, np.inf
            for index in range(waiters):  # Without branches, which would be guessed wrong half the time.
                own, demand = full_at[index], waiting[index]
                waiting[kept], full_at[kept], filling[due] = demand, own, demand
                kept, due = kept + (own > share), due + (own <= share)
                next_full = min(next_full, own if own > share else np.inf)
            waiters = kept
            for index in range(due):
                demand = filling[index]
                own = _request_share(g, demand, shares, rising)
                if own <= share and own < np.inf:
                    for route in range(g.first[demand], g.first[unsigned(demand + 1)]):
                        _stop(g, route, own, shares, rising, room, pull)
                elif own < np.inf:
                    waiting[waiters], full_at[waiters], next_full = demand, own, min(next_full, own)
                    waiters += 1
            continue
        if tightest < 0:
            return
        water = share
        for at in range(c.first[tightest], c.first[tightest + 1]):
            if rising[c.route[at]] > 0:
                _stop(g, c.route[at], water, shares, rising, room, pull)
        pull[tightest] = summed[tightest] = 0


@inlined
def pull_on(c: Crossings, edge: int, weights: Floats) -> float:
    total = 0.0
    for at in range(c.first[edge], c.first[edge + 1]):
        total += c.use[at] * weights[c.route[at]]
    return total


@inlined
def _request_share(g: Graph, demand: int, shares: Floats, rising: Floats) -> float:
    room, pull = 1.0, 0.0
    for route in range(g.first[demand], g.first[unsigned(demand + 1)]):
        room -= shares[route]
        pull += rising[route]
    return max(room, 0.0) / pull if pull > 0 else np.inf


@inlined
def _stop(g: Graph, route: int, water: float, shares: Floats, rising: Floats, room: Floats, pull: Floats) -> None:
    weight, rising[route] = rising[route], 0
    shares[route] += water * weight
    for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
        room[g.resource[use]] -= g.use[use] * weight * water
        pull[g.resource[use]] -= g.use[use] * weight


@kernel
def _algorithm_2(c: Crossings, weights: Floats, order: Longs, shares: Floats) -> None:
    """Approximate: visit each edge once, in the order of the first fair shares. The `shares` start at infinity."""
    for e in order:
        share, held = 0.0, -1
        while True:  # Routes that are held lower elsewhere leave more for the rest.
            room, pull, now_held = 1.0, 0.0, 0
            for at in range(c.first[e], c.first[e + 1]):
                j = c.route[at]
                if shares[j] < share * weights[j]:
                    room -= c.use[at] * shares[j]
                    now_held += 1
                else:
                    pull += c.use[at] * weights[j]
            if now_held == held or pull == 0:
                break
            share, held = max(share, room / pull), now_held
        for j in c.route[c.first[e] : c.first[e + 1]]:
            shares[j] = min(shares[j], share * weights[j])


@kernel
def _set_pulls(c: Crossings, weights: Floats, pulls: Floats) -> None:
    """Set the total weight on each edge."""
    for e in range(len(pulls)):
        pulls[e] = pull_on(c, e, weights)


def fill(g: Graph, c: Crossings, weights: Floats, algorithm: int) -> tuple[Floats, Floats]:
    """Each route's share, and each resource's load. Algorithm 2 needs crossings that include the requests."""
    if algorithm == 1:
        shares, room = np.empty(len(weights)), np.ones(g.resources)
        _algorithm_1(g, c, weights, room, shares)
        return shares, 1 - room
    shares, pulls, loads = np.full(len(weights), np.inf), np.empty(len(c.first) - 1), np.empty(g.resources)
    _set_pulls(c, weights, pulls)
    _algorithm_2(c, weights, np.argsort(-pulls, kind="stable"), shares)
    _set_pulls(c, shares, loads)
    return shares, loads
