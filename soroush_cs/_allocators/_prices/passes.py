"""The passes over all demands. Each takes a range of them, so that threads can share the work."""

import numpy as np

from ..._graph import Graph
from ..._jit import compiled, inlined, scalar
from ..._types import Floats, signed
from . import basis
from .pairs import (
    add_use,
    best_switch,
    cost_of,
    gain_of,
    height_over,
    level_of,
    next_on_hull,
    position,
    routes_of,
    tally,
    tally_all,
)
from .screening import is_extra
from .state import BULK, CLOSED, IDLE, ROOM, SLOPE, State, cleaned

# How far the proof may be from exact, relatively.
TOLERANCE = 1e-9


@compiled
def respond(g: Graph, s: State, drift: float, band: float, start: int, stop: int) -> Floats:
    """Give each demand its cheapest pair for the water at the guide prices.

    `drift` is how far those have moved since the last call, or infinite in the first. Only demands
    with a margin that small are looked at again. Returns one row for each row of `sums` with its
    change, then the rows of the curvature as demands within `band` of a tie show it, then a row that
    begins with the change in the number of rising demands.
    """
    totals = np.zeros((len(s.sums) + g.resources + 1, max(g.resources, 1)))
    totals[-1, 0] = _respond(g, s, drift, band, start, stop, totals)
    return totals


@scalar
def _respond(g: Graph, s: State, drift: float, band: float, start: int, stop: int, totals: Floats) -> int:
    water, stride, rising = s.scalars[0].water, s.scalars[0].stride, 0
    for k in range(start + -start % stride, stop, stride):
        if drift < np.inf:
            if s.margin[k] > 1.5 * drift + band:
                s.margin[k] = (s.margin[k] - drift) / (1 + drift)
                continue
            tally(g, s, k, -1.0, totals)
            rising -= s.frozen[k] == 0
        full = g.top[k] <= water
        low, high = _cheapest_pair(g, k, water, s.guide)
        s.low[k], s.high[k], s.frozen[k] = low, high, g.top[k] if full else 0.0
        s.extras_of[k], s.is_watched[k], s.may_idle[k] = 0, False, True
        tally(g, s, k, 1.0, totals)
        rising += not full
        route, height = best_switch(g, s, k, s.guide)
        to_corner = min(abs(gain_of(g, high) - water), water - gain_of(g, low))
        s.margin[k] = min(height, to_corner / water) if water else height
        if height < band:
            _add_curvature(g, s, k, route, band, totals)
    return rising


@inlined
def _cheapest_pair(g: Graph, k: int, water: float, prices: Floats) -> tuple[int, int]:
    low = high = IDLE
    if g.top[k] <= water:
        least = np.inf
        for j in routes_of(g, k):
            if gain_of(g, j) == g.top[k] and cost_of(g, j, prices) < least:
                high, least = j, cost_of(g, j, prices)
    while gain_of(g, high) < g.top[k] and gain_of(g, high) <= water:
        higher = next_on_hull(g, k, high, prices)
        if higher == IDLE:
            break
        low, high = high, higher
    return low, high


@inlined
def _add_curvature(g: Graph, s: State, k: int, route: int, band: float, totals: Floats) -> None:
    """The use that would move with this switch, times the chance that a small change of prices causes it."""
    part, own = position(g, s, k, gain_of(g, route)), position(g, s, k, level_of(s, k))
    share = min(own / part if part > 0 else np.inf, (1 - own) / (1 - part) if part < 1 else np.inf)
    terms = ((route, 1.0), (signed(s.high[k]), -part), (signed(s.low[k]), part - 1))
    column, size = totals[-1], 0.0
    for j, times in terms:
        size += abs(times) * cost_of(g, j, s.guide)
        add_use(g, j, times, column)
    for e in range(g.resources):
        for other in range(g.resources if column[e] else 0):
            totals[len(s.sums) + e, other] += column[e] * column[other] * share / (2 * band * size)
    for e in range(g.resources):
        column[e] = 0


@compiled
def prove(g: Graph, s: State, start: int, stop: int) -> Floats:
    """Check the prices against every route, and freeze the demands for which more level would cost more.

    Returns what these demands' levels cost at the least, how fast that grows with the water, how many
    were frozen, and how many have a route below the line through their pair, which voids the proof.
    """
    totals = np.zeros(4)
    totals[0], totals[1], totals[2], totals[3] = _prove(g, s, start, stop)
    return totals


