"""All limits on what jobs may hold: those of teams, and the caps of QOS, which cut across the tree of teams."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.checks import show
from ..._support.types import Floats, Longs, Matrix
from ..teams.tree import Tree

NO_LINK = 0


class Limit(NamedTuple):
    """On some jobs together."""

    name: str  # such as "limit of team 'lab'"
    most: tuple[float, ...]  # for each GPU type, and last for all together. It is infinite for none
    counts_jobs: bool = False  # and not their GPUs
    team: int = 0  # its node in the tree. For a cap this is the root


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

    def most(self) -> Matrix:
        """Rows × (GPU types, all together)."""
        return np.array([limit.most for limit in self.rows]).reshape(len(self.rows), len(self.widest[0]) + 1)

    def under_caps(self, links: Longs) -> dict[int, Longs]:
        """By the row of each cap that any of these chains has: their places."""
        order, places = np.argsort(links, kind="stable"), dict[int, list[Longs]]()
        distinct, starts = np.unique(links[order], return_index=True)
        for link, own in zip(distinct.tolist(), np.split(order, starts[1:]), strict=False):
            for row in (row for row in self.rows_from(link) if not self.rows[row].team):
                places.setdefault(row, []).append(own)
        # In an order that does not depend on which jobs have come before.
        return {row: np.sort(np.concatenate(places[row])) for row in sorted(places, key=self.rows.__getitem__)}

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


def round_down(room: Floats, widths: list[int]) -> None:
    """Lower one limit to the most that jobs of these widths can fill: 4-GPU jobs never hold more than 4 of 6.

    Jobs that were promised more would make up for it on faster GPUs, which are others' shares.
    """
    columns = np.flatnonzero(room < sum(widths))
    most, sums = int(room[columns].max(initial=0)), 1  # Bit n of `sums` says that some jobs hold n GPUs.
    up_to_most = (2 << most) - 1
    for width in widths if most else ():
        sums = (sums | sums << width) & up_to_most
    for column in columns:
        room[column] = (sums & (2 << int(room[column])) - 1).bit_length() - 1
