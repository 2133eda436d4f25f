"""Among whom a cluster is shared, if not among jobs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soroush_cs._config.teams.outline import Tree
from soroush_cs._support.checks import show
from soroush_cs._support.types import Flags, Floats, Longs
from soroush_cs._support.words import counted

_MOST_CHARTED = 12


@dataclass(frozen=True)
class Sharing:
    """A tree of teams, in which users are teams too, and each job's place in it."""

    fair_among: str  # "users" or "teams"
    tree: Tree
    team_of: NDArray[Any]  # by job: a name, or None
    group: Longs  # by job: its node
    users: frozenset[str]  # the teams that stand for one user each

    def totals(self, by_job: Floats, jobs: Any = slice(None)) -> Floats:
        """By node: the sum over those of the `jobs` that are in it or below it."""
        return self.tree.sums(np.bincount(self.group[jobs], by_job, len(self.tree.names)).astype(np.float64))

    def charted(self, gpu_hours: Floats) -> Longs:
        """The nodes that a report draws, in the order of the tree: the teams with most work, or else such users."""
        work, names = self.totals(gpu_hours), self.tree.names
        nodes = [node for node in np.argsort(-work, kind="stable").tolist() if names[node] and work[node] > 0]
        nodes = [node for node in nodes if names[node] not in self.users] or nodes
        return np.sort(np.array(nodes[:_MOST_CHARTED], np.int64))

    def why_too_wide(self, job: int, workers: float, usable: Flags) -> str | None:
        """Says so if limits keep the job off all of the `usable` GPU types."""
        tree, nodes = self.tree, self.tree.above(int(self.group[job]))
        widest = np.minimum(tree.limit[nodes, :-1], tree.limit[nodes, -1:])[:, usable]
        if not usable.any() or (widest.min(axis=0) >= workers).any():
            return None
        row = int(widest[:, widest.min(axis=0).argmax()].argmin())
        team, most = show(tree.names[nodes[row]]), widest.min(axis=0).max()
        return f"it needs {counted(int(workers), 'GPU')}, and the limit of team {team} is {most:,.0f}"

    def in_words(self) -> str:
        """One sentence."""
        teams, users = counted(len(self.tree.teams.names) - len(self.users), "team"), counted(len(self.users), "user")
        if len(self.users) == len(self.tree.teams.names):
            return f"The cluster is shared among {users}, and then among each one's jobs."
        within = f"then among the {users} within them, " if self.users else ""
        return f"The cluster is shared among {teams}, {within}and then among their jobs."
