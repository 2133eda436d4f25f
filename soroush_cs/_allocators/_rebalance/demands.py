"""What the rule keeps for each demand from one fill to the next."""

from typing import Annotated, Any

from ..._support.jit import inlined
from ..._support.types import Floats, record
from .._graph import Graph

FULL = 1 - 1e-9  # This part of a request, or of a resource, is all of it.

DEMAND = record(
    boost=float,  # the sum of weight × gain over its routes. With twice the boost, its level rises twice as fast
    time_price=float,  # what all of its time counts as costing, as a multiple of `unit_cost`
    level=float,  # in the last fill
    rate=float,  # the part of its request that it got there
    unit_cost=float,  # what a whole request costs on that fill's mix of routes; see `rule._LEAST_PAID`
    has_ties=bool,  # whether any two of its routes have the same gain
)
Demands = Annotated[Any, DEMAND]


@inlined
def measure(g: Graph, shares: Floats, demands: Demands) -> float:
    """Note each demand's level and rate. Return the mean level of those that could use more, or else the highest."""
    total = copies = highest = 0.0
    for index in range(len(demands)):
        level = rate = 0.0
        for route in range(g.first[index], g.first[index + 1]):
            level, rate = level + shares[route] * g.gain[route], rate + shares[route]
        demands[index].level, demands[index].rate, counted = level, rate, g.copies[index] * (rate < FULL)
        total, copies, highest = total + counted * level, copies + counted, max(highest, level)
    return total / copies if copies else highest
