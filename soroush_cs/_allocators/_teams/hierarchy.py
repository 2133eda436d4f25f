"""What an allocator sees of the teams."""

from typing import Annotated, Any, NamedTuple

from ..._model.teams.curves import Curves
from ..._support.types import Longs, record
from .limits import Limits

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


class Hierarchy(NamedTuple):
    """A tree whose leaves are the graph's demands, in order. Each node is followed by all below it.

    In the graph that goes with it, a demand's level is the share of all its copies together, or follows from that by
    its curve. What is poured into a node, and its bounds, are shares.
    """

    nodes: Nodes
    leaves: Longs  # by demand: its node
    limits: Limits
    curves: Curves  # by demand
