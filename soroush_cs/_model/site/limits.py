"""All limits on what jobs may hold: those of teams, and the caps of QOS, which cut across the tree of teams."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.checks import show
from ..._support.types import Flags, Floats, Longs, Matrix
from ..teams.tree import Tree

NO_LINK = 0


class Limit(NamedTuple):
    """On some jobs together."""

    name: str  # such as "limit of team 'lab'"
    most: tuple[float, ...]  # for each GPU type, and last for all together. It is infinite for none
    counts_jobs: bool = False  # and not their GPUs
    team: int = 0  # its node in the tree. For a cap this is the root


class Table(NamedTuple):
    """`Limits` as arrays. The first three are by link, and the next three by row."""

    row: Longs
    next: Longs
    order: Longs  # as in `Caps`
    most: Matrix
    counts_jobs: Flags
    is_cap: Flags
    caps: Longs  # their rows, by name


class Limits:
    """Each has a *row*. The limits on one job are a chain of *links*, the narrowest first.

    Attributes:
        rows: The teams' come first. A cap gets its row when the first job comes under it.
        links: Each has a row and the next link. The first is NO_LINK, which ends every chain.
        widest: By link and GPU type: the most workers that a job may have whose chain begins there.
    """

    def __init__(self, tree: Tree | None, gpu_types: int) -> None:
        self.rows: list[Limit] = []
        self.links: list[tuple[int, int]] = [(-1, NO_LINK)]
        self.widest: list[Floats] = [np.full(gpu_types, np.inf)]
        self._row_of: dict[Limit, int] = {}
        self._link_of: dict[tuple[int, int], int] = {}
        self._of_team = [NO_LINK]
        for node in range(1, len(tree.parent)) if tree else ():
            assert tree
            link, most = self._of_team[tree.parent[node]], tuple(np.floor(tree.limit[node]).tolist())
            if min(most) < np.inf:
                link = self._linked(Limit(f"limit of team {show(tree.names[node])}", most, team=node), link)
            self._of_team.append(link)
        self._table: Table | None = None

    def chain(self, team: int, caps: Sequence[Limit]) -> int:
        """The first link for a job in this node of the tree, under these caps."""
        link = self._of_team[team]
        for cap in reversed(caps):
            link = self._linked(cap, link)
        return link

    def rows_from(self, link: int) -> list[int]:
        """Those of one chain."""
        rows = []
        while link != NO_LINK:
            row, link = self.links[link]
            rows.append(row)
        return rows

    def table(self) -> Table:
        """It is made anew only when there are new links."""
        if not self._table or len(self._table.row) != len(self.links):
            self._table = self._tabled()
        return self._table

    def _tabled(self) -> Table:
        """Its orders do not depend on which jobs have come before."""
        caps = sorted((row for row, limit in enumerate(self.rows) if not limit.team), key=self.rows.__getitem__)
        place = {row: at for at, row in enumerate(caps)}
        widest_first = [
            [place[row] for row in self.rows_from(link) if row in place][::-1] for link in range(len(self.links))
        ]
        orders = {chain: at for at, chain in enumerate(sorted(set(map(tuple, widest_first))))}
        return Table(
            row=np.array([row for row, _ in self.links], np.int64),
            next=np.array([link for _, link in self.links], np.int64),
            order=np.array([orders[tuple(chain)] for chain in widest_first], np.int64),
            most=np.array([limit.most for limit in self.rows]).reshape(len(self.rows), len(self.widest[0]) + 1),
            counts_jobs=np.array([limit.counts_jobs for limit in self.rows], bool),
            is_cap=np.array([not limit.team for limit in self.rows], bool),
            caps=np.array(caps, np.int64),
        )

    def _linked(self, limit: Limit, after: int) -> int:
        if (row := self._row_of.setdefault(limit, len(self.rows))) == len(self.rows):
            self.rows.append(limit)
        if (link := self._link_of.setdefault((row, after), len(self.links))) == len(self.links):
            self.links.append((row, after))
            self.widest.append(np.minimum(self.widest[after], widest_under(limit, np.array(limit.most))))
        return link


def widest_under(limit: Limit, room: Floats) -> Floats:
    """By GPU type: the most workers that one more job may have, if the limit has this room left."""
    least = np.minimum(room[:-1], room[-1])
    return np.where(least >= 1, np.inf, 0.0) if limit.counts_jobs else least
