"""The max-min fair allocation."""

from .._contract import Run, Solution
from .._graph import Graph
from . import danna


def solve(graph: Graph, run: Run) -> Solution:
    """Solve by a sequence of LPs."""
    return Solution(danna.solve(graph, run).shares, "danna")
