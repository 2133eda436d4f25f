"""`allocate` for a problem with teams, or with many caps."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..._allocators._contract import Run, Solution
from ..._model.problem import Problem
from ..._model.teams.members import Belonging, Members, enrolled
from ..._model.teams.results import gpus_held
from ..._model.teams.spec import Teams
from ..._model.teams.tree import tree_of
from ..._support.checks import show
from ..._support.errors import SolverError
from ..._support.types import Floats
from ..verify import TOLERANCE
from .quotas import quotas_of
from .translate import rates_of

_NO_TEAMS = Teams.from_dict({})


def solve(
    problem: Problem, module: Any, run: Run, merge: bool, options: dict[str, Any]
) -> tuple[Floats, Solution, Floats | None]:
    """The rate on each route, the allocator's answer, and what each node's quota is worth."""
    arrays, members = problem._arrays, problem._members
    caps, allocator = problem._caps if getattr(module, "BUILDS_IN_CAPS", False) else None, module.solve_for_teams
    allocator = functools.partial(allocator, run=run, **options)
    if not members:
        return *rates_of(arrays, _all_in_one_group(problem), merge, allocator, caps), None
    quotas = quotas_of(arrays, members, run)
    if members.tree.quota_by_type.any():
        members = replace(members, tree=replace(members.tree, quota=quotas))
    rates, solution = rates_of(arrays, members, merge, allocator, caps)
    _keep_to_limits(problem, rates)
    return rates, solution, quotas


def _all_in_one_group(problem: Problem) -> Members:
    """With which fairness among teams is that among jobs."""
    tree, jobs = tree_of(_NO_TEAMS, [0]), len(problem.demands)
    alone = Belonging.alone(tree, np.full(jobs, tree.group_of[None]), np.ones(1))
    path_type = np.zeros(len(problem.paths), np.uint32)
    return enrolled(alone, np.ones(jobs), np.ones(jobs), path_type, np.ones((jobs, 0), bool))[0]


def _keep_to_limits(problem: Problem, rates: Floats) -> None:
    """As `verified` does for resources: trim rounding from `rates` in place, and raise if there is more."""
    arrays, members = problem._arrays, problem._members
    assert members
    if np.isinf(members.room).all():
        return
    held, tree = gpus_held(arrays, members, rates), members.tree
    is_over = held > members.room
    if not is_over.any():
        return
    kept = np.divide(members.room, held, out=np.ones(held.shape), where=is_over)
    if kept.min() * (1 + TOLERANCE) < 1:
        node, column = np.unravel_index(kept.argmin(), kept.shape)
        raise SolverError(
            f"team {show(tree.names[node])} would hold {held[node, column]:.7g} GPUs, "
            f"above its limit of {members.room[node, column]:.7g}"
        )
    rates *= tree.widest(kept)[np.repeat(members.group, np.diff(arrays.first)), members.path_type[arrays.path]]
