"""What an allocation may share out: the servers that take jobs, less what pinned jobs and other work hold."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from .._model.allocation import Allocation
from .._model.cluster import FIT_MARGIN, Pools, by_gpu_type
from .._model.problem import Problem
from .._model.servers import Servers, gpu_types_of, shape_of
from .._model.site.standing import Standing
from .._model.site.terms import Site
from .._model.teams.members import Belonging
from .._solve.allocate import load_for_teams
from .._support.jit import kernel, scalar
from .._support.types import FlagMatrix, Floats, Longs, Matrix, record
from .board import Board
from .due import is_plan_due
from .records import JOB
from .servers import count_held_back, workers_in

# Servers of one shape are told apart by which jobs may use them. With more pools than this, `exact` would need LPs.
_MOST_POOLS = 300
_FEW_ROUTES = 2**15  # Beyond so many pairs of a job and a pool, servers are told apart only where that matters.
_LITTLE = 0.05

# The servers in order of their pools.
_ROOM = record(server=int, pool=int, pool_end=int, gpu_type=int, gpus=float, cores=float, memory=float)
_Rooms = Annotated[Any, _ROOM]


class Pooling:
    """Which servers an allocation treats as one. Of the sets of `allowed` servers, the first matter most.

    Args:
        demands: By set: the workers of its jobs.
        few: So many pools cost next to nothing.

    Attributes:
        is_exact: Each set is made of whole pools, and would be whatever the demands.
    """

    def __init__(
        self, servers: Sequence[Servers], allowed: FlagMatrix | None = None, demands: Sequence[float] = (), few: int = 0
    ) -> None:
        shapes = list(map(shape_of, servers))
        numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
        pool_of = np.repeat([numbers[shape] for shape in shapes], [int(entry.count) for entry in servers])
        kinds = list(numbers)
        self.is_exact = True
        if allowed is not None and len(allowed):
            is_shared = np.array([bool(kind.node_label) for kind in kinds])[pool_of]  # Those pools must stay whole.
            gpus, most = np.array([kind.gpus for kind in kinds])[pool_of], max(_MOST_POOLS, len(kinds))
            finer_of, self.is_exact = _split(pool_of, gpus, allowed & ~is_shared, demands, few, most)
            firsts = np.unique(finer_of, return_index=True)[1]  # They are numbered by their first servers.
            kinds, pool_of = (
                [kinds[number] for number in pool_of[np.sort(firsts)]],
                np.argsort(np.argsort(firsts))[finer_of],
            )
        counts = np.bincount(pool_of, minlength=len(kinds))
        pools = [replace(kind, count=int(count)) for kind, count in zip(kinds, counts, strict=True)]
        self.pools = Pools(pools, gpu_types_of(servers))

        self.rooms = np.zeros(len(pool_of), _ROOM)
        self.rooms["server"] = np.argsort(pool_of, kind="stable")
        self.rooms["pool"] = pool = pool_of[self.rooms["server"]]
        self.rooms["pool_end"], self.rooms["gpu_type"] = np.cumsum(counts)[pool], self.pools.gpu_type[pool]
        for field in ("gpus", "cores", "memory"):
            self.rooms[field] = np.array([getattr(entry, field) or np.inf for entry in pools])[pool]


def few_pools(jobs: int) -> int:
    """For a `Pooling`. It changes only when the jobs double or halve."""
    return _FEW_ROUTES >> jobs.bit_length()


def _split(
    pool_of: Longs, gpus: Longs, sets: FlagMatrix, demands: Sequence[float], few: int, most: int
) -> tuple[Longs, bool]:
    """Each server's pool once they are split by the sets that are worth it, and whether that `is_exact`.

    A set is not, if its jobs could all run at once in its part of each pool: beside those of other such sets, or else
    because that is nearly all of the pool.
    """
    pool_of = np.unique(pool_of, return_inverse=True)[1]  # A shape may have no servers.
    count, is_exact, asked = pool_of.max() + 1, True, np.zeros(len(pool_of))  # the part of each server, by such sets
    for own, demand in zip(sets, demands, strict=True):
        parts = np.bincount(2 * pool_of + own, gpus, minlength=2 * count)
        if (after := np.count_nonzero(parts)) == count:
            continue
        is_exact &= bool(after <= min(few, most))
        cut = own & (parts[2 * pool_of] > 0)  # its servers in the pools that it would split
        inside, outside = parts[2 * pool_of[cut] + 1], parts[2 * pool_of[cut]]
        if after > few and (asked[cut] + demand / inside).max() <= 1:
            asked[cut] += demand / inside
        elif after <= most and (after <= few or demand > inside.min() or (outside > _LITTLE * inside).any()):
            pool_of, count = (np.cumsum(parts > 0) - 1)[2 * pool_of + own], after
    return pool_of, is_exact


@dataclass(frozen=True)
class Offer:
    """The jobs that an allocation is for, and what there is for them."""

    jobs: Longs  # their numbers on the board
    throughputs: Matrix
    priorities: Floats
    needs: Matrix  # jobs × (GPUs, cores, memory), for all workers together
    fits: FlagMatrix  # jobs × pools: it may have workers there, and the pool's type can hold them all
    capacity: Matrix  # pools × (GPUs, cores, memory)
    pools: Pools
    belonging: Belonging | None
    standing: Standing | None  # if the site has tiers or caps
    if_unpinned: "Offer | None" = None  # with teams: what there would be if every job could be preempted
    keeps_plans: bool = False  # That is not needed yet.
    is_elastic: bool = False  # Only `exact` can answer it then.

    def problem(self) -> Problem:
        """Each pool is a path."""
        return self.pools.problem(
            self.throughputs, self.priorities, self.needs, self.fits, self.capacity, self.belonging, self.standing
        )

    def fractions(self, allocation: Allocation) -> Matrix:
        """Jobs × GPU types: the fractions of time in an allocation of its `problem`."""
        return by_gpu_type(allocation, self.pools.gpu_type, self.throughputs.shape[1])

    def holdings(self, allocation: Allocation) -> Matrix:
        """Jobs × (average GPUs, real GPUs), where the fractions do not tell that. Otherwise it has no rows."""
        return np.zeros((0, 2))

    def note_sizes(self, board: Board, allocation: Allocation | None) -> None:
        """Write down all that the fractions by GPU type do not tell. Without an allocation, no job has a share."""
        board.gpu_types["sized_gpus"] = 0

    def gpus(self) -> Floats:
        """By GPU type."""
        return self.pools.gpus(self.capacity, self.throughputs.shape[1])

    def speeds(self) -> Matrix:
        """The throughputs, but 0 on a type that cannot hold the job now."""
        return self.throughputs * (self.fits @ (self.pools.gpu_type[:, None] == range(self.throughputs.shape[1])))


def load_parts(has_teams: bool, has_rules: bool) -> None:
    """Import what only such a site needs, so that it is compiled with the rest."""
    if has_teams or has_rules:
        load_for_teams()
    for name in [".teams.belonging", ".teams.plans"] * has_teams + [".standing", ".._model.site.caps"] * has_rules:
        importlib.import_module(name, __package__)


class Demands(NamedTuple):
    """What some jobs ask for: the `rows` of two arrays like the board's."""

    jobs: Annotated[Any, JOB]
    speed: Matrix
    rows: Longs


