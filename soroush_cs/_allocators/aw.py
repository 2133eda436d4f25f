"""The adaptive waterfiller (§3.2). A heuristic."""

import collections
import math
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from .._support.types import Floats
from ._contract import COUNT, Run, Solution, Switch, one_of
from ._graph import Graph, levels_of, owners
from ._rebalance import LEAST_WEIGHT, Rebalancer
from ._waterfill import crossings, fill

if TYPE_CHECKING:
    from ._teams.hierarchy import Hierarchy

Algorithm = Annotated[int, one_of(1, 2)]
Iterations = Annotated[int | None, COUNT]

# Once the weights are far apart, more fills do more harm than good. The first few are worth it all the same.
_LEAST_FILLS = 10
# If the last fill gave some demand this many times less than each of those just before it, the answer is the mean of
# so many fills. With fewer fills in all than `_SETTLED`, levels are still on their way.
_STARVED, _CALMING_FILLS, _SETTLED = 1.7, 4, 7


def solve(
    graph: Graph, run: Run, *, iterations: Iterations = None, algorithm: Algorithm = 1, rebalance: Switch = True
) -> Solution:
    """Waterfill again and again, moving each demand's weight to the routes that gave it most.

    The paper's rule (`rebalance=False`) splits a fixed weight by rate, and stalls where utilities or uses differ.
    The default is that of `Rebalancer`.
    """
    by_edge, rebalancer = crossings(graph, algorithm == 2), Rebalancer(graph, hold_full=algorithm == 2)
    weights = rebalancer.first_weights()
    shares, loads = fill(graph, by_edge, weights, algorithm)
    iterations = iterations or (usual_fills(graph) if rebalance else 10)
    answer, recent, fills = shares, collections.deque([shares], _CALMING_FILLS), 1
    for done in range(1, iterations):
        run.seconds_left()
        if not rebalance:
            weights = _split_by_rate(graph, shares)
        elif not rebalancer.adapt(shares, loads, done, weights) and done >= _LEAST_FILLS:
            break
        shares, loads = fill(graph, by_edge, weights, algorithm)
        # By now single demands swing about their levels. A mean of fills fits too, and is nearer to them.
        # The newest counts for 3/4 at first and then less and less, which in effect forgets the early ones.
        beyond = done - _LEAST_FILLS
        answer = answer + (shares - answer) * 3 / (4 + beyond) if rebalance and beyond >= 0 else shares
        recent.append(shares)
        fills += 1
    if rebalance and _SETTLED <= fills <= _LEAST_FILLS and _last_starves(graph, *reversed(recent)):
        answer = np.mean(recent, axis=0)
    return Solution(answer)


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


def _last_starves(graph: Graph, last: Floats, *earlier: Floats) -> bool:
    """A route that was slow to run out can draw so much weight that the next fill starves those who rely on it."""
    bar, is_starved = _STARVED * levels_of(graph, last), np.ones(len(graph.top), bool)
    for shares in earlier:
        is_starved &= levels_of(graph, shares) > bar
        if not is_starved.any():
            return False
    return True


def _split_by_rate(graph: Graph, shares: Floats) -> Floats:
    """Each demand keeps the total weight that it began with."""
    starts, owner = graph.first[:-1], owners(graph)
    total = np.diff(graph.first) / np.add.reduceat(graph.gain, starts)
    return total[owner] * np.maximum(shares / np.add.reduceat(shares, starts)[owner], LEAST_WEIGHT)
