"""Moving a demand's weight among *tied* routes: those with the same gain, such as servers of one GPU type.

A job that needs all of its time picks its GPU type by speed alone. It loses nothing by then taking the servers of that
type on which it costs least. If it does not, it uses up their cores or memory, and leaves GPUs that nobody can use.

For example, two tied routes have weights 1 and 3, and cheapness 1.5 and 0.5. The products are 1.5 and 1.5, which are
scaled to the old sum: 2 and 2. So no weight moves to or from routes of another speed.
"""

from typing import Annotated, Any

import numpy as np

from ..._support.jit import inlined
from ..._support.types import Floats, Indices, record
from .._graph import Graph

# Scratch space for one demand at a time, by a route's place among the demand's routes. The first of a set of tied
# routes holds the sums of their weights, before and after they are multiplied by their cheapness.
_PLACE = record(cheapness=float, weight=float, new_weight=float)
Places = Annotated[Any, _PLACE]


def places_for(g: Graph) -> Places:
    """Room for the demand with most routes."""
    return np.zeros(np.diff(g.first).max(), _PLACE)


@inlined
def find_ties(g: Graph, index: int, first_tied: Indices) -> bool:
    """Note for each route the place of the first with its gain, which may be itself. Returns whether any two tie."""
    first, has_ties = g.first[index], False
    for route in range(first, g.first[index + 1]):
        for other in range(first, route + 1):
            if g.gain[other] == g.gain[route]:
                first_tied[route], has_ties = other - first, has_ties | (other < route)
                break
    return has_ties


@inlined
def favour_cheap_ties(g: Graph, index: int, first_tied: Indices, places: Places, weights: Floats) -> None:
    """Multiply each route's weight by the `cheapness` at its place, but keep the sum of each tied set as it is."""
    first, end = g.first[index], g.first[index + 1]
    for route in range(first, end):
        own, sums = places[route - first], places[first_tied[route]]
        own.weight = own.new_weight = 0.0
        sums.weight += weights[route]
        weights[route] *= own.cheapness
        sums.new_weight += weights[route]
    for route in range(first, end):
        sums = places[first_tied[route]]
        weights[route] *= sums.weight / sums.new_weight if sums.new_weight else 0.0
