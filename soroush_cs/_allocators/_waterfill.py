"""Weighted waterfilling in which each route is a demand of its own: the paper's Algorithms 1 and 2.

A demand's request is an edge of capacity 1 that all of its routes cross.
"""

from typing import NamedTuple

import numpy as np

from .._graph import Graph
from .._jit import compiled, inlined
from .._types import Floats, Ints


class Crossings(NamedTuple):
    """The graph by edge: edge e is crossed by `route[first[e]:first[e + 1]]`."""

    first: Ints
    route: Ints
    use: Floats
    owner: Ints  # by route: its demand


def crossings(g: Graph, requests: bool) -> Crossings:
    """With `requests`, edge `g.resources + k` is the request of demand k."""
    return Crossings(*_crossings(g, requests))


@compiled
def _crossings(g: Graph, requests: bool) -> tuple[Ints, Ints, Floats, Ints]:
    demands = len(g.top)
    first = np.zeros(g.resources + (demands if requests else 0) + 1, np.uint32)
    for e in g.resource:
        first[e + 1] += 1
    for k in range(demands if requests else 0):
        first[g.resources + k + 1] = g.first[k + 1] - g.first[k] if g.limited[k] else 0
    for e in range(1, len(first)):
        first[e] += first[e - 1]
    c = Crossings(first, np.empty(first[-1], np.uint32), np.empty(first[-1]), np.empty(len(g.gain), np.uint32))
    filled = first.copy()
    for k in range(demands):
        for j in range(g.first[k], g.first[k + 1]):
            c.owner[j] = k
            for u in range(g.first_use[j], g.first_use[j + 1]):
                at = filled[g.resource[u]]
                c.route[at], c.use[at] = j, g.use[u]
                filled[g.resource[u]] += 1
            if requests and g.limited[k]:
                at = filled[g.resources + k]
                c.route[at], c.use[at] = j, 1.0
                filled[g.resources + k] += 1
    return c.first, c.route, c.use, c.owner


@compiled
def algorithm_1(g: Graph, c: Crossings, weights: Floats) -> Floats:
    """Exact: always fill the edge with the smallest fair share next.

    Filling an edge only raises the other edges' fair shares. So all requests whose share is below
    that of the tightest resource can be filled at once, and they need no sorting.
    """
    demands = len(g.top)
    shares, rising = np.zeros(len(weights)), weights.copy()
    room, pull, summed = np.ones(g.resources), np.zeros(g.resources), np.full(g.resources, np.inf)
    full_at, waiting, filling = np.empty(demands), np.empty(demands, np.uint32), np.empty(demands, np.uint32)
    waiters = 0
    for k in range(demands):
        full_at[k] = _request_share(g, k, shares, rising)
        waiting[waiters] = k
        waiters += g.limited[k]
    water = next_full = 0.0
    while True:
        tightest, share = -1, np.inf
        for e in range(g.resources):
            if pull[e] < 1e-4 * summed[e]:  # Mostly cancelled out by now, so add it up afresh.
                pull[e] = summed[e] = _pull(c, e, rising)
            if pull[e] > 0 and room[e] / pull[e] < share:
                tightest, share = e, room[e] / pull[e]
        share = max(share, water)

        if waiters and next_full <= share:
            kept, filled, next_full = 0, 0, np.inf
            for k in waiting[:waiters]:  # Without branches, which would be guessed wrong half the time.
                waiting[kept] = filling[filled] = k
                now, later = full_at[k] <= share, full_at[k] > share
                kept, filled = kept + (later & (full_at[k] < np.inf)), filled + (now & (full_at[k] < np.inf))
                next_full = min(next_full, full_at[k] if later else np.inf)
            waiters = kept
            for k in filling[:filled]:
                for j in range(g.first[k], g.first[k + 1]):
                    _stop(g, j, full_at[k], shares, rising, room, pull)
            if filled:
                continue
        if tightest < 0:
            return shares
        water = share
        for j in c.route[c.first[tightest] : c.first[tightest + 1]]:
            if rising[j] > 0:
                _stop(g, j, water, shares, rising, room, pull)
                full_at[c.owner[j]] = _request_share(g, c.owner[j], shares, rising)
        pull[tightest] = summed[tightest] = 0


@inlined
def _pull(c: Crossings, edge: int, weights: Floats) -> float:
    total = 0.0
    for at in range(c.first[edge], c.first[edge + 1]):
        total += c.use[at] * weights[c.route[at]]
    return total


@inlined
def _request_share(g: Graph, k: int, shares: Floats, rising: Floats) -> float:
    room, pull = 1.0, 0.0
    for j in range(g.first[k], g.first[k + 1]):
        room -= shares[j]
        pull += rising[j]
    return max(room, 0.0) / pull if pull > 0 else np.inf


@inlined
def _stop(g: Graph, j: int, water: float, shares: Floats, rising: Floats, room: Floats, pull: Floats) -> None:
    weight, rising[j] = rising[j], 0
    shares[j] += water * weight
    for u in range(g.first_use[j], g.first_use[j + 1]):
        room[g.resource[u]] -= g.use[u] * weight * water
        pull[g.resource[u]] -= g.use[u] * weight


@compiled
def algorithm_2(c: Crossings, weights: Floats, order: Ints) -> Floats:
    """Approximate: visit each edge once, in the order of the first fair shares."""
    shares = np.full(len(weights), np.inf)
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
    return shares


@compiled
def pulls_on(c: Crossings, weights: Floats) -> Floats:
    """The total weight on each edge."""
    pulls = np.empty(len(c.first) - 1)
    for e in range(len(pulls)):
        pulls[e] = _pull(c, e, weights)
    return pulls


def fill(g: Graph, c: Crossings, weights: Floats, algorithm: int) -> Floats:
    """Each route's share. Algorithm 2 needs crossings that include the requests."""
    if algorithm == 1:
        return algorithm_1(g, c, weights)
    return algorithm_2(c, weights, np.argsort(-pulls_on(c, weights), kind="stable"))
