"""Moving a demand's weight among its *twins*: routes that give it the same gain, such as servers of one GPU type.

A job that needs all of its time picks its GPU type by speed alone. It loses nothing by then taking the servers of that
type on which it costs least. If it does not, it uses up their cores or memory, and leaves GPUs that nobody can use.
"""

from typing import Annotated, Any

import numpy as np

from ..._support.jit import inlined
from ..._support.types import Floats, Indices, record
from .._graph import Graph

# For the routes of one demand at a time, by their place among them. The less a route costs, the higher its thrift. The
# weights are sums over a route and its twins.
_PLACE = record(thrift=float, weight=float, thrifty_weight=float)
Places = Annotated[Any, _PLACE]


def places_for(g: Graph) -> Places:
    """Room for the demand with most routes."""
    return np.zeros(np.diff(g.first).max(), _PLACE)


@inlined
def find_twins(g: Graph, index: int, first_twin: Indices) -> bool:
    """Note for each route the place of the first with its gain, which may be itself. Returns whether any has a twin."""
    first, has_twins = g.first[index], False
    for route in range(first, g.first[index + 1]):
        for twin in range(first, route + 1):
            if g.gain[twin] == g.gain[route]:
                first_twin[route], has_twins = twin - first, has_twins | (twin < route)
                break
    return has_twins


@inlined
def favour_thrifty_twins(g: Graph, index: int, first_twin: Indices, places: Places, weights: Floats) -> None:
    """Multiply each route's weight by the `thrift` at its place, but keep the sum over each set of twins as it is."""
    first, end = g.first[index], g.first[index + 1]
    for route in range(first, end):
        own, twins = places[route - first], places[first_twin[route]]
        own.weight = own.thrifty_weight = 0.0
        twins.weight += weights[route]
        weights[route] *= own.thrift
        twins.thrifty_weight += weights[route]
    for route in range(first, end):
        twins = places[first_twin[route]]
        weights[route] *= twins.weight / twins.thrifty_weight if twins.thrifty_weight else 0.0
