"""The tree of teams for a live cluster, which gains a group or a user when its first job is seen."""

import copy
from collections.abc import Sequence

import numpy as np

from .._config.teams import membership
from .._config.teams.outline import Outline, Tree
from .._support.types import Flags
from .backend import Needs
from .mirror import Mirror


class LiveTeams:
    """No job is refused for its team. One that the tree lacks is added at the top, with a weight of 1."""

    def __init__(self, given: Outline, fair_among: str, gpu_types: Sequence[str]) -> None:
        self.outline, self._fair_among, self._gpu_types = copy.deepcopy(given), fair_among, list(gpu_types)
        membership.use_cluster_types(self.outline, self._gpu_types)
        self._tree: Tree | None = None
        self._teams_in_tree: int | None = None
        self._known: dict[tuple[str, str], str | None] = {}

    def team_of(self, group: str, user: str) -> str | None:
        """For a job that the cluster manager has in this group. None if the cluster is shared among jobs."""
        if (group, user) not in self._known:
            by_user = self._fair_among == "users"
            is_shared = self._fair_among != "jobs"
            self._known[group, user] = (
                membership.joined(self.outline, "" if by_user else group, user) if is_shared else None
            )
        return self._known[group, user]

    def has_limit(self, team: str | None) -> bool:
        """Whether it has one, or a team above it has."""
        entry = None if team is None else self.outline.entries[team]
        return entry is not None and (entry.settings.get("limit", {}) != {} or self.has_limit(entry.parent))

    def share_a_limit(self, team: str | None, other: str | None) -> bool:
        """Whether a team with a limit has both in it."""
        if team is None or other is None:
            return False
        entry = self.outline.entries[team]
        has_both = entry.settings.get("limit", {}) != {} and (team == other or self.outline.is_below(other, team))
        return has_both or self.share_a_limit(entry.parent, other)

    def tree(self) -> Tree | None:
        """With all whose jobs have been seen. It is the same object until there are more."""
        if self._fair_among != "jobs" and self._teams_in_tree != len(self.outline.entries):
            self._tree, self._teams_in_tree = self.outline.tree(self._gpu_types), len(self.outline.entries)
            self._widest = self._tree.widest(self._tree.limit)
            self._narrowest = float(self._widest.min(initial=np.inf))
        return self._tree

    def fits_limits(self, needs: Needs, team: str | None, fitting: Sequence[bool]) -> bool:
        """Whether the limits of its team and those above could ever hold it, on one of the `fitting` GPU types."""
        if not (tree := self.tree()) or needs.workers <= self._narrowest:
            return True
        return _can_run(needs, fitting, self._widest[tree.group_of[team]] >= needs.workers)

    def at_limits(self, mirror: Mirror) -> list[str]:
        """The jobs that wait under the last plan, and for which a limit has no room on a GPU type that they use."""
        if not (tree := self.tree()) or self._narrowest == np.inf:
            return []
        jobs, seats, held = mirror.snapshot.jobs, mirror.seats, np.zeros(tree.limit.shape)
        for job_id, where in seats.items():
            column = self._gpu_types.index(mirror.cluster.servers[where[0]].gpu_type)
            held[tree.group_of[jobs[job_id][1].team], [column, -1]] += len(where)
        widest = tree.widest(np.floor(tree.limit) - tree.sums(held))
        least = widest.min(axis=1).tolist()
        return [
            job_id
            for job_id, (needs, terms) in jobs.items()
            if job_id not in seats
            and least[node := tree.group_of[terms.team]] < needs.workers
            and _can_run(needs, mirror.fitting(needs), widest[node] < needs.workers)
        ]


def _can_run(needs: Needs, fitting: Sequence[bool], among: Flags) -> bool:
    return bool(np.any(among & np.array(needs.throughputs, bool) & fitting))
