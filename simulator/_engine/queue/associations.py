"""The tree by which a queue is ordered: teams, and the users in them. Slurm calls its nodes *associations*."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_cs._config.teams.slurm import NO_SHARE
from soroush_cs._support.types import Floats, Longs

from ..._workload.workload import Workload


class Associations(NamedTuple):
    """The first is the root. Jobs belong only to associations with nothing below them."""

    parent: Longs  # -1 for the root
    depth: Longs
    weight: Floats
    of_job: Longs

    def parts(self) -> Floats:
        """Each one's part of its own and its siblings' weights. That is 0 for a share of 0."""
        totals = np.bincount(self.parent + 1, self.weight)[self.parent + 1]
        parts = np.divide(self.weight, totals, out=np.ones(len(totals)), where=self.weight > 0)
        return np.where(self.weight == NO_SHARE, 0.0, parts)


def one_association(workload: Workload) -> Associations:
    """With all jobs in it, so that they go in order of arrival."""
    return Associations(np.array([-1]), np.array([0]), np.ones(1), np.zeros(len(workload.workers), np.int64))


def by_team_and_user(workload: Workload) -> Associations:
    """The tree that the cluster is shared by, if that has teams. Otherwise the log's teams, and then their users."""
    sharing, jobs = workload.sharing, workload.trace.jobs
    if sharing and sharing.fair_among == "teams":
        tree = sharing.tree
        counts = np.array([name is not None for name in tree.names]) | (sharing.totals(np.ones(len(jobs))) > 0)
        return Associations(tree.parent, tree.depth, tree.weight * counts, sharing.group)
    team_of, teams = pd.factorize(jobs["team"])
    user_of, users = pd.factorize(jobs["user"])
    _, examples, pair_of = np.unique(team_of * len(users) + user_of, return_index=True, return_inverse=True)
    weights = sharing.tree.weight[sharing.group[examples]] if sharing else np.ones(len(examples))
    return Associations(
        parent=np.concatenate([[-1], np.zeros(len(teams), np.int64), 1 + team_of[examples]]),
        depth=np.repeat([0, 1, 2], [1, len(teams), len(examples)]),
        weight=np.concatenate([np.ones(1 + len(teams)), weights]),
        of_job=1 + len(teams) + pair_of,
    )
