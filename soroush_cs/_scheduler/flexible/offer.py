"""An allocation with elastic jobs: what it is asked, and what its answer means for them."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._model.allocation import Allocation
from ..._model.elastic import joined, shares_of, useful
from ..._model.problem import Problem
from ..._model.site.terms import Site
from ..._model.teams.members import Belonging
from ..._model.teams.spec import Teams
from ..._model.teams.tree import Tree, tree_of
from ..._support.types import Cube, Floats, LongMatrix, Longs, Matrix
from ..board import Board
from ..offer import Demands, Offer, Pooling, offer_for, offer_to
from .tables import Tables

_GOLDEN = 0.6180339887498949  # Its multiples are spread evenly between whole numbers.


class _Used(NamedTuple):
    """The routes on which an allocation gives any time, in the order of their jobs."""

    job: Longs  # its place in the offer
    size: Longs
    gpu_type: Longs
    fraction: Floats
    speed: Floats


@dataclass(frozen=True, kw_only=True)
class ElasticOffer(Offer):
    """But for `jobs`, the fields of an `Offer` have a row for each size of each job."""

    owner: Longs  # by row: the job's place
    sizes: LongMatrix  # jobs × columns
    table: Cube  # jobs × columns × GPU types: throughputs

    def problem(self) -> Problem:
        belonging = self.belonging
        if not belonging:
            tree = _no_teams(self.throughputs.shape[1])
            belonging = Belonging.alone(tree, np.full(len(self.owner), tree.group_of[None]), self.gpus())
        apart = Offer.problem(replace(self, belonging=belonging))
        return joined(apart, self.owner, self.sizes, useful(self.table))

    def holdings(self, allocation: Allocation) -> Matrix:
        """Each size counts as a rigid job would, since that is how its team is charged for it."""
        assert self.belonging
        used, gpus = self._used(allocation), self.belonging.gpus
        mean_speed = (
            self.table[used.job, (self.sizes[used.job] == used.size[:, None]).argmax(axis=1)] @ gpus / gpus.sum()
        )
        held = used.fraction * used.size
        return np.stack([self._sums(used, held * used.speed / mean_speed), self._sums(used, held)], axis=1)

    def note_sizes(self, board: Board, allocation: Allocation | None) -> None:
        jobs = board.jobs
        is_open = jobs["preemptible"][self.jobs] & ~jobs["is_pinned"][self.jobs] & (jobs["most_workers"][self.jobs] > 0)
        values = self._allocated(allocation) if allocation else {}
        for field in ("allocated_speed", "allocated_share", "usual_size", "usual_type", "is_sized"):
            jobs[field][self.jobs[is_open]] = values[field][is_open] if values else 0
        board.gpu_types["sized_gpus"] = 0
        if allocation:
            used = self._used(allocation)
            gpus = used.fraction * used.size * (is_open & values["is_sized"])[used.job]
            board.gpu_types["sized_gpus"] = np.bincount(used.gpu_type, gpus, len(board.gpu_types))

    def _allocated(self, allocation: Allocation) -> dict[str, np.ndarray]:
        """The usual sizes of like jobs are drawn from their fractions, so that together they about fill their GPUs."""
        members, used = allocation.problem._members, self._used(allocation)
        assert members
        time, share = self._sums(used, used.fraction), shares_of(members.curves, allocation.levels * members.priority)
        drawn = np.cumsum(time) - time * (0.05 + 0.9 * (np.arange(len(time)) * _GOLDEN % 1))
        first, stop = (np.searchsorted(used.job, np.arange(len(time)), side) for side in ("left", "right"))
        route = np.where(first < stop, np.clip(np.searchsorted(np.cumsum(used.fraction), drawn), first, stop - 1), -1)
        return {
            "allocated_speed": self._sums(used, used.fraction * used.speed),
            "allocated_share": share,
            "usual_size": np.append(used.size, 0)[route],
            "usual_type": np.append(used.gpu_type, 0)[route],
            "is_sized": (time > 0.999) | (self._sums(used, used.fraction * used.size) > 0.999 * self.sizes[:, 0]),
        }

    def _used(self, allocation: Allocation) -> _Used:
        a, members, routes = (
            allocation.problem._arrays,
            allocation.problem._members,
            np.flatnonzero(allocation._rates > 1e-12),
        )
        assert members
        job, size = np.searchsorted(a.first, routes, "right") - 1, members.workers_by_route(a)[routes].astype(np.int64)
        gpu_type = self.pools.gpu_type[a.path[routes]].astype(np.int64)
        return _Used(job, size, gpu_type, allocation._rates[routes], a.utility[routes])

    def _sums(self, used: _Used, values: Floats) -> Floats:
        return np.bincount(used.job, values, len(self.jobs)).astype(np.float64)


@functools.cache
def _no_teams(gpu_types: int) -> Tree:
    return tree_of(Teams.from_dict({}), range(gpu_types))


def elastic_offer(tables: Tables, board: Board, pooling: Pooling, site: Site, jobs: Longs, pinned: Longs) -> Offer:
    """As `offer_to`."""
    is_rigid = board.jobs["most_workers"][jobs] == 0
    if is_rigid.all():
        return offer_to(board, pooling, site, jobs, pinned)
    sizes, table, fits, rigid = tables.sizes[jobs], tables.throughput[jobs], tables.fits[jobs], jobs[is_rigid]
    sizes[is_rigid] = table[is_rigid] = 0
    sizes[is_rigid, 0], table[is_rigid, 0] = board.jobs["workers"][rigid], board.throughput[rigid]
    fits[is_rigid, 0], (owner, column) = board.speed[rigid] > 0, np.nonzero(sizes)
    records, throughputs = board.jobs.take(jobs[owner]), useful(table)[owner, column]
    records["workers"] = sizes[owner, column]
    demands = Demands(records, throughputs * fits[owner, column], np.arange(len(owner)))
    rows = offer_for(board, pooling, site, jobs[owner], pinned, demands, throughputs)
    fields: dict[str, Any] = vars(rows) | {"jobs": jobs, "is_elastic": True}
    return ElasticOffer(**fields, owner=owner, sizes=sizes, table=table)
