"""What an allocation may share out: the servers that take jobs, less what pinned jobs and other work hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from .._model.allocation import Allocation
from .._model.cluster import FIT_MARGIN, Pools, Servers, by_gpu_type, gpu_types_of
from .._model.problem import Problem
from .._model.teams.members import Belonging
from .._model.teams.tree import Tree
from .._support.jit import kernel, scalar
from .._support.types import FlagMatrix, Floats, Ints, Longs, Matrix, record
from .board import Board
from .records import NOBODY, NOWHERE
from .seats import is_barred
from .servers import workers_in
from .teams.belonging import belonging_of
from .teams.lines import first_in_turn

# Servers of one shape are told apart by which jobs may use them, unless that makes more pools than this.
_MOST_POOLS = 48

# The servers in order of their pools.
_ROOM = record(server=int, pool=int, pool_end=int, gpu_type=int, gpus=float, cores=float, memory=float)
_Rooms = Annotated[Any, _ROOM]


class Pooling:
    """Which servers an allocation treats as one."""

    def __init__(self, servers: Sequence[Servers], allowed: FlagMatrix | None = None) -> None:
        shapes = [(entry.gpu_type, entry.gpus, entry.cores, entry.memory) for entry in servers]
        numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
        pool_of = np.repeat([numbers[shape] for shape in shapes], [int(entry.count) for entry in servers])
        kinds = list(numbers)
        if allowed is not None and len(allowed):
            marks = np.vstack([pool_of, np.packbits(allowed, axis=0)])
            _, firsts, finer_of = np.unique(marks, axis=1, return_index=True, return_inverse=True)
            if len(firsts) <= max(_MOST_POOLS, len(kinds)):  # Number them by their first servers.
                kinds = [kinds[number] for number in pool_of[np.sort(firsts)]]
                pool_of = np.argsort(np.argsort(firsts))[finer_of.ravel()]
        counts = np.bincount(pool_of, minlength=len(kinds))
        pools = [Servers(kind[0], int(count), *kind[1:]) for kind, count in zip(kinds, counts, strict=True)]
        self.pools = Pools(pools, gpu_types_of(servers))

        self.rooms = np.zeros(len(pool_of), _ROOM)
        self.rooms["server"] = np.argsort(pool_of, kind="stable")
        self.rooms["pool"] = pool = pool_of[self.rooms["server"]]
        self.rooms["pool_end"], self.rooms["gpu_type"] = np.cumsum(counts)[pool], self.pools.gpu_type[pool]
        for field in ("gpus", "cores", "memory"):
            self.rooms[field] = np.array([getattr(entry, field) or np.inf for entry in pools])[pool]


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
    if_unpinned: "Offer | None" = None  # with teams: what there would be if every job could be preempted

    def problem(self) -> Problem:
        """Each pool is a path."""
        return self.pools.problem(
            self.throughputs, self.priorities, self.needs, self.fits, self.capacity, self.belonging
        )

    def fractions(self, allocation: Allocation) -> Matrix:
        """Jobs × GPU types: the fractions of time in an allocation of its `problem`."""
        return by_gpu_type(allocation, self.pools.gpu_type, self.throughputs.shape[1])

    def gpus(self) -> Floats:
        """By GPU type."""
        return self.pools.gpus(self.capacity, self.throughputs.shape[1])

    def speeds(self) -> Matrix:
        """The throughputs, but 0 on a type that cannot hold the job now."""
        return self.throughputs * (self.fits @ (self.pools.gpu_type[:, None] == range(self.throughputs.shape[1])))


def offer_of(board: Board, pooling: Pooling, tree: Tree | None = None) -> Offer:
    """What there is now. If jobs that cannot be preempted shut a job out, this reserves servers for it."""
    clock, active = board.clock[0], _present(board)
    is_pinned = board.jobs["is_pinned"][active]
    if clock["reserver"] != NOBODY:  # A reservation lapses when too few of its servers take jobs.
        fits = _survey_of(board, pooling, board.clock["reserver"].copy(), less_pinned=False)[1]
        if not fits[0, (pooling.pools.gpu_type == clock["reserved_type"]) | (clock["reserved_type"] == NOWHERE)].any():
            clock["reserver"], clock["reserved_type"] = NOBODY, NOWHERE
    offer = _offer_to(board, pooling, tree, active[~is_pinned], active[is_pinned])
    if not is_pinned.any():
        return offer
    if _reserve(board, pooling, offer):
        offer = _offer_to(board, pooling, tree, offer.jobs, active[is_pinned])
    return replace(offer, if_unpinned=offer_if_unpinned(board, pooling, tree)) if tree else offer


def offer_if_unpinned(board: Board, pooling: Pooling, tree: Tree | None) -> Offer:
    """What there would be if every job could be preempted."""
    return _offer_to(board, pooling, tree, _present(board), board.active[:0])


def _present(board: Board) -> Longs:
    clock = board.clock[0]
    active = board.active[: clock["active"]]
    return active if len(active) == clock["present"] else active[board.jobs["is_present"][active]]


def _offer_to(board: Board, pooling: Pooling, tree: Tree | None, jobs: Longs, pinned: Longs) -> Offer:
    needs, fits, capacity = _survey_of(board, pooling, jobs, less_pinned=len(pinned) > 0)
    throughputs, priorities = board.throughput.take(jobs, axis=0), board.jobs["priority"][jobs]
    belonging = belonging_of(board, tree, jobs, pinned) if tree else None
    return Offer(jobs, throughputs, priorities, needs, fits, capacity, pooling.pools, belonging)


def _reserve(board: Board, pooling: Pooling, offer: Offer) -> bool:
    """Keep what a job needs that is shut out by jobs that cannot be preempted. Return whether anything new is kept.

    That is a GPU type if they hold the servers, and the room under its teams' limits if they hold that.
    """
    clock, types, belonging = board.clock[0], pooling.pools.gpu_type, offer.belonging
    lacks_servers = offer.fits.sum(axis=1) == 0
    is_shut_out = ~_within(board, offer.jobs, offer.fits, types, belonging, less_pinned=True).any(axis=1)
    if clock["reserver"] != NOBODY:
        is_shut_out &= offer.jobs == clock["reserver"]
    jobs, lacks_servers = offer.jobs[is_shut_out], lacks_servers[is_shut_out]
    fits = _survey_of(board, pooling, jobs, less_pinned=False)[1]
    fits = _within(board, jobs, fits, types, belonging, less_pinned=False)
    could = fits.any(axis=1)
    if belonging and clock["reserver"] == NOBODY:
        # A job that any one GPU will do for gets that in its team's turn. Of the others, the neediest team's is first.
        could &= (board.jobs["workers"][jobs] > 1) | (lacks_servers & offer.capacity[:, 0].any())
        could &= jobs == first_in_turn(board, jobs[could])
        board.teams["is_reserved"] = False
    if not could.any():
        return False
    row, before = could.argmax(), (clock["reserved_type"], board.teams["is_reserved"].sum())
    number = clock["reserver"] = jobs[row]
    if lacks_servers[row] and clock["reserved_type"] == NOWHERE:
        clock["reserved_type"] = _soonest_free(board, number, types[fits[row]], offer.gpus())
    if belonging:
        nodes = belonging.tree.above(board.jobs["team"][number])
        room = belonging.room[nodes][:, [*types[fits[row]], -1]]
        board.teams["is_reserved"][nodes] |= room.min(axis=1) < board.jobs["workers"][number]
    return before != (clock["reserved_type"], board.teams["is_reserved"].sum())


def _soonest_free(board: Board, number: int, types: Ints, unpinned: Floats) -> int:
    """Of these GPU types, the one on which the least part of the jobs must end first; of equals, the job's fastest.

    Nobody knows when they will end, but to wait for the last of many takes far longer than to wait for half of them.
    """
    lacking, pinned = board.jobs["workers"][number] - unpinned[types], (board.gpu_types["gpus"] - unpinned)[types]
    return int(types[np.lexsort((-board.speed[number, types], np.maximum(lacking, 0) / np.maximum(pinned, 1)))[0]])


def _within(
    board: Board, jobs: Longs, fits: FlagMatrix, types: Ints, belonging: Belonging | None, less_pinned: bool
) -> FlagMatrix:
    """`fits`, less the pools on which the limits of a job's teams have no room for it."""
    if not belonging:
        return fits
    widest = belonging.tree.widest(belonging.room if less_pinned else belonging.tree.limit)[board.jobs["team"][jobs]]
    return fits & (board.jobs["workers"][jobs][:, None] <= widest[:, types])


