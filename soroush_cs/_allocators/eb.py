"""The equi-depth binner with elastic boundaries (§3.3, Eqn 15). A heuristic."""

import numpy as np

from .._contract import Count, Part, Ratio, Run, Solution
from .._graph import Graph
from . import _elastic, aw
from ._bins import bin_worth, equi_depth


def solve(
    graph: Graph,
    run: Run,
    *,
    bins: Count = 5,
    epsilon: Ratio = 0.03,
    slack: Ratio = 1e-4,
    iterations: Count = 10,
    keep: Part = 0.9,
) -> Solution:
    """Sort the demands into bins by their waterfilled levels, then solve one LP that favours low bins.

    The LP chooses the boundaries between the bins. A level may pass its bin's upper boundary by
    `slack` times a typical level of the bin. Within a bin Eqn 15 maximises the sum, which can starve a
    costly demand to feed cheap ones. So each demand keeps the part `keep` of its waterfilled
    level, and none falls below the smallest such level. `keep=0` is the paper's form.
    """
    estimate = aw.estimate(graph, run, iterations)
    bin_of = equi_depth(graph, estimate, bins)
    typical = np.exp(np.bincount(bin_of, graph.copies * np.log(estimate)) / np.bincount(bin_of, graph.copies))
    worth = (bin_worth(epsilon, len(typical)) / typical)[bin_of] * graph.copies / graph.copies.mean()
    floor = np.maximum(keep * estimate, estimate.min() if keep else 0)
    program = _elastic.Bins(bin_of, worth, floor, typical, float(slack))
    shares, hint = _elastic.solve(graph, program, run)
    return Solution(shares, hint=hint)
