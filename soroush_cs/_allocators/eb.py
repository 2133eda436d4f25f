"""The equi-depth binner with elastic boundaries (§3.3, Eqn 15). A heuristic."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from .._contract import Count, Part, Ratio, Run, Solution
from .._graph import Graph, owners
from .._types import Ints
from . import aw
from ._bins import bin_worth, equi_depth
from ._lp import Feasible

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(3)], object)
_AT_LOW, _BASIC = 0, 1


class _Basis(NamedTuple):
    """The statuses of an LP's columns and rows, under names that they keep in the next LP."""

    names: tuple[np.ndarray, np.ndarray]
    statuses: tuple[Ints, Ints]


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
    costly demand to feed cheap ones. So a demand of the first bin, and the lowest of each later one,
    keeps the part `keep` of its waterfilled level, and none falls below the smallest such level.
    `keep=0` is the paper's form.
    """
    estimate = aw.estimate(graph, run, iterations)
    bin_of = equi_depth(graph, estimate, bins)
    last = int(bin_of.max())
    typical = np.exp(np.bincount(bin_of, graph.copies * np.log(estimate)) / np.bincount(bin_of, graph.copies))
    worth = bin_worth(epsilon, last + 1)[bin_of] * graph.copies / graph.copies.mean()

    program = Feasible(graph, typical[bin_of], worth)
    floor = np.maximum(keep * estimate, estimate.min() if keep else 0)
    lowest = np.full(last + 1, np.inf)
    np.minimum.at(lowest, bin_of, floor)
    boundaries = program.columns(last, low=lowest[1:] / typical[:-1])
    above = program.levels(low=np.where(bin_of == 0, floor / typical[0], 0))
    below = program.levels(high=np.where(bin_of == last, np.inf, slack))
    later, earlier = bin_of > 0, bin_of < last
    program.put(above[later], boundaries[bin_of[later] - 1], -(typical[:-1] / typical[1:])[bin_of[later] - 1])
    program.put(below[earlier], boundaries[bin_of[earlier]], -1)

    owner = owners(graph)
    names = (
        np.concatenate(
            [
                graph.key[owner] + (program.routes - graph.first[owner]).astype(np.uint64),
                np.arange(last, dtype=np.uint64),
            ]
        ),
        np.concatenate([np.arange(graph.resources, dtype=np.uint64), graph.key, graph.key + 1, graph.key + 2]),
    )
    optimum = program.maximise(run, _carried_over(run.hint, names) if run.hint else None)
    columns, rows = (np.array([s.value for s in part]) for part in (optimum.basis.col_status, optimum.basis.row_status))
    return Solution(program.shares(optimum.columns), hint=_Basis(names, (columns, rows)))


def _carried_over(old: _Basis, names: tuple[np.ndarray, np.ndarray]) -> Any:
    parts = []
    for known, statuses, wanted, default in zip(old.names, old.statuses, names, (_AT_LOW, _BASIC), strict=True):
        order = np.argsort(known)
        at = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
        parts.append(_STATUSES[np.where(known[at] == wanted, statuses[at] % 3, default)].tolist())
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = parts
    basis.alien = True  # It may have too many or too few basic variables; HiGHS then mends it.
    return basis
