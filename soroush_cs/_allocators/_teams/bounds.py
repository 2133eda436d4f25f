"""Builds limits into the trajectory: each demand's `most` is what it has when a limit on it is used up.

A limit is treated as a budget of 1, with a route's use of it as the cost. A *total* limit is on all routes of all
demands in its span, and so stops them all at once. A *partial* one, such as that on one GPU type, stops only some. The
others then rise faster, so the limits within its span have to be worked out again.
"""

import math
from typing import NamedTuple

from ..._model.teams.curves import Curves, share_at
from ..._support.jit import inlined, kernel, scalar
from ..._support.types import Flags, Floats, Matrix, Record
from .budget import PricedRoutes, free_top, spend
from .hierarchy import NO_DEMAND, Nodes
from .limits import NO_RESOURCE, Limits
from .pour import add_up_bounds

_PRECISION = 1e-13


class Known(NamedTuple):
    """What the trials so far have shown.

    `is_open` and `is_busy` apply only under limits that are resources in the trials. Those knew nothing of any other
    limit, so to keep to their routes under it could lower levels that have already been reached.
    """

    caps: Floats  # by demand
    is_open: Flags  # by route
    is_busy: Flags  # by demand


@kernel
def set_bounds(nodes: Nodes, limits: Limits, known: Known, priced: PricedRoutes, stops: Matrix, top: Nodes) -> None:
    """Set every node's `least` and `most`, if all demands use as little of each limit as they can.

    `priced.cost`, `priced.is_busy` and the one node in `top` are overwritten. So is `stops`: by height and demand, the
    share at which a partial limit stops it.
    """
    _start_again(nodes, 0, len(nodes), known.caps, priced.curves, stops, len(stops))
    for at in range(len(limits.rows)):
        limits.rows[at].has_bound = False
    at = 0
    while at < len(limits.rows):
        limit, first, least = limits.rows[at], -1, math.inf
        after = at + limit.rivals + 1
        for own in range(at, after):
            if limit.is_simple and not limits.rows[own].has_bound:
                total = _total_that_uses_up(nodes, limits, own, known, priced, top[0])
                first, least = (own, total) if total < least else (first, least)
        if first >= 0:
            if limit.rivals:
                _total_that_uses_up(nodes, limits, first, known, priced, top[0])
            _stop(nodes, limit, priced, stops)
        if first >= 0 and limit.height:
            _start_again(nodes, limit.start, limit.end, known.caps, priced.curves, stops, limit.height - 1)
            for inner in range(limit.first_inner, at):
                limits.rows[inner].has_bound = False
            limits.rows[first].has_bound, after = True, limit.first_inner
        at = after
    add_up_bounds(nodes, nodes[0], 1)


@scalar
def _total_that_uses_up(
    nodes: Nodes, limits: Limits, at: int, known: Known, priced: PricedRoutes, top: Record
) -> float:
    """What can be poured into the limit's span, or infinity if it does not bind."""
    limit, is_counted = limits.rows[at], limits.rows[at].resource != NO_RESOURCE
    for index in range(limit.start, limit.end):
        demand = nodes[index].demand
        if demand != NO_DEMAND:
            priced.is_busy[demand] = known.is_busy[demand] and is_counted
            for route in range(priced.first[demand], priced.first[demand + 1]):
                priced.cost[route] = 0.0 if known.is_open[route] or not is_counted else math.inf
    for entry in range(limit.first_entry, limit.stop_entry):
        priced.cost[limits.route[entry]] += limits.use[entry]
    top.end, top.is_fifo, top.demand, top.held = limit.end, limit.is_fifo, NO_DEMAND, 0.0
    add_up_bounds(nodes, top, limit.start)
    total = spend(nodes, top, limit.start, priced, 1.0, math.inf, _PRECISION)
    return total if total < top.most else math.inf


@inlined
def _stop(nodes: Nodes, limit: Record, priced: PricedRoutes, stops: Matrix) -> None:
    for index in range(limit.start, limit.end):
        node = nodes[index]
        if node.demand != NO_DEMAND:
            share = max(node.poured, share_at(priced.curves, node.demand, free_top(priced, node.demand)))
            node.most = min(node.most, share)
            if limit.height:
                stops[limit.height - 1, node.demand] = min(stops[limit.height - 1, node.demand], share)


@scalar
def _start_again(nodes: Nodes, start: int, end: int, caps: Floats, curves: Curves, stops: Matrix, heights: int) -> None:
    """Forget what the total limits on these nodes did, and the partial ones of the lowest so many heights."""
    for index in range(start, end):
        node = nodes[index]
        if node.demand != NO_DEMAND:
            node.most = share_at(curves, node.demand, caps[node.demand])
            for height in range(len(stops)):
                stops[height, node.demand] = math.inf if height < heights else stops[height, node.demand]
                node.most = min(node.most, stops[height, node.demand])
