"""What an allocator sees of the teams."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.types import Flags, Floats, Longs, record
from .._graph import Graph

NO_DEMAND = -1

NODE = record(
    end=int,  # `nodes[node:end]` are the node and all below it
    demand=int,  # its number in the graph, or NO_DEMAND for a team
    is_fifo=bool,
    weight=float,
    quota=float,
    held=float,  # what jobs outside the graph add to its share
    # The rest is room for `pour` to work in.
    least=float,  # what it holds, with all below it
    most=float,  # the most that it can take
    poured=float,
    is_fixed=bool,  # `pour` has found it to be at one of its bounds
    # For a demand: between these two levels it costs `base_cost + cost_slope * level`.
    lowest_level=float,
    highest_level=float,
    base_cost=float,
    cost_slope=float,
)
Nodes = Annotated[Any, NODE]


class Limits(NamedTuple):
    """The teams' limits that could bind, as resources of capacity 1. One comes before any of a team above it.

    Limit k is on the routes `route[first[k]:first[k + 1]]`.
    """

    node: Longs
    # Whether `Trajectory` can build it in. A limit on one GPU type stops only the jobs that need that type, and their
    # teammates then rise faster. So it is left to the trials if the team, or one below it, has another limit.
    is_simple: Flags
    first: Longs
    route: Longs
    use: Floats


class Hierarchy(NamedTuple):
    """A tree whose leaves are the graph's demands, in order. Each node is followed by all below it.

    In the graph that goes with it, a demand's level is the share of all its copies together.
    """

    nodes: Nodes
    leaves: Longs  # by demand: its node
    limits: Limits


def limit_loads(limits: Limits, shares: Floats) -> Floats:
    """The use of each limit."""
    return np.add.reduceat(limits.use * shares[limits.route], limits.first[:-1]) if len(limits.node) else np.zeros(0)


def with_limits(graph: Graph, limits: Limits, chosen: Flags) -> Graph:
    """The graph with a further resource for each of the chosen limits."""
    if not chosen.any():
        return graph
    lengths = np.diff(limits.first)
    entries = np.flatnonzero(np.repeat(chosen, lengths))
    resource = np.repeat(graph.resources + np.arange(chosen.sum()), lengths[chosen])
    route = limits.route[entries]
    before = graph.first_use[route + 1].astype(np.int64)
    # Routes with no use of their own share a place with their neighbours, so the new uses must come in their order.
    order = np.argsort(route, kind="stable")
    added = np.append(0, np.cumsum(np.bincount(route, minlength=len(graph.gain))))
    return graph._replace(
        resources=graph.resources + int(chosen.sum()),
        first_use=(graph.first_use + added).astype(np.uint32),
        resource=np.insert(graph.resource, before[order], resource[order]),
        use=np.insert(graph.use, before[order], limits.use[entries][order]),
    )
