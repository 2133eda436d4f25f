"""Copies of a board for other jobs, servers, teams or rules. A board's arrays have a fixed size."""

from collections.abc import Sequence

import numpy as np

from .._model.servers import Servers, gpu_types_of
from .._model.site.rules import Rules
from .._model.site.terms import Site
from .._model.teams.tree import Tree
from .._support.types import Longs
from .board import Board, Settings, index_servers, job_arrays, mark_zones, new_board, revive_teams, site_arrays
from .records import (
    BALANCE_HISTORY,
    GPU_TYPE_FLEXIBLE,
    GPU_TYPE_HISTORY,
    GPU_TYPE_IN_QUEUE,
    NOBODY,
    RESTING,
    TEAM_ACCOUNT,
    TEAM_ESTIMATES,
    TEAM_HISTORY,
)

_BY_JOB_AND_TYPE = ("throughput", "speed", "fraction")


def compacted(old: Board, kept: Longs, spare_jobs: int = 0, spare_workers: int = 0) -> Board:
    """With only these jobs, numbered from 0, and with as much room again. Its other arrays are copies too."""
    count, workers = len(kept), np.maximum(old.jobs["workers"][kept], old.jobs["most_workers"][kept])
    room = job_arrays(2 * count + spare_jobs + 64, 2 * int(workers.sum() + spare_workers) + 256, len(old.gpu_types))
    room["endings"] = np.concatenate([old.endings[: old.clock["endings"][0]], room["endings"]])
    new = Board(**{field: room[field] if field in room else getattr(old, field).copy() for field in Board._fields})
    for field in ("jobs", *_BY_JOB_AND_TYPE):
        getattr(new, field)[:count] = getattr(old, field)[kept]
    jobs, clock = new.jobs[:count], new.clock[0]
    new.seats[: workers.sum()] = old.seats[spans(jobs["first_seat"], workers)]
    jobs["number"], jobs["first_seat"] = np.arange(count), np.cumsum(workers) - workers
    clock["admitted"], clock["seats_used"], clock["is_listed"], clock["awake"] = count, workers.sum(), False, 0

    renumbered = np.full(len(old.jobs) + 1, NOBODY)  # The last is for NOBODY.
    renumbered[kept] = np.arange(count)
    jobs["gave_way_to"] = renumbered[jobs["gave_way_to"]]
    clock["first_newcomer"] = np.searchsorted(kept, clock["first_newcomer"])
    for field in ("overdue", "ranked"):
        clock[field] = np.count_nonzero(renumbered[old.queue[: clock[field]]] != NOBODY)
    for field, length in (("active", "active"), ("touched", "touched"), ("queue", "queued")):
        listed = renumbered[getattr(old, field)[: clock[length]]]
        clock[length] = np.count_nonzero(listed != NOBODY)
        getattr(new, field)[: clock[length]] = listed[listed != NOBODY]
    rows = np.unique(np.append(jobs["allowed"], 0))
    jobs["allowed"] = np.searchsorted(rows, jobs["allowed"])
    return new._replace(allowed=old.allowed[rows])


def with_servers(old: Board, servers: Sequence[Servers]) -> Board:
    """`servers` begins with those that it has. Its jobs must be described again, and may use any server until then."""
    new = new_board(servers, Settings(), Site(gpu_types_of(servers), Rules(), None), 0, 0)
    known, types, siblings = len(old.servers), len(old.gpu_types), new.servers["sibling"].copy()
    new.servers[:known], new.open_servers[:] = old.servers, [*old.open_servers, *range(known, len(new.servers))]
    new.servers["sibling"], new.servers["reserver"], new.servers["reserved_for"] = siblings, NOBODY, np.inf
    new.servers["wanted_by"] = old.clock["wide_jobs"] = old.clock["unpreemptible"] = 0
    old.clock["has_prices"] = False
    for field in (*GPU_TYPE_HISTORY, *GPU_TYPE_IN_QUEUE, *GPU_TYPE_FLEXIBLE, *RESTING):
        new.gpu_types[field][:types] = old.gpu_types[field]
    index_servers(new)
    wider = {name: np.pad(getattr(old, name), [(0, 0), (0, len(new.gpu_types) - types)]) for name in _BY_JOB_AND_TYPE}
    taken = {field: getattr(new, field) for field in ("servers", "gpu_types", "open_servers", "allowed")}
    board = old._replace(**taken, **wider)
    mark_zones(board, servers)
    return board


def with_site(old: Board, old_site: Site, site: Site) -> Board:
    """A team that is in both trees keeps its account. The jobs must be described again."""
    new, before, tree = old._replace(**site_arrays(site)), old_site.tree, site.tree
    if before and tree:
        places = {key: node for node, key in enumerate(_keys(before))}
        nodes, olds = np.array([(node, places[key]) for node, key in enumerate(_keys(tree)) if key in places]).T
        for field in (*TEAM_ACCOUNT, *TEAM_HISTORY, *TEAM_ESTIMATES):
            new.teams[field][nodes] = old.teams[field][olds]
        for rank in set(site.ranks) & set(old_site.ranks):
            first, old_first = site.ranks.index(rank) * len(new.teams), old_site.ranks.index(rank) * len(old.teams)
            for field in BALANCE_HISTORY:
                new.balances[field][first + nodes] = old.balances[field][old_first + olds]
        new.teams["weight"][nodes] *= tree.weight[nodes] / before.weight[olds]
        # A quota by GPU type has a worth only from an allocation, so its old one stands until the next.
        new.teams["quota"] = np.where(tree.quota_by_type.any(axis=1), new.teams["quota"], tree.quota)
    new.clock["rests_until"] = 0
    if before or tree or site.has_rules:
        new.clock["usual_level"] = 0
    new.jobs["standing"] = new.jobs["team_urgency"] = 0  # Without teams, nothing writes them.
    revive_teams(new)
    return new


def _keys(tree: Tree) -> list[tuple[str | None, int]]:
    """What tells a node in one tree and in the next. A nameless node goes by its parent."""
    return [
        (name, 0) if name or parent < 0 else (tree.names[parent], 1)
        for name, parent in zip(tree.names, tree.parent.tolist(), strict=True)
    ]


def spans(starts: Longs, lengths: Longs) -> Longs:
    """All indices from each start on, one span after another."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
