"""Raises the water until prices prove that it cannot rise: a parametric simplex method."""

import numpy as np

from ..._graph import Graph
from ..._jit import compiled, inlined, scalar
from ..._types import Floats, signed
from . import basis
from .corners import next_corner, note_corner
from .pairs import gain_of, level_of, next_on_hull, position, tally, tally_all
from .screening import find_switch, watch
from .state import BULK, IDLE, PEAK, ROOM, SLOPE, TERMS, State, cleaned

ALL_FULL, BLOCKED, PAUSED, SINGULAR = range(4)
# What reaches zero first: a resource's room, an extra's share, or a share of the pair of an extra's demand.
_RESOURCE, _EXTRA, _LOW, _HIGH = range(4)


@compiled
def climb(g: Graph, s: State, steps: int) -> int:
    """Drain the overload of the start, then raise the water, for at most so many steps.

    When something reaches zero, its row of the basis is a set of prices. A route that is cheaper at
    those prices takes its place. If there is none, the prices prove that the way is `BLOCKED`.
    """
    return _climb(g, s, steps)


@scalar
def _climb(g: Graph, s: State, steps: int) -> int:
    c = s.scalars[0]
    for _ in range(steps):
        draining = c.undrained > 0
        if not (draining or c.rising):
            return ALL_FULL
        _keep_sums_accurate(g, s)
        push = s.excess if draining else s.sums[SLOPE]
        bulk = s.excess if draining else s.sums[BULK]
        basis.solve(s, push, bulk)
        step, kind, index = _ratio_test(g, s, push, bulk)
        demand, goal = (IDLE, 0.0) if draining else next_corner(g, s)
        free = c.undrained if draining else max(goal - c.water, 0.0)
        arrives = free <= step + 1e-14 * (1.0 if draining else c.water)
        step = free if arrives else step
        for e in range(g.resources):
            s.sums[ROOM, e] -= step * push[e]
        if draining:
            c.undrained -= step
        else:
            c.water = max(goal, c.water) if arrives else c.water + step

        if arrives:
            if demand != IDLE:
                _turn_corner(g, s, demand)
            continue
        c.pivots += 1
        if kind >= _LOW:
            demand = s.extra_demand[index]
            index = _swap_out_of_pair(g, s, demand, kind == _LOW)
            if index == IDLE:
                _turn_corner(g, s, demand)
            if not basis.invert(s):
                return SINGULAR
            if index == IDLE:
                continue
        if not _pivot(g, s, kind == _RESOURCE, index):
            return BLOCKED
        if not basis.invert(s):
            return SINGULAR
    return PAUSED


@inlined
def _keep_sums_accurate(g: Graph, s: State) -> None:
    """Once large terms have left a slope, their rounding would swamp the small ones that remain."""
    stale = False
    for e in range(g.resources):
        if s.sums[TERMS, e] == 0:
            s.sums[SLOPE, e] = s.sums[BULK, e] = s.sums[PEAK, e] = 0
        s.sums[PEAK, e] = max(s.sums[PEAK, e], s.sums[BULK, e])
        stale |= s.sums[BULK, e] < 1e-3 * s.sums[PEAK, e]
    if stale:
        tally_all(g, s)


@inlined
def _ratio_test(g: Graph, s: State, push: Floats, bulk: Floats) -> tuple[float, int, int]:
    """How far the water or the drain can go, and what then reaches zero."""
    c = s.scalars[0]
    least, kind, index = np.inf, _RESOURCE, IDLE
    for e in range(g.resources):
        room, speed, terms, loose = s.sums[ROOM, e], -push[e], bulk[e], True
        for i in range(c.extras):
            room -= s.columns[i, e] * s.shares[i]
            speed -= s.columns[i, e] * s.speeds[i]
            terms += abs(s.columns[i, e] * s.speeds[i])
            loose &= s.tight[i] != e
        step = _reach(s, room, cleaned(speed, terms) if loose else 0.0)
        if step < least:
            least, index = step, e
    for i in range(c.extras):
        k = s.extra_demand[i]
        high = position(g, s, k, level_of(s, k))
        rise = 0.0 if s.frozen[k] > 0 or c.undrained > 0 else 1 / (g.gain[s.high[k]] - gain_of(g, s.low[k]))
        low, low_speed, high_speed, low_terms, high_terms = 1 - high, -rise, rise, rise, rise
        for other in range(c.extras):
            if s.extra_demand[other] == k:
                part = position(g, s, k, gain_of(g, s.extra_route[other]))
                low, high = low - (1 - part) * s.shares[other], high - part * s.shares[other]
                from_low, from_high = (1 - part) * s.speeds[other], part * s.speeds[other]
                low_speed, high_speed = low_speed - from_low, high_speed - from_high
                low_terms, high_terms = low_terms + abs(from_low), high_terms + abs(from_high)
        for what, step in (
            (_EXTRA, _reach(s, s.shares[i], s.speeds[i])),
            (_LOW, _reach(s, low, cleaned(low_speed, low_terms))),
            (_HIGH, _reach(s, high, cleaned(high_speed, high_terms))),
        ):
            if step < least:
                least, kind, index = step, what, i
    return max(least, 0.0), kind, index


