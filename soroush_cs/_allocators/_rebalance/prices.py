"""The rough prices of the resources, which fall while they have room, and never rise."""

import math

from ..._support.jit import inlined
from ..._support.types import Floats, unsigned
from .._graph import Graph
from .._waterfill import Crossings
from .demands import FULL

# From this many fills on, the prices stay as they are, or those of idle resources would sink to nothing.
_PRICED_FILLS = 30


@inlined
def lower_prices(g: Graph, by_edge: Crossings, loads: Floats, fills: int, only_left_over: bool, prices: Floats) -> None:
    """Lower the price of each resource with room: at a load of 0.81 it falls by a tenth, and never by more than half.

    With `only_left_over`, servers on which nothing is full keep their prices. That is for when jobs that are far ahead
    hold the fast GPUs. Those are full, so they stay dear, though the other jobs could take them over. If idle, slow
    servers became cheap, the others would crowd onto those instead, and starve the jobs that can run nowhere else.
    """
    for resource in range(len(prices) if fills < _PRICED_FILLS else 0):
        if not only_left_over or _is_left_over(g, by_edge, resource, loads):
            prices[resource] *= math.sqrt(max(loads[resource], 0.25))


@inlined
def _is_left_over(g: Graph, by_edge: Crossings, resource: int, loads: Floats) -> bool:
    """Whether it has room while another resource on one of its routes is full, as cores do once the GPUs are taken."""
    if loads[resource] < FULL:
        for at in range(by_edge.first[resource], by_edge.first[resource + 1]):
            route = by_edge.route[at]
            for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
                if loads[g.resource[use]] >= FULL:
                    return True
    return False
