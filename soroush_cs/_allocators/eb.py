"""The equi-depth binner with elastic boundaries (§3.3, Eqn 15). A heuristic."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.types import Flags, Floats
from . import _elastic, aw
from ._bins import bin_worth, equi_depth
from ._contract import Count, Part, Ratio, Run, Solution
from ._graph import Graph, costs_of, levels_of, loads, owners, reach_of, subgraph, users

if TYPE_CHECKING:
    from ._teams.hierarchy import Hierarchy

# The part of its worth that a level loses above its estimate.
_DISCOUNT = 0.9
# A `keep` above this raises the floor, but leaves the ceiling, so that the LP can still better the estimate.
_TIGHTEST = 0.9
# With less room than this below the estimates, the interior-point method would have no interior to move in.
_MOST_KEPT = 1 - 1e-6


def solve(
    graph: Graph,
    run: Run,
    *,
    bins: Count = 16,
    epsilon: Ratio = 0.03,
    slack: Ratio = 1e-4,
    iterations: aw.Iterations = None,
    keep: Part = 0.9,
) -> Solution:
    """Sort the demands into bins by their waterfilled levels, then solve one LP that favours low bins.

    The LP chooses the boundaries between the bins. A level may pass its bin's upper boundary by `slack` times a
    typical level of the bin. Within a bin Eqn 15 maximises the sum, which starves costly demands to feed cheap ones.
    So each level stays between `keep` times its estimate and its estimate over `keep`, counts in proportion to
    what it costs, and counts less above the estimate. `keep=0` is the paper's form, without any of that.
    """
    waterfilled = aw.solve(graph, run, iterations=iterations or 3 * aw.usual_fills(graph)).shares
    if (at_tops := _all_at_their_tops(graph, waterfilled)) is not None:
        return Solution(at_tops)
    is_open, room = (
        _not_yet_exact(graph, waterfilled) if keep else (np.ones(len(graph.top), bool), np.ones(graph.resources))
    )
    part, routes, shares = subgraph(graph, is_open), is_open[owners(graph)], waterfilled.copy()
    part = part._replace(use=part.use / room[part.resource])
    program = _program(part, waterfilled[routes], bins, epsilon, float(slack), keep)
    shares[routes] = _elastic.solve(part, program, waterfilled[routes], run)
    return Solution(shares)


def solve_for_teams(graph: Graph, hierarchy: "Hierarchy", run: Run, **options: Any) -> Solution:
    """Solve once, with the weights that `aw` finds for the tree."""
    from ._teams.reweigh import reweighed

    return reweighed(graph, hierarchy, lambda one: aw.solve(one, run).shares, lambda one: solve(one, run, **options))


def _not_yet_exact(graph: Graph, shares: Floats) -> tuple[Flags, Floats]:
    """The demands that the LP has to decide for, and what the others leave of each resource.

    A demand that has all of its one best route, at a level that all who want more have too, needs no LP.
    """
    starts, owner, levels = graph.first[:-1], owners(graph), levels_of(graph, shares)
    is_sated, best_routes = (
        levels >= graph.top * (1 - 1e-7),
        np.add.reduceat(graph.gain == graph.top[owner], starts, dtype=int),
    )
    is_open = ~is_sated | (best_routes > 1) | (levels > levels[~is_sated].min(initial=np.inf))
    room = 1 - loads(graph, shares * ~is_open[owner])
    if is_open.any() and room.min(initial=1) > 1e-3:
        return is_open, room
    return np.ones(len(levels), bool), np.ones(graph.resources)  # Too little room is left to measure in.


def _all_at_their_tops(graph: Graph, shares: Floats) -> Floats | None:
    """Each demand with all of its request on its best routes, split among those as in `shares`, if that fits.

    That is then the best estimate, and the optimum of the LP, since no level could be higher.
    """
    owner = owners(graph)
    best = np.maximum(shares, 1e-300) * (graph.gain >= graph.top[owner] * (1 - 1e-12))
    best /= np.add.reduceat(best, graph.first[:-1])[owner]
    return best if loads(graph, best).max(initial=0) <= 1 else None


def _program(graph: Graph, waterfilled: Floats, bins: int, epsilon: float, slack: float, keep: float) -> _elastic.Bins:
    estimate = levels_of(graph, waterfilled)
    bin_of = equi_depth(graph, estimate, bins)
    typical = np.exp(np.bincount(bin_of, graph.copies * np.log(estimate)) / np.bincount(bin_of, graph.copies))
    worth = bin_worth(epsilon, len(typical))[bin_of]
    if keep:
        floor, bend = np.maximum(min(keep, _MOST_KEPT), (1 - slack) * estimate.min() / estimate), np.ones(len(estimate))
        ceiling, worth = bend / min(keep, _TIGHTEST), worth * _footprints(graph, waterfilled)
    else:
        floor, worth = np.zeros(len(estimate)), worth * graph.copies * estimate / typical[bin_of]
        bend = ceiling = 2 * np.diff(graph.first) * reach_of(graph) / estimate  # out of reach
    return _elastic.Bins(
        of=bin_of,
        unit=estimate,
        floor=floor,
        bend=bend,
        ceiling=ceiling,
        worth=worth,
        discount=_DISCOUNT,
        typical=typical,
        slack=slack,
    )


def _footprints(graph: Graph, shares: Floats) -> Floats:
    """How much each demand takes with these shares, if the mean use of each resource counts as 1."""
    crossing = np.bincount(graph.resource, graph.copies[owners(graph)][users(graph)], graph.resources)
    used = np.bincount(graph.resource, graph.use, graph.resources)
    taken = np.add.reduceat(shares * costs_of(graph, crossing / np.where(used > 0, used, 1)), graph.first[:-1])
    return np.maximum(taken, 1e-3 * graph.copies * (taken.sum() / graph.copies.sum() or 1))  # It may take nothing.
