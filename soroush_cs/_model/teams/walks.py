"""Walks up and down a tree whose nodes each come after their `parent`. Only a run with teams has them compiled."""

from ..._support.jit import kernel
from ..._support.types import Floats, Indices, Longs, Matrix
from ..arrays import Arrays


@kernel
def add_up(parent: Longs, values: Matrix) -> None:
    """Add to each node's row those of all below it."""
    for node in range(len(parent) - 1, 0, -1):
        for column in range(values.shape[1]):
            values[parent[node], column] += values[node, column]


@kernel
def least_from_above(parent: Longs, limit: Matrix, least: Matrix) -> None:
    """As `Tree.widest`."""
    for node in range(len(parent)):
        for column in range(least.shape[1]):
            own = min(limit[node, column], limit[node, -1])
            least[node, column] = min(own, least[parent[node], column]) if node else own


@kernel
def add_gpus(a: Arrays, gpus: Floats, group: Longs, path_type: Indices, held: Matrix) -> None:
    """Add those of each route to its job's own node."""
    for job in range(len(group)):
        for route in range(a.first[job], a.first[job + 1]):
            held[group[job], path_type[a.path[route]]] += gpus[route]
            held[group[job], -1] += gpus[route]