def _survey_of(board: Board, pooling: Pooling, jobs: Longs, less_pinned: bool) -> tuple[Matrix, FlagMatrix, Matrix]:
    """The `needs`, `fits` and `capacity` of an `Offer`."""
    pools, rooms = len(pooling.pools.gpu_type), np.empty(len(pooling.rooms), _ROOM)
    needs, fits, capacity = np.empty((len(jobs), 3)), np.zeros((len(jobs), pools), bool), np.zeros((pools, 3))
    held, seats = np.zeros((len(board.servers), 3)), np.empty(len(board.gpu_types), np.int64)
    _survey(board, jobs, less_pinned, pooling.rooms, rooms, held, seats, needs, fits, capacity)
    return needs, fits, capacity


@kernel
def _survey(
    board: Board,
    jobs: Longs,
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
    _fit(board, jobs, less_pinned, whole, rooms, seats, needs, fits)


@scalar
def _subtract(board: Board, less_pinned: bool, held: Matrix, whole: _Rooms, rooms: _Rooms, capacity: Matrix) -> None:
    """Set `rooms` to what is on offer of the `whole` servers, and add that up by pool. `held` must be zeroed."""
    for at in range(board.clock[0].active if less_pinned else 0):
        job = board.jobs[board.active[at]]
        for worker in range(job.workers if job.is_pinned else 0):
            taken = held[board.seats[job.first_seat + worker]]
            taken[0], taken[1], taken[2] = taken[0] + 1, taken[1] + job.cores, taken[2] + job.memory
    for at in range(len(rooms)):
        rooms[at] = whole[at]
        room, server = rooms[at], board.servers[whole[at].server]
        room.gpus = max(server.usable_gpus - held[room.server, 0], 0.0)
        room.cores = max(room.cores - server.others_cores - held[room.server, 1], 0.0)
        room.memory = max(room.memory - server.others_memory - held[room.server, 2], 0.0)
        if room.gpus:  # Without a GPU, a server's cores and memory are of no use.
            total = capacity[room.pool]
            total[0], total[1], total[2] = total[0] + room.gpus, total[1] + room.cores, total[2] + room.memory


@scalar
def _fit(
    board: Board,
    jobs: Longs,
    less_reserved: bool,
    whole: _Rooms,
    rooms: _Rooms,
    seats: Longs,
    needs: Matrix,
    fits: FlagMatrix,
) -> None:
    """`seats` is room to count in: how many of a job's workers each GPU type can hold, up to all of them."""
    for row in range(len(jobs)):
        job, start = board.jobs[jobs[row]], 0
        needs[row, 0], needs[row, 1], needs[row, 2] = job.workers, job.workers * job.cores, job.workers * job.memory
        for gpu_type in range(len(seats)):
            seats[gpu_type] = 0
        while start < len(rooms):
            first = whole[start]
            may_fit = job.cores <= first.cores * FIT_MARGIN and job.memory <= first.memory * FIT_MARGIN
            if may_fit and board.speed[jobs[row], first.gpu_type]:
                for at in range(start, first.pool_end):
                    room = rooms[at]
                    workers = workers_in(job, room.gpus, room.cores * FIT_MARGIN, room.memory * FIT_MARGIN)
                    is_reserved = less_reserved and is_barred(board, job, room.server)
                    if workers and board.allowed[job.allowed, room.server] and not is_reserved:
                        fits[row, room.pool] = True
                        seats[room.gpu_type] += workers
                        if seats[room.gpu_type] >= job.workers:
                            break
            start = first.pool_end
        start = 0
        while start < len(rooms):
            fits[row, rooms[start].pool] &= seats[rooms[start].gpu_type] >= job.workers
            start = rooms[start].pool_end
