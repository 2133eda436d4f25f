"""The adaptive waterfiller (§3.2). A heuristic."""

from typing import Annotated

import numpy as np

from .._contract import Count, Run, Solution, Switch, one_of
from .._graph import Graph, levels_of
from .._jit import compiled
from .._types import Floats
from ._waterfill import crossings, fill

Algorithm = Annotated[int, one_of(1, 2)]

# A route keeps this much weight, so that it still takes what nobody else wants.
_LEAST_MULTIPLIER = 1e-30
_MOST_BOOST = 1e60
_FULL = 1 - 1e-9


def solve(
    graph: Graph, run: Run, *, iterations: Count = 10, algorithm: Algorithm = 1, rebalance: Switch = True
) -> Solution:
    """Waterfill again and again, moving each demand's weight to the routes that gave it most.

    The paper's rule (`rebalance=False`) splits a fixed weight by rate, and stalls where utilities
    differ. The default splits it by utility, and also raises the weight of a demand whose level is low.
    """
    by_edge = crossings(graph, algorithm == 2)
    budget, weights = _first_weights(graph)
    boost = np.ones(len(budget))
    shares = fill(graph, by_edge, weights, algorithm)
    for _ in range(iterations - 1):
        run.seconds_left()
        _adapt(graph, shares, budget, boost, rebalance, algorithm == 2, weights)
        shares = fill(graph, by_edge, weights, algorithm)
    return Solution(shares)


def estimate(graph: Graph, run: Run, iterations: int = 10) -> Floats:
    """Levels that all demands can have at once, and that are near the exact ones."""
    return levels_of(graph, solve(graph, run, iterations=iterations).shares)


@compiled
def _first_weights(g: Graph) -> tuple[Floats, Floats]:
    """Budgets that give equal levels if spread evenly over each demand's routes, and that spread."""
    budget, weights = np.empty(len(g.top)), np.empty(len(g.gain))
    for k in range(len(budget)):
        total = 0.0
        for j in range(g.first[k], g.first[k + 1]):
            total += g.gain[j]
        budget[k] = (g.first[k + 1] - g.first[k]) / total
        for j in range(g.first[k], g.first[k + 1]):
            weights[j] = 1 / total
    return budget, weights


@compiled
def _adapt(
    g: Graph,
    shares: Floats,
    budget: Floats,
    boost: Floats,
    rebalance: bool,
    hold_full: bool,
    weights: Floats,
) -> None:
    """Set the next `weights`.

    Algorithm 2 orders edges by the weight on them, so it needs `hold_full`: boosting a demand that
    has all of its request would make resources look tighter than they are.
    """
    levels, rates = np.empty(len(budget)), np.empty(len(budget))
    total = copies = highest = 0.0
    for k in range(len(budget)):
        level = rate = 0.0
        for j in range(g.first[k], g.first[k + 1]):
            level, rate = level + shares[j] * g.gain[j], rate + shares[j]
        levels[k], rates[k], counted = level, rate, g.copies[k] * (rate < _FULL)
        total, copies, highest = total + counted * level, copies + counted, max(highest, level)
    typical = total / copies if copies else highest
    for k in range(len(budget)):
        inverse = 1 / (levels[k] if rebalance else rates[k])
        if rebalance and not (hold_full and rates[k] >= _FULL and levels[k] < typical):
            boost[k] = min(max(boost[k] * typical * inverse, 1 / _MOST_BOOST), _MOST_BOOST)
        weight = budget[k] * boost[k]
        for j in range(g.first[k], g.first[k + 1]):
            part = shares[j] * g.gain[j] if rebalance else shares[j]
            weights[j] = weight * max(part * inverse, _LEAST_MULTIPLIER)
