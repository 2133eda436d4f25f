"""The passes over all demands. Each takes a range of them, so that threads can share the work."""

import numpy as np

from ..._graph import Graph
from ..._jit import compiled, inlined, scalar
from ..._types import Floats
from . import basis
from .pairs import best_switch, cost_of, gain_of, level_of, next_on_hull, position, tally, tally_all
from .state import BULK, IDLE, ROOM, SLOPE, State, cleaned

# How far the proof may be from exact, relatively.
TOLERANCE = 1e-9


@compiled
def respond(g: Graph, s: State, start: int, stop: int) -> Floats:
    """Give each demand its cheapest pair for the water at the guide prices.

    Returns the rows of `sums` for these demands, flat, then how many rise, and how many copies they are.
    """
    totals = np.zeros(s.sums.size + 2)
    totals[-2], totals[-1] = _respond(g, s, start, stop, totals[:-2].reshape(s.sums.shape))
    return totals


@scalar
def _respond(g: Graph, s: State, start: int, stop: int, sums: Floats) -> tuple[float, float]:
    water, stride = s.scalars[0].water, s.scalars[0].stride
    rising = copies = 0.0
    for k in range(start + -start % stride, stop, stride):
        low = high = IDLE
        if g.top[k] <= water:
            high, least = IDLE, np.inf
            for j in range(g.first[k], g.first[k + 1]):
                cost = cost_of(g, j, s.guide) if gain_of(g, j) == g.top[k] else np.inf
                high, least = (j, cost) if cost < least else (high, least)
        while gain_of(g, high) < g.top[k] and gain_of(g, high) <= water:
            higher = next_on_hull(g, k, high, s.guide)
            if higher == IDLE:
                break
            low, high = high, higher
        s.low[k], s.high[k], s.frozen[k] = low, high, g.top[k] if g.top[k] <= water else 0.0
        s.extras_of[k], s.is_watched[k], s.margin[k] = 0, False, best_switch(g, s, k, s.guide)[1]
        tally(g, s, k, 1.0, sums)
        rising += g.top[k] > water
        copies += g.copies[k]
    return rising, copies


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
    water = s.scalars[0].water
    for k in range(start, stop):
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
    """Take the newly frozen demands out of the slopes."""
    tally_all(g, s)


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
        for j in range(g.first[k], g.first[k + 1]):
            shares[j] = max(shares[j], 0.0)
            level, total = level + shares[j] * g.gain[j], total + shares[j]
        sound &= abs(level / s.frozen[k] - 1) < 100 * TOLERANCE and total < 1 + TOLERANCE
    for e in range(g.resources):
        room = s.sums[ROOM, e]
        for i in range(extras):
            room -= s.columns[i, e] * max(s.shares[i], 0.0)
        sound &= room > -TOLERANCE
    return sound