@scalar
def _prove(g: Graph, s: State, start: int, stop: int) -> tuple[float, float, float, float]:
    cost = growth = frozen = faults = 0.0
    water, stride = s.scalars[0].water, s.scalars[0].stride
    for k in range(start + -start % stride, stop, stride):
        faults += best_switch(g, s, k, s.prices)[1] < -TOLERANCE
        low_cost, high_cost = cost_of(g, s.low[k], s.prices), cost_of(g, s.high[k], s.prices)
        low_gain = gain_of(g, s.low[k])
        slope = cleaned(high_cost - low_cost, 10 * high_cost) / (g.gain[s.high[k]] - low_gain)
        cost += low_cost + slope * (level_of(s, k) - low_gain)
        stopped = (s.frozen[k] == 0) & (slope > 0)
        s.frozen[k] = water if stopped else s.frozen[k]
        growth += slope * stopped
        frozen += stopped
    return cost, growth, frozen, faults


@compiled
def begin_stage(g: Graph, s: State) -> None:
    """Close, in the graph itself, each route that the last prices made dearer than its demand's pair.

    No allocation that keeps the levels so far can use one. Every other route stays open, so a frozen
    demand can still move among its ties. Rising demands keep only routes that cost nothing, which is
    why each stage prices a new resource.
    """
    _close_routes(g, s)
    tally_all(g, s)


@scalar
def _close_routes(g: Graph, s: State) -> None:
    for k in range(0, len(g.top), s.scalars[0].stride):
        low_gain, low_cost = gain_of(g, s.low[k]), cost_of(g, s.low[k], s.prices)
        high_gain, high_cost = gain_of(g, s.high[k]), cost_of(g, s.high[k], s.prices)
        if height_over(0.0, 0.0, low_gain, low_cost, high_gain, high_cost) > TOLERANCE:
            s.may_idle[k] = False
        top = 0.0
        for j in routes_of(g, k):
            height = height_over(g.gain[j], cost_of(g, j, s.prices), low_gain, low_cost, high_gain, high_cost)
            if height > TOLERANCE and not (s.extras_of[k] and is_extra(s, k, j)):
                g.gain[j] = CLOSED
            top = max(top, g.gain[j])
        g.top[k] = top if s.frozen[k] == 0 else g.top[k]


@compiled
def write_shares(g: Graph, s: State, shares: Floats, start: int, stop: int) -> Floats:
    """Write each demand's pair into the zeroed `shares`. Returns nothing to add up."""
    for k in range(start, stop):
        _write_pair(g, s, shares, k)
    return np.zeros(0)


@inlined
def _write_pair(g: Graph, s: State, shares: Floats, k: int) -> None:
    part = position(g, s, k, s.frozen[k])
    part = part if s.extras_of[k] else min(max(part, 0.0), 1.0)
    shares[s.high[k]] = part
    if s.low[k] != IDLE:
        shares[s.low[k]] = 1 - part


@compiled
def write_extras(g: Graph, s: State, shares: Floats) -> bool:
    """Move the extras' shares out of their pairs. Return whether the allocation has the proven levels, and fits."""
    basis.solve(s, s.sums[SLOPE], s.sums[BULK])
    extras = s.scalars[0].extras
    for i in range(extras):
        k, route, share = s.extra_demand[i], s.extra_route[i], max(s.shares[i], 0.0)
        part = position(g, s, k, gain_of(g, route))
        shares[s.high[k]] -= part * share
        if s.low[k] != IDLE:
            shares[s.low[k]] -= (1 - part) * share
        if route != IDLE:
            shares[route] += share
    sound = True
    for i in range(extras):
        k, level, total = s.extra_demand[i], 0.0, 0.0
        for j in routes_of(g, k):
            if shares[j] < 0 or abs(shares[j] * g.gain[j]) < 1e-14 * s.frozen[k]:  # Only rounding.
                shares[j] = 0
            level, total = level + shares[j] * g.gain[j], total + shares[j]
        sound &= abs(level / s.frozen[k] - 1) < 100 * TOLERANCE and total < 1 + TOLERANCE
    for e in range(g.resources):
        room = s.sums[ROOM, e]
        for i in range(extras):
            room -= s.columns[i, e] * max(s.shares[i], 0.0)
        sound &= room > -TOLERANCE
    return sound
