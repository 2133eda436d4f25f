"""Finds a demand with a cheaper route, looking only at those that are close to a tie.

A demand whose margin at the guide prices is larger than the prices' drift from the guide cannot
have one. So most demands are settled, and no pivot looks at them.
"""

import numpy as np

from ..._graph import Graph
from ..._jit import compiled, inlined, scalar
from ..._types import Floats
from .pairs import best_switch
from .state import CANCELLED, IDLE, State

# The best switch among this many demands is taken.
_BLOCK = 12
# The radius at the start holds about this many demands.
_FIRST_WATCHED = 16


@inlined
def find_switch(g: Graph, s: State) -> tuple[int, int]:
    """A demand and a route that is cheaper than its pair at the prices. The demand is IDLE if there is none."""
    c = s.scalars[0]
    unseen = c.watched
    while True:
        demand, route, least, seen, at = IDLE, IDLE, -CANCELLED, 0, c.cursor
        while seen < unseen and (demand == IDLE or seen < _BLOCK):
            at = at + 1 if at + 1 < c.watched else 0
            k = s.watched[at]
            j, height = best_switch(g, s, k, s.prices)
            if height < least and not (s.extras_of[k] and is_extra(s, k, j)):
                demand, route, least = k, j, height
            seen += 1
        c.cursor = at
        c.scanned += seen
        if demand != IDLE:
            if c.scanned * c.stride > 3 * len(g.top) and c.watched > 8 * _FIRST_WATCHED:
                _recentre(g, s)
            return demand, route
        drift = drift_between(s.guide, s.prices)
        if c.radius >= drift:
            return IDLE, IDLE
        known = c.watched
        _widen(g, s, min(max(2 * c.radius, _FIRST_WATCHED * c.stride / len(g.top)), drift))
        unseen, c.cursor = c.watched - known, known - 1


@inlined
def watch(s: State, k: int) -> None:
    """Call this when demand k changes, which makes its margin void."""
    c = s.scalars[0]
    if not s.is_watched[k]:
        s.is_watched[k], s.watched[c.watched] = True, k
        c.watched += 1


@inlined
def is_extra(s: State, k: int, route: int) -> bool:
    """Whether this route of demand k is in the basis."""
    found = False
    for i in range(s.scalars[0].extras):
        found |= s.extra_demand[i] == k and s.extra_route[i] == route
    return found


@compiled
def drift_between(guide: Floats, prices: Floats) -> float:
    """The largest relative change from the guide to the prices, at the scale that makes it least."""
    least, most = np.inf, 0.0
    for e in range(len(prices)):
        if prices[e] > 0 or guide[e] > 0:
            least, most = min(least, prices[e] / guide[e]), max(most, prices[e] / guide[e])
    # The factor and the term cover the rounding of the margins.
    return 1.001 * (1 if most == np.inf else (most - least) / (most + least)) + 1e-9


@scalar
def _widen(g: Graph, s: State, radius: float) -> None:
    c = s.scalars[0]
    c.radius = radius
    for k in range(0, len(g.top), c.stride):
        if s.margin[np.uint32(k)] <= radius:
            watch(s, k)


@scalar
def _recentre(g: Graph, s: State) -> None:
    """The prices have left the guide far behind, and the search has cost a few passes: make them the guide."""
    c = s.scalars[0]
    for e in range(len(s.prices)):
        s.guide[e] = s.prices[e]
    for k in range(0, len(g.top), c.stride):
        s.margin[k], s.is_watched[k] = best_switch(g, s, k, s.guide)[1], False
    c.watched = c.scanned = c.cursor = 0
    _widen(g, s, 1e-9)
