"""One demand: its cheapest pair of routes at given prices, and what that pair uses.

Draw each route as a point (gain, cost), with IDLE at the origin. The cheapest way to a level lies on
the lower convex hull of those points, between two neighbours.
"""

import numpy as np

from ..._graph import Graph
from ..._jit import inlined, scalar
from ..._types import Floats
from .state import BULK, IDLE, PEAK, ROOM, SAME_GAIN, SLOPE, TERMS, State, cleaned


@inlined
def routes_of(g: Graph, k: int) -> range:
    """Demand k's routes as signed numbers. Numba would turn an unsigned one into a float beside IDLE."""
    return range(np.int64(g.first[np.uint32(k)]), np.int64(g.first[np.uint32(k + 1)]))


@inlined
def gain_of(g: Graph, route: int) -> float:
    """The level that all of the request reaches on this route."""
    return g.gain[np.uint32(route)] if route >= 0 else 0.0


@inlined
def cost_of(g: Graph, route: int, prices: Floats) -> float:
    """What all of the request costs on this route."""
    cost = 0.0
    if route >= 0:
        for u in range(g.first_use[np.uint32(route)], g.first_use[np.uint32(route + 1)]):
            cost += g.use[u] * prices[g.resource[u]]
    return cost


@inlined
def add_use(g: Graph, route: int, share: float, use: Floats) -> None:
    """Add what this share of the request uses on this route."""
    if route >= 0:
        for u in range(g.first_use[route], g.first_use[route + 1]):
            use[g.resource[u]] = cleaned(use[g.resource[u]] + share * g.use[u], abs(share * g.use[u]))


@inlined
def level_of(s: State, k: int) -> float:
    """The level that demand k has now."""
    return s.frozen[k] if s.frozen[k] > 0 else s.scalars[0].water


@inlined
def position(g: Graph, s: State, k: int, gain: float) -> float:
    """Where a gain lies along demand k's pair: 0 at the low route, 1 at the high one."""
    low, high = gain_of(g, s.low[k]), g.gain[s.high[k]]
    if abs(gain - high) <= SAME_GAIN * high:
        return 1.0
    return 0.0 if abs(gain - low) <= SAME_GAIN * low else (gain - low) / (high - low)


@inlined
def next_on_hull(g: Graph, k: int, route: int, prices: Floats) -> int:
    """The route of larger gain that adds level most cheaply; IDLE if there is none."""
    gain, cost = gain_of(g, route), cost_of(g, route, prices)
    best, least = IDLE, np.inf
    for j in routes_of(g, k):
        more = gain_of(g, j) - gain
        slope = (cost_of(g, j, prices) - cost) / more if more > SAME_GAIN * gain else np.inf
        best, least = (j, slope) if slope < least else (best, least)
    return best


@inlined
def height_over(
    gain: float, cost: float, low_gain: float, low_cost: float, high_gain: float, high_cost: float
) -> float:
    """How far a point lies above the line through two others, or NaN if all three cost nothing.

    The height is relative to the costs involved, so it is also the least relative change in the prices
    that takes the point across the line.
    """
    to_high = high_gain - gain if abs(high_gain - gain) > SAME_GAIN * high_gain else 0.0
    to_low = gain - low_gain if abs(gain - low_gain) > SAME_GAIN * low_gain else 0.0
    own, from_low, from_high = (high_gain - low_gain) * cost, to_high * low_cost, to_low * high_cost
    return (own - from_low - from_high) / (own + abs(from_low) + abs(from_high))


@inlined
def best_switch(g: Graph, s: State, k: int, prices: Floats) -> tuple[int, float]:
    """The route furthest below the line through demand k's pair, and its height. That is at most 1."""
    low, high = s.low[k], s.high[k]
    low_gain, high_gain = gain_of(g, low), gain_of(g, high)
    low_cost, high_cost = cost_of(g, low, prices), cost_of(g, high, prices)
    # At its top a demand has no use for a route of less gain.
    least_gain = high_gain * (1 - SAME_GAIN) if s.frozen[k] >= g.top[k] else 0.0
    best, least = IDLE, 1.0
    if low != IDLE and s.may_idle[k]:
        height = height_over(0.0, 0.0, low_gain, low_cost, high_gain, high_cost)
        least = height if height < least else least
    for j in routes_of(g, k):
        gain = gain_of(g, j)
        height = height_over(gain, cost_of(g, j, prices), low_gain, low_cost, high_gain, high_cost)
        better = (height < least) & (j != low) & (j != high) & (gain >= least_gain)
        best, least = (j, height) if better else (best, least)
    return best, least


@inlined
def tally(g: Graph, s: State, k: int, sign: float, sums: Floats) -> None:
    """Add demand k's pair to the sums, or with a sign of -1 take it out."""
    low, high = s.low[k], s.high[k]
    low_gain = gain_of(g, low)
    span = 1 / (gain_of(g, high) - low_gain)
    part = (level_of(s, k) - low_gain) * span
    speed = span if s.frozen[k] == 0 else 0.0
    _add(g, high, part, speed, sign, sums)
    if low != IDLE:
        _add(g, low, 1 - part, -speed, sign, sums)


@inlined
def _add(g: Graph, route: int, share: float, speed: float, sign: float, sums: Floats) -> None:
    for u in range(g.first_use[np.uint32(route)], g.first_use[np.uint32(route + 1)]):
        e, use = g.resource[u], sign * g.use[u]
        sums[ROOM, e] -= use * share
        sums[SLOPE, e] += use * speed
        sums[BULK, e] += use * abs(speed)
        sums[TERMS, e] += sign * (speed != 0)


@scalar
def tally_all(g: Graph, s: State) -> None:
    """Add up the sums afresh."""
    c = s.scalars[0]
    for e in range(g.resources):
        for row in range(len(s.sums)):
            s.sums[row, e] = 0
        s.sums[ROOM, e] = c.capacity + c.undrained * s.excess[e]
    for k in range(0, len(g.top), c.stride):
        tally(g, s, k, 1.0, s.sums)
    for e in range(g.resources):
        s.sums[PEAK, e] = s.sums[BULK, e]
