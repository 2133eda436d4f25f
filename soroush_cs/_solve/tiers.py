"""Serves the jobs of a site rank by rank. Each rank shares fairly what those above it leave."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.allocation import Allocation
from .._model.problem import Problem
from .._model.teams.results import gpus_held
from .._support.types import Floats

_TRACE = 1e-9  # A part of a resource or a limit that is left only by rounding.


def solve_by_rank(problem: Problem, hint: Any, solve: Callable[[Problem, Any], Allocation]) -> Allocation:
    """`solve` is given the same problem for each rank, in which only its jobs gain from any route.

    It also gets that rank's part of the `hint`.
    """
    arrays, members, ranks = problem._arrays, problem._members, problem._ranks
    assert ranks is not None
    job, results = np.repeat(np.arange(len(ranks)), np.diff(arrays.first)), list[Allocation]()
    rates, used = np.zeros(len(job)), np.zeros(len(arrays.capacity))
    hints = dict(hint) if isinstance(hint, dict) else {}
    for rank in np.unique(ranks)[::-1].tolist() or [0]:
        is_open, own = ranks[job] == rank, members
        if members:
            room = members.room
            if not np.isinf(room).all():
                room = _left(room, gpus_held(arrays, members, rates))
                is_open &= members.tree.widest(room)[members.group[job], members.path_type[arrays.path]] > 0
            held_share = members.held_share[rank] if members.held_share.ndim > 1 else members.held_share
            own = replace(members, room=room, held_share=held_share)
        part = arrays._replace(capacity=_left(arrays.capacity, used), utility=arrays.utility * is_open)
        names = problem.demands, problem.paths, problem.resources
        results.append(solve(Problem(part, *names, own, None, problem._caps), hints.get(rank)))
        hints[rank] = results[-1]._hint
        rates, used = rates + results[-1]._rates, used + results[-1].used
    last, prices = results[-1], results[-1].prices
    for result in reversed(results):  # A price is that for the first demands that the resource stops.
        prices = None if prices is None or result.prices is None else np.where(result.prices > 0, result.prices, prices)
    return replace(
        last,
        problem=problem,
        levels=np.sum([result.levels for result in results], 0),
        used=used,
        prices=prices,
        solve_s=sum(result.solve_s for result in results),
        _rates=rates,
        _hint=hints,
        _quotas=np.max([result._quotas for result in results if result._quotas is not None], 0) if members else None,
    )


def _left(whole: Floats, used: Floats) -> Floats:
    return np.where(used >= whole * (1 - _TRACE), 0.0, whole - used)
