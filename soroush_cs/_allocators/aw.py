"""The adaptive waterfiller (§3.2). A heuristic."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from .._support.types import Floats
from ._contract import COUNT, Run, Solution, Switch, one_of
from ._graph import Graph, levels_of, owners
from ._rebalance import LEAST_WEIGHT, Rebalancer
from ._steady import EARLY_FILLS, steady_shares
from ._waterfill import crossings, fill

if TYPE_CHECKING:
    from ._teams.hierarchy import Hierarchy

Algorithm = Annotated[int, one_of(1, 2)]
Iterations = Annotated[int | None, COUNT]


def solve(
    graph: Graph, run: Run, *, iterations: Iterations = None, algorithm: Algorithm = 1, rebalance: Switch = True
) -> Solution:
    """Waterfill again and again, moving each demand's weight to the routes that gave it most.

    The paper's rule (`rebalance=False`) splits a fixed weight by rate, and stalls where utilities or uses differ.
    The default is that of `Rebalancer`.
    """
    if not rebalance:
        return Solution(_by_the_papers_rule(graph, run, iterations or 10, algorithm))
    return Solution(steady_shares(graph, _rebalanced_fills(graph, run, iterations or usual_fills(graph), algorithm)))


def solve_for_teams(graph: Graph, hierarchy: "Hierarchy", run: Run, **options: Any) -> Solution:
    """Solve a few times, with weights that come ever nearer to what the tree asks for."""
    from ._teams.reweigh import reweighed

    return reweighed(graph, hierarchy, lambda one: solve(one, run).shares, lambda one: solve(one, run, **options))


def usual_fills(graph: Graph) -> int:
    """7 for up to three routes a demand, and 10 for four or more: with few, the weights soon find the right ones."""
    return min(max(math.ceil(3 * len(graph.gain) / len(graph.top)) - 2, 7), 10)


def estimate(graph: Graph, run: Run, iterations: int = 10) -> Floats:
    """Levels that all demands can have at once, and that are near the exact ones."""
    return levels_of(graph, solve(graph, run, iterations=iterations).shares)


def _rebalanced_fills(graph: Graph, run: Run, count: int, algorithm: int) -> Iterator[Floats]:
    """The shares of each fill. Once the weights are far apart, fills beyond the early ones do more harm than good."""
    by_edge = crossings(graph, algorithm == 2)
    rebalancer = Rebalancer(graph, by_edge, hold_full=algorithm == 2, probe=count > EARLY_FILLS)
    weights = rebalancer.first_weights()
    for done in range(1, count + 1):
        shares, loads = fill(graph, by_edge, weights, algorithm)
        yield shares
        if done == count or (not rebalancer.adapt(shares, loads, done, weights) and done >= EARLY_FILLS):
            return
        run.seconds_left()


def _by_the_papers_rule(graph: Graph, run: Run, count: int, algorithm: int) -> Floats:
    by_edge = crossings(graph, algorithm == 2)
    shares = fill(graph, by_edge, Rebalancer(graph, by_edge).first_weights(), algorithm)[0]
    for _ in range(count - 1):
        run.seconds_left()
        shares = fill(graph, by_edge, _split_by_rate(graph, shares), algorithm)[0]
    return shares


def _split_by_rate(graph: Graph, shares: Floats) -> Floats:
    """Each demand keeps the total weight that it began with."""
    starts, owner = graph.first[:-1], owners(graph)
    total = np.diff(graph.first) / np.add.reduceat(graph.gain, starts)
    return total[owner] * np.maximum(shares / np.add.reduceat(shares, starts)[owner], LEAST_WEIGHT)
