"""B4's greedy filling (Jain et al., SIGCOMM 2013). A heuristic."""

import numpy as np

from .._support.jit import compiled, inlined
from .._support.types import Floats, Longs
from ._contract import Run, Solution
from ._graph import Graph, heaviest_uses, owners


def solve(graph: Graph, run: Run) -> Solution:
    """Raise all levels together, each on its preferred path. When a link fills, its demands go on to their next path.

    A demand prefers more utility, then fewer resources: in a network, the shorter path. Nothing is ever taken back.
    """
    preferred = np.lexsort((heaviest_uses(graph), np.diff(graph.first_use), -graph.gain, owners(graph)))
    shares = np.zeros(len(graph.gain))
    _fill(graph, preferred, shares)
    return Solution(shares)


@compiled
def _fill(g: Graph, preferred: Longs, shares: Floats) -> None:
    room, pull = np.ones(g.resources), np.empty(g.resources)
    place, left, rising = np.empty(len(g.top), np.int64), np.ones(len(g.top)), np.arange(len(g.top))
    for k in rising:
        place[k] = g.first[k]
    while len(rising):
        kept = 0
        for k in rising:
            while place[k] < g.first[k + 1] and _crosses_full(g, preferred[place[k]], room):
                place[k] += 1
            rising[kept] = k
            kept += place[k] < g.first[k + 1] and left[k] > 0
        rising = rising[:kept]

        # Demands that reach their request on the way leave more for the rest, so the rise is found from below.
        rise, satisfied, spare = 0.0, -1, room.copy()
        while True:
            count = 0
            for e in range(g.resources):
                spare[e], pull[e] = room[e], 0
            for k in rising:
                j = preferred[place[k]]
                full = left[k] * g.gain[j] <= rise
                count += full
                for u in range(g.first_use[j], g.first_use[j + 1]):
                    spare[g.resource[u]] -= g.use[u] * left[k] * full
                    pull[g.resource[u]] += 0 if full else g.use[u] / g.gain[j]
            if count == satisfied:
                break
            satisfied, least = count, np.inf
            for e in range(g.resources):
                least = min(least, spare[e] / pull[e] if pull[e] > 0 else np.inf)
            rise = max(rise, least)
        for k in rising:
            j = preferred[place[k]]
            more = left[k] if left[k] * g.gain[j] <= rise else rise / g.gain[j]
            shares[j], left[k] = shares[j] + more, left[k] - more
        for e in range(g.resources):
            room[e] = spare[e] - (pull[e] * rise if pull[e] > 0 else 0)


@inlined
def _crosses_full(g: Graph, route: int, room: Floats) -> bool:
    full = False
    for u in range(g.first_use[route], g.first_use[route + 1]):
        full |= room[g.resource[u]] <= 1e-12
    return full
