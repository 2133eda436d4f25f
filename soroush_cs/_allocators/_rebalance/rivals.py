"""How well off the *rivals* on each resource are: the demands that hold some of it and could use more."""

import math
from typing import Annotated, Any

from ..._support.jit import inlined
from ..._support.types import Floats, record, unsigned
from .._graph import Graph
from .demands import FULL, Demands

# By resource, summed over its rivals. The first ÷ the second is the harmonic mean of their levels.
RIVALS = record(held=float, held_per_level=float)
Rivals = Annotated[Any, RIVALS]
_RICH = 2.0  # times the typical level


@inlined
def note_rivals(g: Graph, shares: Floats, demands: Demands, rivals: Rivals) -> None:
    for index in range(len(demands)):
        if demands[index].rate < FULL:
            for route in range(g.first[index], g.first[index + 1]):
                for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
                    own, held = rivals[g.resource[use]], shares[route] * g.use[use]
                    own.held += held
                    own.held_per_level += held / demands[index].level


@inlined
def has_rich_rivals(rivals: Rivals, typical: float) -> bool:
    """Whether those on any resource are far better off than is typical."""
    for resource in range(len(rivals)):
        if rivals[resource].held > max(_RICH * typical * rivals[resource].held_per_level, 1e-9):
            return True
    return False


@inlined
def level_to_aim_at(g: Graph, index: int, level: float, rivals: Rivals) -> float:
    """The most that a faster route could give the demand before it would pass its rivals there, or else its level."""
    aim = level
    for route in range(g.first[index], g.first[index + 1]):
        if g.gain[route] > aim:
            aim = max(aim, min(g.gain[route], level_of_rivals(g, route, rivals)))
    return aim


@inlined
def level_of_rivals(g: Graph, route: int, rivals: Rivals) -> float:
    """On the resource of this route where they are worst off. Infinite if the route has no rivals."""
    lowest = math.inf
    for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
        own = rivals[g.resource[use]]
        lowest = min(lowest, own.held / own.held_per_level if own.held > 1e-9 else math.inf)
    return lowest
