"""The jobs of a problem in their tree of teams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.checks import show
from ..._support.errors import InputError
from ..._support.types import FlagMatrix, Flags, Floats, Indices, Longs, Matrix
from ..arrays import Arrays
from .curves import NO_CURVES, Curves
from .spec import checked_teams
from .tree import Tree, tree_of, warn_if_overbooked


@dataclass(frozen=True)
class Belonging:
    """Where some jobs stand in a tree. A job's *share* is its level times its priority, in average GPUs."""

    tree: Tree
    group: Longs  # by job: its node
    gpus: Floats  # by GPU type: all that the cluster has. The average GPU is taken over these
    # What other jobs already hold, because they cannot be preempted.
    held_share: Floats  # by group. At a site with several ranks, it may have a row for each
    room: Matrix  # what they leave of `Tree.limit`

    @classmethod
    def alone(cls, tree: Tree, group: Longs, gpus: Floats) -> "Belonging":
        """With no other jobs."""
        return cls(tree, group, gpus.copy(), np.zeros(len(tree.parent)), tree.limit)


@dataclass(frozen=True)
class Members(Belonging):
    """All that a problem with teams has besides its arrays."""

    priority: Floats
    workers: Floats
    is_barred: Flags  # by job: it is too wide for a limit, which keeps it off a GPU type that it could use
    path_type: Indices  # by path: its GPU type
    # With elastic jobs.
    route_workers: Floats | None = None
    curves: Curves = NO_CURVES

    def workers_by_route(self, arrays: Arrays) -> Floats:
        """The GPUs that the job holds there."""
        return np.repeat(self.workers, np.diff(arrays.first)) if self.route_workers is None else self.route_workers


def belonging_of(teams: Any, team_of: Any, gpu_types: Sequence[str | int], gpus: Floats, jobs: int) -> Belonging | None:
    """From the arguments of `gpu_problem` or `cluster_problem`."""
    if teams is None:
        if team_of is not None:
            raise InputError("team_of needs teams; see Teams.from_dict")
        return None
    tree = tree_of(checked_teams(teams), gpu_types)
    group = _groups_of(tree, team_of, jobs)
    warn_if_overbooked(tree, gpus, callers_up=2)
    return Belonging.alone(tree, group, gpus)


def enrolled(
    belonging: Belonging, priority: Floats, workers: Floats, path_type: Indices, can_run: FlagMatrix
) -> tuple[Members, FlagMatrix]:
    """The members, and what their teams' limits leave of `can_run`, which is jobs × paths."""
    may_run = can_run
    if np.isfinite(belonging.room).any():
        may_run = can_run & (workers[:, None] <= belonging.tree.widest(belonging.room)[:, path_type][belonging.group])
    is_barred = (may_run != can_run).any(axis=1)
    own = {"priority": priority.copy(), "workers": workers.copy(), "is_barred": is_barred, "path_type": path_type}
    return Members(**vars(belonging), **own), np.ascontiguousarray(may_run)


def _groups_of(tree: Tree, team_of: Any, jobs: int) -> Longs:
    """The node of each job, from a user's list of their teams."""
    if team_of is None and jobs:
        raise InputError("teams needs team_of: a list with each job's team, or None for a job that has no team")
    try:
        names = [] if team_of is None else team_of.tolist() if isinstance(team_of, np.ndarray) else list(team_of)
    except TypeError:
        names = None
    if not isinstance(names, list) or isinstance(team_of, str | bytes | Mapping | set) or len(names) != jobs:
        raise InputError(f"team_of must be a list with a team for each of the {jobs:,} jobs, not {show(team_of)}")
    try:
        return np.fromiter(map(tree.group_of.__getitem__, names), np.int64, jobs)
    except (KeyError, TypeError):
        return np.array([tree.group(name, f"job {job}") for job, name in enumerate(names)], np.int64)
