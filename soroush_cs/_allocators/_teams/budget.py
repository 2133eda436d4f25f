"""How much can be poured before the demands cost more than a budget, and whom that then stops.

A route has a cost, infinite if it is closed. A demand pays for the cheapest mix of routes that gives its level.
With routes of (gain 1, cost 1) and (gain 2, cost 4), a level of 0.5 costs 0.5: half of its time on the first. A level
of 1.5 costs 2.5: half on each. So its cost is piecewise linear in its level, and each piece is a *segment*.
"""

import math
from typing import NamedTuple

from ..._model.teams.curves import Curves, level_at, share_at
from ..._support.jit import inlined, kernel, scalar
from ..._support.types import Flags, Floats, Indices, Record, signed
from .hierarchy import NO_DEMAND, Nodes
from .pour import pour

_MOST_STEPS = 200
# Levels, or costs, that differ by less than this part are the same but for rounding.
_SAME = 1e-13
# A route that costs this part more than a demand's cheapest mix is surely not in it.
_DEARER = 1e-6


class PricedRoutes(NamedTuple):
    """The demands' routes, with what each costs at some prices."""

    first: Indices
    gain: Floats
    cost: Floats
    is_new: bool  # false if the last call had the same costs, so that the segments in the nodes still hold
    is_busy: Flags  # by demand: it is known to use all of its request, so it pays for at least its cheapest route
    curves: Curves


@inlined
def _set_segment(priced: PricedRoutes, node: Record, level: float) -> None:
    """Walk up the lower convex hull of the demand's (gain, cost) points, from idling to the segment with this level."""
    routes = range(priced.first[node.demand], priced.first[node.demand + 1])
    gain = cost = node.lowest_level = node.base_cost = node.cost_slope = 0.0
    while True:
        best, least = -1, math.inf
        for route in routes:
            slope = (priced.cost[route] - cost) / (priced.gain[route] - gain) if priced.gain[route] > gain else math.inf
            best, least = (signed(route), slope) if slope < least else (best, least)
        if best < 0:  # The level is above its best route by rounding.
            node.highest_level = math.inf
            return
        node.lowest_level, node.base_cost, node.cost_slope = gain, cost - least * gain, least
        gain, cost = priced.gain[best], priced.cost[best]
        if gain * (1 + _SAME) >= level:
            node.highest_level = gain * (1 + _SAME)
            return


@inlined
def _cheapest_route(priced: PricedRoutes, demand: int) -> float:
    cheapest = math.inf
    for route in range(priced.first[demand], priced.first[demand + 1]):
        cheapest = min(cheapest, priced.cost[route])
    return cheapest if cheapest < math.inf else 0.0


@scalar
def _spent(nodes: Nodes, start: int, end: int, priced: PricedRoutes, are_costs_new: bool) -> float:
    """What the demands among `nodes[start:end]` pay for what is poured into them."""
    spent = 0.0
    for index in range(start, end):
        node = nodes[index]
        if node.demand != NO_DEMAND:
            level = level_at(priced.curves, node.demand, node.poured)
            if are_costs_new or not node.lowest_level <= level <= node.highest_level:
                _set_segment(priced, node, level)
            cost = node.base_cost + node.cost_slope * level
            spent += max(cost, _cheapest_route(priced, node.demand)) if priced.is_busy[node.demand] else cost
    return spent


@kernel
def spent(nodes: Nodes, priced: PricedRoutes, levels: Floats) -> float:
    """What all demands pay for these levels."""
    for index in range(len(nodes)):
        if nodes[index].demand != NO_DEMAND:
            nodes[index].poured = share_at(priced.curves, nodes[index].demand, levels[nodes[index].demand])
    return _spent(nodes, 0, len(nodes), priced, priced.is_new)


@scalar
def spend(
    nodes: Nodes, top: Record, start: int, priced: PricedRoutes, budget: float, guess: float, precision: float
) -> float:
    """Pour in at `top` until the budget is spent or all are full, and return that total.

    The cost is piecewise linear in the total, with flat pieces. So this takes secant steps, or else bisects.
    """
    below, above = top.least, top.most
    total, last_total, last_excess, is_bracketed = min(max(guess, below), above), below, -budget, False
    for step in range(_MOST_STEPS):
        pour(nodes, top, start, total)
        excess = _spent(nodes, start, top.end, priced, step == 0 and priced.is_new) - budget
        below, above = (below, total) if excess > 0 else (total, above)
        is_bracketed |= excess > 0
        if abs(excess) <= precision * budget or above - below <= 1e-15 * above:
            break
        trial = total - excess * (total - last_total) / (excess - last_excess)
        is_slow = step % 3 == 2 and abs(excess) > 0.5 * abs(last_excess)
        if is_slow or not below < trial < above:
            trial = (below + above) / 2 if is_bracketed else above
        total, last_total, last_excess = trial, total, excess
    return top.poured


@kernel
def afford(nodes: Nodes, priced: PricedRoutes, budget: float, guess: float, precision: float) -> float:
    """Pour in at the root until the budget is spent, to this `precision`, or all are full. Return that total."""
    return spend(nodes, nodes[0], 1, priced, budget, guess, precision)


@inlined
def free_top(priced: PricedRoutes, demand: int) -> float:
    """The highest level that costs it no more than it must pay anyway."""
    top, paid = 0.0, _cheapest_route(priced, demand) if priced.is_busy[demand] else 0.0
    for route in range(priced.first[demand], priced.first[demand + 1]):
        top = max(top, priced.gain[route] if priced.cost[route] <= paid else 0.0)
    return top


@kernel
def stop(nodes: Nodes, priced: PricedRoutes, levels: Floats, caps: Floats, is_open: Flags, is_busy: Flags) -> None:
    """Cap each demand at its level, or at what it can reach for free if that is more.

    The caller has found that these levels cost all that the capacity is worth, so no demand can pay more than it does.
    Routes outside its cheapest mix are therefore closed in `is_open`. If idling is outside it too, it `is_busy`.
    """
    for index in range(len(nodes)):
        node = nodes[index]
        if node.demand == NO_DEMAND:
            continue
        level, is_free_up_to = levels[node.demand], free_top(priced, node.demand)
        caps[node.demand] = min(caps[node.demand], max(level, is_free_up_to))
        node.base_cost = node.cost_slope = 0.0
        if level > is_free_up_to * (1 + _SAME):
            _set_segment(priced, node, level)
        for route in range(priced.first[node.demand], priced.first[node.demand + 1]):
            is_open[route] &= (
                priced.cost[route] * (1 - _DEARER) <= node.base_cost + node.cost_slope * priced.gain[route]
            )
        is_busy[node.demand] |= node.base_cost < -_DEARER * node.cost_slope * level


@kernel
def pour_all(nodes: Nodes, curves: Curves, total: float, caps: Floats, levels: Floats) -> None:
    """Pour this much in at the root, and fill in each demand's level. Going along a curve and back may round it up."""
    pour(nodes, nodes[0], 1, total)
    for index in range(len(nodes)):
        demand = nodes[index].demand
        if demand != NO_DEMAND:
            levels[demand] = min(level_at(curves, demand, nodes[index].poured), caps[demand])
