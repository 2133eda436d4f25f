"""How well off the *competitors* for each resource are: the demands that hold some of it and could use more.

If they are at a level of 3, a demand at 2 could fairly take some of the resource from them. If they are at 1, it could
not, however fast it would run there.
"""

import math
from typing import Annotated, Any

from ..._support.jit import inlined
from ..._support.types import Floats, record, unsigned
from .._graph import Graph
from .demands import FULL, Demands

# By resource, summed over its competitors. The first ÷ the second is the harmonic mean of their levels.
COMPETITORS = record(held=float, held_per_level=float)
Competitors = Annotated[Any, COMPETITORS]
_FAR_AHEAD = 2.0  # times the typical level


@inlined
def note_competitors(g: Graph, shares: Floats, demands: Demands, competitors: Competitors) -> None:
    for index in range(len(demands)):
        if demands[index].rate < FULL:
            for route in range(g.first[index], g.first[index + 1]):
                for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
                    own, held = competitors[g.resource[use]], shares[route] * g.use[use]
                    own.held += held
                    own.held_per_level += held / demands[index].level


@inlined
def are_any_far_ahead(competitors: Competitors, typical: float) -> bool:
    """Whether the competitors for any resource are far better off than is typical."""
    for resource in range(len(competitors)):
        if competitors[resource].held > max(_FAR_AHEAD * typical * competitors[resource].held_per_level, 1e-9):
            return True
    return False


@inlined
def target_level(g: Graph, index: int, level: float, competitors: Competitors) -> float:
    """The most that a faster route could give the demand without passing its competitors, or else its `level`."""
    target = level
    for route in range(g.first[index], g.first[index + 1]):
        if g.gain[route] > target:
            target = max(target, min(g.gain[route], level_of_competitors(g, route, competitors)))
    return target


@inlined
def level_of_competitors(g: Graph, route: int, competitors: Competitors) -> float:
    """Their mean level on the resource of this route where that is lowest. Infinite if the route has none."""
    lowest = math.inf
    for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
        own = competitors[g.resource[use]]
        lowest = min(lowest, own.held / own.held_per_level if own.held > 1e-9 else math.inf)
    return lowest