@inlined
def _reach(s: State, value: float, speed: float) -> float:
    """When the value reaches zero. Those that are there already get a random order, so that pivots cannot cycle."""
    if speed >= 0:
        return np.inf
    if value > 1e-15:
        return value / -speed
    c = s.scalars[0]
    c.random = (c.random * 1103515245 + 12345) & 0x7FFFFFFF
    return -float(c.random)


@inlined
def _set_pair(g: Graph, s: State, k: int, low: int, high: int, frozen: float) -> None:
    tally(g, s, k, -1.0, s.sums)
    s.low[k], s.high[k], s.frozen[k] = low, high, frozen
    tally(g, s, k, 1.0, s.sums)
    for i in range(s.scalars[0].extras if s.extras_of[k] else 0):
        if s.extra_demand[i] == k:
            basis.set_column(g, s, i)
    note_corner(g, s, k)
    watch(s, k)


@inlined
def _turn_corner(g: Graph, s: State, k: int) -> None:
    """Demand k has all of its request on its high route. It moves on along its hull, or is at its top."""
    high = signed(s.high[k])
    higher = next_on_hull(g, k, high, s.steer)
    full = higher == IDLE
    s.scalars[0].rising -= full
    _set_pair(g, s, k, IDLE if full else high, high if full else higher, g.top[k] if full else 0.0)


@inlined
def _swap_out_of_pair(g: Graph, s: State, k: int, low_leaves: bool) -> int:
    """Let an extra of demand k change places with the route that leaves its pair, and return which extra.

    Returns IDLE if all of them have the gain of the route that stays: the demand is then at a corner.
    """
    stays, leaves = (s.high[k], s.low[k]) if low_leaves else (s.low[k], s.high[k])
    best, widest = IDLE, 0.0
    for i in range(s.scalars[0].extras):
        if s.extra_demand[i] == k:
            gap = abs(position(g, s, k, gain_of(g, s.extra_route[i])) - low_leaves)
            if gap > widest:
                best, widest = i, gap
    if best != IDLE:
        joins, s.extra_route[best] = s.extra_route[best], leaves
        low, high = (joins, stays) if gain_of(g, joins) < gain_of(g, stays) else (stays, joins)
        _set_pair(g, s, k, signed(low), signed(high), s.frozen[k])
    return best


@inlined
def _pivot(g: Graph, s: State, resource_is_full: bool, index: int) -> bool:
    """Replace the resource's room, or the extra, that has reached zero. Return whether anything can."""
    c = s.scalars[0]
    if resource_is_full:
        basis.price_resource(s, index)
    else:
        basis.price_extra(s, index)
    loosened, demand, route = IDLE, IDLE, IDLE
    for row in range(c.extras):
        if s.prices[s.tight[row]] < (0.0 if loosened == IDLE else s.prices[s.tight[loosened]]):
            loosened = row
    if loosened == IDLE:
        demand, route = find_switch(g, s)
        if demand == IDLE:
            return False

    if not resource_is_full:
        s.extras_of[s.extra_demand[index]] -= 1
        note_corner(g, s, signed(s.extra_demand[index]))
    if loosened != IDLE and resource_is_full:
        s.tight[loosened] = index
        return True
    if loosened != IDLE:
        c.extras -= 1
        s.tight[loosened] = s.tight[c.extras]
        demand, route = s.extra_demand[c.extras], s.extra_route[c.extras]
    else:
        s.extras_of[demand] += 1
        if resource_is_full:
            s.tight[c.extras], index = index, c.extras
            c.extras += 1
    s.extra_demand[index], s.extra_route[index] = demand, route
    basis.set_column(g, s, index)
    return True
