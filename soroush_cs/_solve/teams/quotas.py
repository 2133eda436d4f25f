"""What a quota by GPU type is worth: the share that the team's jobs would get alone on those GPUs."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._allocators import exact
from ..._allocators._contract import Run
from ..._model.arrays import Arrays
from ..._model.teams.curves import Curves
from ..._model.teams.members import Members
from ..._support.types import Floats, Longs
from .translate import rates_of


class _Routes(NamedTuple):
    """One for each job, GPU type and size, in that order."""

    job: Longs
    gpu_type: Longs
    workers: Floats
    level: Floats  # with all of its time there


def quotas_of(arrays: Arrays, members: Members, run: Run) -> Floats:
    """Every node's quota as a share. The deepest come first, since they count within the teams above them."""
    tree = members.tree
    quotas, types = tree.quota.copy(), np.count_nonzero(tree.quota_by_type, axis=1)
    if not types.any():
        return quotas
    routes = _routes_by_type(arrays, members)
    for depth in np.unique(tree.depth[types > 0])[::-1]:
        # Teams with one type each need no LP, so they are worked out together.
        batches = [np.flatnonzero((tree.depth == depth) & (types == 1))]
        for teams in (*batches, *np.flatnonzero((tree.depth == depth) & (types > 1))[:, None]):
            quotas[teams] = _alone(replace(members, tree=replace(tree, quota=quotas)), routes, teams, run)
    return quotas


def _routes_by_type(arrays: Arrays, members: Members) -> _Routes:
    job = np.repeat(np.arange(len(arrays.weight)), np.diff(arrays.first))
    gpu_type, workers = members.path_type[arrays.path].astype(np.int64), members.workers_by_route(arrays)
    routes = _Routes(job, gpu_type, workers, arrays.utility * (members.priority / arrays.weight)[job])
    order = np.lexsort((workers, gpu_type, job))
    order = order[arrays.utility[order] > 0]
    is_new = np.diff(np.stack(routes[:3])[:, order], prepend=-1).any(axis=0)
    return _Routes(*(values[order[is_new]] for values in routes))  # type: ignore[arg-type]


def _alone(members: Members, routes: _Routes, teams: Longs, run: Run) -> Floats:
    """The share of each of these teams, all of one depth, if its quota is its limit and nothing else binds."""
    tree = members.tree
    team_of = np.searchsorted(teams, members.group, side="right") - 1
    jobs = np.flatnonzero((team_of >= 0) & (members.group < np.append(tree.end[teams], 0)[team_of]))
    if not len(jobs):
        return np.zeros(len(teams))
    room = np.where((tree.depth >= tree.depth[teams[0]])[:, None], tree.limit, np.inf)
    room[teams, :-1] = np.minimum(tree.quota_by_type[teams], members.gpus)
    usable = np.isin(routes.job, jobs) & (
        routes.workers <= tree.widest(room)[members.group[routes.job], routes.gpu_type]
    )
    row = np.searchsorted(jobs, routes.job[usable])
    arrays = Arrays(
        capacity=np.zeros(0),
        request=np.ones(len(jobs)),
        weight=members.priority[jobs],
        first=np.searchsorted(row, np.arange(len(jobs) + 1)).astype(np.uint32),
        path=routes.gpu_type[usable].astype(np.uint32),
        utility=routes.level[usable],
        first_use=np.zeros(len(row) + 1, np.uint32),
        resource=np.zeros(0, np.uint32),
        use=np.zeros(0),
    )
    curves = Curves(*(points[jobs] for points in members.curves)) if len(members.curves.shares) else members.curves
    part = replace(members, group=members.group[jobs], workers=members.workers[jobs], priority=arrays.weight, room=room)
    part = replace(part, route_workers=routes.workers[usable], curves=curves)
    part = replace(part, held_share=np.zeros(len(room)), path_type=np.arange(len(members.gpus), dtype=np.uint32))
    rates, _ = rates_of(arrays, part, True, functools.partial(exact.solve_for_teams, run=replace(run, hint=None)))
    shares = np.bincount(row, rates * arrays.utility, len(jobs)).astype(np.float64)
    if len(curves.shares):
        from ..._model.elastic import shares_of  # Only a run with elastic jobs has that compiled.

        shares = shares_of(curves, shares)
    return np.bincount(team_of[jobs], shares, len(teams)).astype(np.float64)