def offer_to(board: Board, pooling: Pooling, site: Site, jobs: Longs, pinned: Longs) -> Offer:
    """What the `pinned` jobs leave for these."""
    demands = Demands(board.jobs, board.speed, jobs)
    return offer_for(board, pooling, site, jobs, pinned, demands, board.throughput.take(jobs, axis=0))


def offer_for(
    board: Board, pooling: Pooling, site: Site, jobs: Longs, pinned: Longs, demands: Demands, throughputs: Matrix
) -> Offer:
    """The same, if the jobs ask for this. One may be listed several times."""
    pools, rooms = len(pooling.pools.gpu_type), np.empty(len(pooling.rooms), _ROOM)
    needs, fits, capacity = np.empty((len(jobs), 3)), np.zeros((len(jobs), pools), bool), np.zeros((pools, 3))
    held, seats = np.zeros((len(board.servers), 3)), np.empty(len(board.gpu_types), np.int64)
    _survey(board, demands, len(pinned) > 0, pooling.rooms, rooms, held, seats, needs, fits, capacity)
    priorities, belonging, standing = board.jobs["priority"][jobs], None, None
    if site.tree:
        from .teams.belonging import belonging_of  # See `load_parts`.

        belonging = belonging_of(board, site.tree, jobs, needs[:, 0].astype(np.int64), pinned)
    if site.has_rules:
        from .standing import standing_of

        standing = standing_of(board, site, jobs, pinned)
    return Offer(jobs, throughputs, priorities, needs, fits, capacity, pooling.pools, belonging, standing)


