"""Fairness among teams for a heuristic that knows only weights.

If the tree gives two jobs levels of 3 and 1, then weights of 3 and 1 give them about the same. So this finds the
levels as `search` does, but with the heuristic for a trial and with estimated prices, and uses them as weights.
"""

import functools
from collections.abc import Callable

import numpy as np

from ..._support.types import Flags, Floats
from .._contract import Solution
from .._graph import Graph, costs_of, levels_of, loads, owners, subgraph, users
from .hierarchy import Hierarchy
from .limits import with_limits
from .trajectory import Trajectory

_MOST_STAGES, _MOST_TRIALS = 8, 4  # the trials are for each stage
_SETTLED = 0.01  # A total that changes by less than this part has been found.
_FULL = 0.99
# In the answer, the demands that should reach their tops have this many times their weights, so that they do.
_FAVOUR = 1.3
# A full resource is taken to run out at this quantile of the stretches of the demands that want more of it. The very
# lowest stretch would follow the heuristic's error on a single demand.
_LOWEST = 0.1
# The quantiles come from a histogram with bins 3% wide, 64 on each side of 1. Resources that run out within 3 bins of
# the first are taken to run out with it.
_STEP, _STEPS, _TOGETHER = 1.03, 64, 3
# A demand with a level of 0, such as a later job of a `fifo` team, gets this part of its top as its weight, so that it
# still takes what nobody else wants.
_TRACE = 1e-7
_NOTHING = 1e-4  # If it then gets less than this part of its top, nothing was left over, and it gets 0.


def reweighed(
    graph: Graph, hierarchy: Hierarchy, estimate: Callable[[Graph], Floats], solve: Callable[[Graph], Solution]
) -> Solution:
    """`estimate` gives shares on a graph, and is called a few times to find the weights. `solve` gives the answer."""
    whole, limits = with_limits(graph, hierarchy.limits, np.ones(len(hierarchy.limits.rows), bool))
    trajectory, owner = Trajectory(graph, hierarchy._replace(limits=limits)), owners(graph)

    def shares_by(method: Callable[[Graph], Floats], favour: float, levels: Floats) -> Floats:
        weights = np.maximum(levels, _TRACE * graph.top) * np.where(levels >= graph.top, favour, 1.0)
        is_in = trajectory.last_levels > _TRACE * graph.top
        shares, is_in = np.zeros(len(owner)), is_in | (levels > 0)
        if is_in.any():
            weighted = whole._replace(gain=graph.gain / weights[owner], top=graph.top / weights)
            shares[is_in[owner]] = method(subgraph(weighted, is_in))
        return shares

    levels = _follow(whole, trajectory, graph.resources, functools.partial(shares_by, estimate, 1.0))
    shares = shares_by(lambda one: solve(one).shares, _FAVOUR, levels)
    return Solution(shares * ((levels > 0) | (levels_of(graph, shares) > _NOTHING * graph.top))[owner])


def _follow(graph: Graph, trajectory: Trajectory, real: int, estimate: Callable[[Floats], Floats]) -> Floats:
    """About the definition's levels. The first resources are `real`, and the rest are limits.

    Only the resources that run out first under the heuristic, or ran out earlier, get a price. What the heuristic's
    levels cost at those prices is the budget, and the next total is the one at which the trajectory spends it.
    """
    prices = np.bincount(graph.resource, graph.gain[users(graph)], graph.resources).astype(np.float64)
    # At these prices a route with average uses costs about its gain.
    prices /= np.maximum(np.bincount(graph.resource, graph.use, graph.resources), 1e-300)
    is_real, exhausted = np.arange(graph.resources) < real, np.zeros(graph.resources, bool)
    total = trajectory.total_for(costs_of(graph, prices * is_real), float(prices @ is_real), precision=1e-3)
    for _ in range(_MOST_STAGES):
        too_high = np.inf
        for _ in range(_MOST_TRIALS):
            levels = trajectory.levels_at(total)
            shares = estimate(levels)
            first = _first_to_run_out(graph, shares, levels, trajectory.last_levels, exhausted)
            new_costs, nearer = costs_of(graph, prices * (first | exhausted)), trajectory.end
            if first.any():
                nearer = trajectory.total_for(
                    new_costs, trajectory.cost_of(levels_of(graph, shares), new_costs), total, 1e-9
                )
            if nearer > (total + too_high) / 2:  # It would swing back and forth.
                break
            too_high, is_settled = total if nearer < total else np.inf, abs(nearer - total) <= _SETTLED * nearer
            total, scarce, costs = nearer, first, new_costs
            if is_settled:
                break
        if total >= trajectory.end:
            break
        exhausted |= scarce
        trajectory.stop(trajectory.levels_at(total), costs)
        trajectory.lower_caps(trajectory.caps)
        if total >= trajectory.end * (1 - 1e-6):
            break
    return trajectory.levels_at(total)


def _first_to_run_out(graph: Graph, shares: Floats, levels: Floats, caps: Floats, exhausted: Flags) -> Flags:
    """Of the resources that are not yet `exhausted`, those that leave demands furthest below their `levels`."""
    got, owner = levels_of(graph, shares), owners(graph)
    stretch = np.divide(got, levels, out=np.full(len(got), np.inf), where=levels > 0)
    step = np.clip(np.log(np.maximum(stretch, 1e-300)) / np.log(_STEP), -_STEPS, _STEPS).astype(np.int64) + _STEPS
    is_closed = costs_of(graph, exhausted.astype(np.float64)) > 0
    wants = (np.minimum(graph.gain, caps[owner]) * _FULL > got[owner]) & ~is_closed
    counted = np.where(levels > 0, 1.0, 1e-9)[owner] * wants
    route = users(graph)
    cells = graph.resource.astype(np.int64) * (2 * _STEPS + 1) + step[owner[route]]
    below = (
        np.bincount(cells, counted[route], graph.resources * (2 * _STEPS + 1))
        .reshape(-1, 2 * _STEPS + 1)
        .cumsum(axis=1)
    )
    runs_out = (loads(graph, shares) >= _FULL) & (below[:, -1] > 0) & ~exhausted
    at = (below > _LOWEST * below[:, -1:]).argmax(axis=1)
    return runs_out & (at <= at[runs_out].min(initial=2 * _STEPS) + _TOGETHER)
