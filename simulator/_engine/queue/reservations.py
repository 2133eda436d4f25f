"""The reservations of EASY backfill. Each has some pools of one GPU type, and no pool has two."""

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._support.jit import inlined, scalar

from ..state import State
from .state import NONE, Queue


@scalar
def clear(s: State, q: Queue) -> None:
    """Before jobs are started: drop all reservations, and count each pool's idle GPUs."""
    q.counts[0].reservations = q.counts[0].reserved_pools = 0
    for index in range(len(q.pools)):
        pool = q.pools[index]
        pool.reservation, pool.idle = NONE, q.idle[pool.gpu_type]
        if len(q.pools) > len(q.idle):  # Otherwise each is a whole type.
            pool.idle = 0
            for server in range(pool.first_server, pool.first_server + pool.servers):
                pool.idle += max(replay.free_on(s.scheduler, server)[0], 0)


@inlined
def may_take(s: State, q: Queue, j: int, gpu_type: int) -> bool:
    """Whether the job runs on this type, and is not kept off it."""
    return s.speed[j, gpu_type] > 0 and not q.is_excluded[j, gpu_type]


@inlined
def may_use(q: Queue, j: int, pool: int, gpu_type: int) -> bool:
    """Whether the pool is of this type, and is allowed to the job."""
    return q.pools[pool].gpu_type == gpu_type and q.allowed[q.jobs[j].allowed, pool]


@inlined
def delays(q: Queue, pool: int, ends: float) -> bool:
    """Whether a job that ends then would still run when the pool's reservation starts."""
    return q.pools[pool].reservation != NONE and ends > q.reservations[q.pools[pool].reservation].starts


@scalar
def leaves_room(s: State, q: Queue, j: int, ends: float) -> bool:
    """Whether the reservations can do without the servers of a job just placed. If so, they have to from now on."""
    _change_spare(s, q, j, ends, -1)
    for index in range(q.counts[0].reservations):
        if q.reservations[index].spare_workers < 0:
            _change_spare(s, q, j, ends, 1)
            return False
    return True


@scalar
def _change_spare(s: State, q: Queue, j: int, ends: float, sign: int) -> None:
    for worker in range(q.jobs[j].workers):
        server = replay.server_of(s.scheduler, j, worker)
        if delays(q, q.pool_of[server], ends):
            reservation = q.reservations[q.pools[q.pool_of[server]].reservation]
            reservation.spare_workers += _change_room(s, q, j, server, sign, reservation.job)
            reservation.spare_gpus += sign


@inlined
def _change_room(s: State, q: Queue, j: int, server: int, sign: int, reserver: int) -> int:
    """Add one of job j's workers to `free_then`, or take it off. Return the change in room for the reserver's."""
    before = _room_then(s, q, server, reserver)
    q.free_then[server, 0] += sign
    q.free_then[server, 1] += sign * s.requests[j].cores
    q.free_then[server, 2] += sign * s.requests[j].memory
    return _room_then(s, q, server, reserver) - before


@inlined
def _room_then(s: State, q: Queue, server: int, j: int) -> int:
    gpus, cores, memory = q.free_then[server, 0], q.free_then[server, 1], q.free_then[server, 2]
    return replay.room_for(s.scheduler, j, gpus, cores, memory)


@inlined
def may_reserve(s: State, q: Queue, j: int) -> bool:
    """Whether none of the job's pools is reserved."""
    if q.counts[0].reserved_pools == len(q.pools):
        return False
    for index in range(len(q.pools)):
        pool = q.pools[index]
        if pool.reservation != NONE and may_take(s, q, j, pool.gpu_type) and q.allowed[q.jobs[j].allowed, index]:
            return False
    return True


@scalar
def reserve(s: State, q: Queue, j: int) -> None:
    """On the type where the job can start first. It gets none while a limit is full, or its servers are down."""
    counts, best = q.counts[0], NONE
    reservation = q.reservations[counts.reservations]
    for place in range(len(q.gpu_types)):
        gpu_type = q.gpu_types[place]
        if may_take(s, q, j, gpu_type) and replay.is_within_limits(s.scheduler, j, gpu_type):
            starts, room, gpus = _plan(s, q, j, gpu_type)
            if starts < (np.inf if best == NONE else reservation.starts):
                best, reservation.job, reservation.starts = gpu_type, j, starts
                reservation.spare_workers, reservation.spare_gpus = room - q.jobs[j].workers, gpus - q.jobs[j].workers
    for pool in range(len(q.pools)):
        if may_use(q, j, pool, best):
            q.pools[pool].reservation, counts.reserved_pools = counts.reservations, counts.reserved_pools + 1
    counts.reservations += best != NONE


@scalar
def _plan(s: State, q: Queue, j: int, gpu_type: int) -> tuple[float, int, int]:
    """Let this type's jobs end as planned until job j has room, and note what will be free.

    Return when that is, for how many of its workers there is room then, and how many GPUs are free.
    """
    room, gpus, workers, starts = 0, 0, q.jobs[j].workers, s.clock[0].now
    for index in range(len(q.pools)):
        pool = q.pools[index]
        gpus += pool.idle * may_use(q, j, index, gpu_type)
        for at in range(pool.first_server, pool.first_server + pool.servers * may_use(q, j, index, gpu_type)):
            q.free_then[at, 0], q.free_then[at, 1], q.free_then[at, 2] = replay.free_on(s.scheduler, at)
            room += _room_then(s, q, at, j)
    for are_preempted in (True, False):
        for at in range(q.counts[0].running if q.jobs[j].rank or not are_preempted else 0):
            run = q.runs[at]
            if room >= workers and run.planned_end > starts and not are_preempted:
                break
            if run.gpu_type == gpu_type and replay.yields_to(s.scheduler, run.job, j) == are_preempted:
                for worker in range(q.jobs[run.job].workers):
                    server = replay.server_of(s.scheduler, run.job, worker)
                    if may_use(q, j, q.pool_of[server], gpu_type):
                        room, gpus = room + _change_room(s, q, run.job, server, 1, j), gpus + 1
                        starts = starts if are_preempted else run.planned_end
    return starts if room >= workers else np.inf, room, gpus
