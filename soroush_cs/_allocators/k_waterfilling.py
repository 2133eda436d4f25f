"""K-waterfilling with K = 1 (Jose et al., 2019), in the paper's multi-path form (§4.1). A heuristic."""

import numpy as np

from .._support.jit import compiled
from .._support.types import Floats
from ._contract import Run, Solution
from ._graph import Graph
from ._waterfill import Crossings, crossings, pull_on


def solve(graph: Graph, run: Run) -> Solution:
    """Be max-min fair among routes, not demands: a demand with more paths gets more."""
    shares = np.zeros(len(graph.gain))
    _fill(crossings(graph, True), 1 / graph.gain, shares)
    return Solution(shares)


@compiled
def _fill(c: Crossings, weights: Floats, shares: Floats) -> None:
    """In each step, fill every edge whose fair share is no larger than that of any edge one route away."""
    least, pull, taken = np.empty(len(weights)), np.empty(len(c.first) - 1), np.empty(len(c.first) - 1)
    while weights.any():
        for e in range(len(pull)):
            pull[e], taken[e] = pull_on(c, e, weights), pull_on(c, e, shares)
        least[:] = np.inf
        for e in range(len(pull)):
            if pull[e] > 0:
                for j in c.route[c.first[e] : c.first[e + 1]]:
                    least[j] = min(least[j], max(1 - taken[e], 0) / pull[e])
        filled = np.zeros(len(pull), np.bool_)
        for e in range(len(pull)):
            filled[e] = pull[e] > 0
            for j in c.route[c.first[e] : c.first[e + 1]]:
                filled[e] &= weights[j] == 0 or least[j] == max(1 - taken[e], 0) / pull[e]
        for e in range(len(pull)):
            if filled[e]:
                for j in c.route[c.first[e] : c.first[e + 1]]:
                    if weights[j] > 0:
                        shares[j], weights[j] = least[j] * weights[j], 0
