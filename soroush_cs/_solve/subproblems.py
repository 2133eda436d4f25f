"""POP (Narayanan et al., SOSP '21): split a problem into subproblems, and solve each by itself.

With `partitions=4`, the demands are dealt out at random to four subproblems, and each has a quarter of every resource.
A large demand is first cut into pieces, which go to different subproblems.
"""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from .._model.arrays import Arrays
from .._model.problem import Problem
from .._support import parallel
from .._support.errors import SolverError
from .._support.types import Floats, Indices, Ints

_ENGINES: dict[str, Callable[..., parallel.Results]] = {
    "threads": parallel.on_threads,
    "processes": parallel.on_processes,
    "ray": parallel.on_ray,
}


def solve_subproblems(
    problem: Problem,
    solve: Callable[[Problem], tuple[Floats, str]],
    count: int,
    split: float = 0.75,
    seed: int = 0,
    engine: str = "threads",
) -> tuple[Floats, list[str]]:
    """The rate on each route, and each subproblem's method. `solve` gives both for one, and must be fit to pickle."""
    a = problem._arrays
    pieces = _pieces(a, count, split)
    # The pieces of a demand are neighbours in the deal, so that they land in different subproblems.
    order = np.random.default_rng(seed).permutation(len(pieces))
    dealt = np.repeat(order, pieces[order])
    subproblems = [_subproblem(problem, np.sort(dealt[index::count]), pieces, count) for index in range(count)]
    solved: dict[int, Any] = dict(_ENGINES[engine](solve, [subproblem for subproblem, _ in subproblems]))
    rates = np.zeros(len(a.path))
    for index, (_, routes) in enumerate(subproblems):  # In a fixed order, so that any engine gives the same sum.
        if isinstance(solved[index], ValueError | SolverError):
            raise solved[index]
        if isinstance(solved[index], BaseException):
            raise SolverError(f"part {index + 1} of {count} failed: {solved[index]!r}") from solved[index]
        rates[routes] += solved[index][0]
    return rates, [solved[index][1] for index in range(count)]


def _pieces(a: Arrays, count: int, split: float) -> Ints:
    """Into how many pieces each demand is cut: the largest are cut further until there are `split` more for each."""
    size = np.zeros(len(a.weight))
    demand = np.repeat(np.repeat(np.arange(len(size)), np.diff(a.first)), np.diff(a.first_use))
    np.maximum.at(size, demand, a.use / np.where(a.capacity > 0, a.capacity, np.inf)[a.resource])
    size[size > 0] *= a.request[size > 0]
    pieces = np.ones(len(size), np.int64)
    largest = [(-whole, k) for k, whole in enumerate(size.tolist())]
    heapq.heapify(largest)
    for _ in range(min(int(split * len(size)), (count - 1) * len(size))):
        _, k = heapq.heappop(largest)
        pieces[k] += 1
        if pieces[k] < count:
            heapq.heappush(largest, (-size[k] / pieces[k], k))
    return pieces


def _subproblem(problem: Problem, demands: Ints, pieces: Ints, count: int) -> tuple[Problem, Ints]:
    """One subproblem, and where its routes are in the whole. A piece has its share of request and weight."""
    a = problem._arrays
    routes, first = _spans(a.first, demands)
    uses, first_use = _spans(a.first_use, routes)
    request, weight = a.request[demands] / pieces[demands], a.weight[demands] / pieces[demands]
    by_route = (a.path[routes], a.utility[routes], first_use)
    arrays = Arrays(a.capacity / count, request, weight, first, *by_route, a.resource[uses], a.use[uses])
    names = [problem.demands[k] for k in demands.tolist()]
    return Problem(arrays, names, range(len(problem.paths)), problem.resources), routes


def _spans(first: Ints, chosen: Ints) -> tuple[Ints, Indices]:
    """The entries of the chosen rows, and where each row now begins."""
    lengths = np.diff(first)[chosen].astype(np.int64)
    starts = np.append(0, np.cumsum(lengths))
    return np.repeat(first[chosen] - starts[:-1], lengths) + np.arange(starts[-1]), starts.astype(np.uint32)
