"""A tree of teams as arrays, for one cluster's GPU types."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.checks import listing, show
from ..._support.errors import InputError
from ..._support.types import Flags, Floats, Longs, Matrix
from .spec import ALL, ByType, Team, Teams

_ROOT = 0


@dataclass(frozen=True)
class Tree:
    """Each *node* is followed by all that are below it, and the first is the root.

    Jobs belong only to nodes with nothing below them, the *groups*. So the root, and each team that has teams below
    it, is followed by a nameless group for its own jobs. Limits have a column for each GPU type, and a last one for
    all types together.
    """

    teams: Teams
    gpu_types: tuple[str | int, ...]
    names: list[str | None]
    group_of: dict[str | None, int]  # by team, and None for the root: the node of its own jobs
    parent: Longs  # -1 for the root
    end: Longs  # `node:end[node]` are the node and all below it
    depth: Longs
    layers: list[Longs]  # the nodes of each depth, from 1 on
    weight: Floats
    quota: Floats  # 0 where it is by type
    quota_by_type: Matrix  # nodes × GPU types
    limit: Matrix  # infinite for none
    is_fifo: Flags  # only a group can be

    def sums(self, by_node: Floats) -> Floats:
        """For each node, the sum of its own value and of all below it. The values may have columns."""
        from . import walks

        sums = np.array(by_node, np.float64, order="C")
        walks.add_up(self.parent, sums.reshape(len(sums), -1))
        return sums

    def widest(self, limit: Matrix) -> Matrix:
        """Nodes × GPU types: the most workers that a job there may have under these limits."""
        from . import walks

        walks.least_from_above(self.parent, limit, widest := np.empty((len(limit), limit.shape[1] - 1)))
        return widest

    def above(self, node: int) -> list[int]:
        """The node, its parent and so on, without the root."""
        nodes = []
        while node > _ROOT:
            nodes.append(node)
            node = int(self.parent[node])
        return nodes

    def overbooking(self, gpus: Floats) -> str | None:
        """Says so if the quotas add up to more than these GPUs, in all or of one type."""
        if not (self.quota.any() or self.quota_by_type.any()):
            return None
        own = np.column_stack([self.quota_by_type, self.quota + self.quota_by_type.sum(axis=1)])
        below = np.zeros(own.shape)
        for nodes in reversed(self.layers):  # A quota is a part of the one above it.
            np.add.at(below, self.parent[nodes], np.maximum(own[nodes], below[nodes]))
        kinds = [*(f"GPUs of the type {show(name)}" for name in self.gpu_types), "GPUs"]
        for kind, promised, there in zip(kinds, below[_ROOT], [*gpus, gpus.sum()], strict=True):
            if promised > there * (1 + 1e-9):
                return (
                    f"The teams' quotas add up to {promised:,.10g} {kind}, and the cluster has {there:,.10g}. "
                    "When too many teams are busy at once, each gets the same part of its quota."
                )
        return None

    def group(self, team: Any, job: str) -> int:
        """The node of a job of this team. `job` names it in the message."""
        if isinstance(team, str | None) and team in self.group_of:
            return self.group_of[team]
        raise InputError(f"{job}: its team {show(team)} is not in the tree; known: {listing(self.teams.names, 10)}")


def tree_of(teams: Teams, gpu_types: Sequence[str | int], ignores_other_types: bool = False) -> Tree:
    """Raises `InputError` if a quota or a limit names another GPU type, unless it `ignores_other_types`."""
    key = tuple(gpu_types), ignores_other_types
    if key not in teams._trees:
        if not ignores_other_types:
            check_gpu_types(teams, gpu_types)
        teams._trees[key] = _build(teams, tuple(gpu_types))
    return teams._trees[key]


def check_gpu_types(teams: Teams, gpu_types: Sequence[str | int], earlier: Teams | None = None) -> None:
    """Raises `InputError` if a quota or a limit names a type that is neither among these nor in the `earlier` tree.

    Types are compared as text, since JSON turns a column's number into that.
    """
    known = {ALL, *map(str, gpu_types), *(str(key) for _, _, key in (_named_types(earlier) if earlier else ()))}
    for team, setting, key in _named_types(teams):
        if str(key) not in known:
            raise InputError(
                f"team {show(team)}: {setting} names the GPU type {show(key)}, "
                f"but the cluster's are {listing(gpu_types)}"
            )


def _named_types(teams: Teams) -> Iterator[tuple[str, str, str | int]]:
    for team in teams._teams:
        for setting, counts in (("quota", team.quota), ("limit", team.limit)):
            yield from ((team.name, setting, key) for key in (counts if isinstance(counts, dict) else ()))


def _build(teams: Teams, gpu_types: tuple[str | int, ...]) -> Tree:
    has_teams = {team.parent for team in teams._teams}
    nameless = Team("", _ROOT, 1.0, 0.0, {}, False)
    nodes, node_of = [nameless._replace(parent=-1), nameless], {-1: _ROOT}  # Here a parent is a node.
    group_of: dict[str | None, int] = {None: 1}
    for place, team in enumerate(teams._teams):
        node_of[place] = len(nodes)
        nodes.append(team._replace(parent=node_of[team.parent], is_fifo=team.is_fifo and place not in has_teams))
        if place in has_teams:
            nodes.append(nameless._replace(parent=node_of[place], is_fifo=team.is_fifo))
        group_of[team.name] = len(nodes) - 1

    depth, end = [0] * len(nodes), list(range(1, len(nodes) + 1))
    quotas, limits = np.zeros((len(nodes), len(gpu_types))), np.full((len(nodes), len(gpu_types) + 1), np.inf)
    for index, node in enumerate(nodes[1:], 1):
        depth[index] = depth[node.parent] + 1
        _fill_in(quotas[index], node.quota if isinstance(node.quota, dict) else {}, gpu_types)
        _fill_in(limits[index], node.limit, gpu_types)
    for index in range(len(nodes) - 1, 0, -1):
        end[nodes[index].parent] = max(end[nodes[index].parent], end[index])
    return Tree(
        teams=teams,
        gpu_types=gpu_types,
        names=[node.name or None for node in nodes],
        group_of=group_of,
        parent=np.array([node.parent for node in nodes], np.int64),
        end=np.array(end, np.int64),
        depth=np.array(depth, np.int64),
        layers=[np.flatnonzero(np.equal(depth, own)) for own in range(1, max(depth) + 1)],
        weight=np.array([node.weight for node in nodes]),
        quota=np.array([0.0 if isinstance(node.quota, dict) else node.quota for node in nodes]),
        quota_by_type=quotas,
        limit=limits,
        is_fifo=np.array([node.is_fifo for node in nodes]),
    )


def _fill_in(row: Floats, counts: ByType, gpu_types: tuple[str | int, ...]) -> None:
    columns = [*map(str, gpu_types), ALL]
    for key, count in counts.items():
        if str(key) in columns:
            row[-1 if key == ALL else columns.index(str(key))] = count


def warn_if_overbooked(tree: Tree, gpus: Floats, callers_up: int) -> None:
    """The warning names the line that is so many calls above the caller."""
    if message := tree.overbooking(gpus):
        warnings.warn(message, stacklevel=2 + callers_up)