Maker = Callable[[Board, Pooling, Site, Longs, Longs], Offer]  # such as `offer_to`


def offer_of(board: Board, pooling: Pooling, site: Site, make: Maker = offer_to) -> Offer:
    """What there is now for the preemptible jobs. If there are none, it is what `offer_if_unpinned` gives."""
    clock, active = board.clock[0], present_jobs(board)
    if clock["unpreemptible"] == clock["present"]:
        return offer_if_unpinned(board, pooling, site, make)
    is_pinned = board.jobs["is_pinned"][active]
    takes_turns = board.jobs["preemptible"][active] & ~is_pinned
    offer = make(board, pooling, site, active[takes_turns], active[is_pinned])
    if not site.tree or takes_turns.all():
        return offer
    if clock["unpreemptible"] and not is_plan_due(board):
        return replace(offer, keeps_plans=True)
    return replace(offer, if_unpinned=offer_if_unpinned(board, pooling, site, make))


def offer_if_unpinned(board: Board, pooling: Pooling, site: Site, make: Maker = offer_to) -> Offer:
    """What there would be if every job could be preempted."""
    return make(board, pooling, site, present_jobs(board), board.active[:0])


def present_jobs(board: Board) -> Longs:
    """Their numbers, in order of arrival."""
    clock = board.clock[0]
    active = board.active[: clock["active"]]
    return active if len(active) == clock["present"] else active[board.jobs["is_present"][active]]


@kernel
def _survey(
    board: Board,
    demands: Demands,
    less_pinned: bool,
    whole: _Rooms,
    rooms: _Rooms,
    held: Matrix,
    seats: Longs,
    needs: Matrix,
    fits: FlagMatrix,
    capacity: Matrix,
) -> None:
    """Fill in the last three. `rooms`, `held` and `seats` are room to work in."""
    _subtract(board, less_pinned, held, whole, rooms, capacity)
    _fit(board, demands, whole, rooms, seats, needs, fits)


@scalar
def _subtract(board: Board, less_pinned: bool, held: Matrix, whole: _Rooms, rooms: _Rooms, capacity: Matrix) -> None:
    """Set `rooms` to what is on offer of the `whole` servers, and add that up by pool. `held` must be zeroed."""
    count_held_back(board, less_pinned, held)
    for at in range(len(rooms)):
        rooms[at] = whole[at]
        room, server = rooms[at], board.servers[whole[at].server]
        room.gpus = max(server.usable_gpus - held[room.server, 0], 0.0)
        room.cores = max(room.cores - held[room.server, 1], 0.0)
        room.memory = max(room.memory - held[room.server, 2], 0.0)
        if room.gpus:  # Without a GPU, a server's cores and memory are of no use.
            total = capacity[room.pool]
            total[0], total[1], total[2] = total[0] + room.gpus, total[1] + room.cores, total[2] + room.memory


@scalar
def _fit(
    board: Board,
    demands: Demands,
    whole: _Rooms,
    rooms: _Rooms,
    seats: Longs,
    needs: Matrix,
    fits: FlagMatrix,
) -> None:
    """`seats` is room to count in: how many of a job's workers each GPU type can hold, up to all of them."""
    for row in range(len(demands.rows)):
        job, start = demands.jobs[demands.rows[row]], 0
        needs[row, 0], needs[row, 1], needs[row, 2] = job.workers, job.workers * job.cores, job.workers * job.memory
        for gpu_type in range(len(seats)):
            seats[gpu_type] = 0
        while start < len(rooms):
            first = whole[start]
            may_fit = job.cores <= first.cores * FIT_MARGIN and job.memory <= first.memory * FIT_MARGIN
            if may_fit and demands.speed[demands.rows[row], first.gpu_type]:
                for at in range(start, first.pool_end):
                    room = rooms[at]
                    workers = workers_in(job, room.gpus, room.cores * FIT_MARGIN, room.memory * FIT_MARGIN)
                    if workers and board.allowed[job.allowed, room.server]:
                        fits[row, room.pool] = True
                        seats[room.gpu_type] += workers
                        if seats[room.gpu_type] >= job.workers:
                            break
            start = first.pool_end
        start = 0
        while start < len(rooms):
            fits[row, rooms[start].pool] &= seats[rooms[start].gpu_type] >= job.workers
            start = rooms[start].pool_end
