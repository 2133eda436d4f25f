"""Starts the jobs that can start now, with EASY backfill.

Jobs start in the queue's order until one does not fit. That one gets a reservation, on the GPU type where it can start
first. A later job may start before it only if that does not delay it. A job that can use none of the reserved types
gets a reservation of its own, as in another partition, and one that a team's limit holds back gets none.
"""

import heapq

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.jit import allocating, inlined, scalar

from ..state import State
from .fair_tree import count_gpus, rank
from .lines import leave
from .state import NONE, Queue


@allocating
def start_jobs(s: State, q: Queue) -> int:
    """Return how many jobs were considered."""
    for gpu_type in range(len(q.idle)):
        q.idle[gpu_type] = s.gpu_types[gpu_type].gpus - s.gpu_types[gpu_type].busy
    most_idle, considered, reserved = _most_idle(q), 0, 0
    if not most_idle:
        return 0
    rank(q)
    for gpu_type in range(len(q.reservations)):
        q.reservations[gpu_type].job = NONE
    # The lines of associations that tie are merged by arrival.
    heads = [(q.associations[node].rank, q.associations[node].first) for node in q.order[: q.counts[0].listed]]
    heapq.heapify(heads)
    while heads and most_idle:
        own_rank, j = heapq.heappop(heads)
        until = heads[0][1] if heads and heads[0][0] == own_rank else len(q.jobs)
        while j != NONE and j < until and most_idle:
            if q.jobs[j].workers <= most_idle and _may_start(s, q, j) and _start(s, q, j):
                most_idle = _most_idle(q)
            elif reserved < len(q.reservations) and _may_reserve(s, q, j):
                reserved += _reserve(s, q, j)
            j, considered = q.jobs[j].next, considered + 1
        if j != NONE:
            heapq.heappush(heads, (own_rank, j))
    return considered


@inlined
def _most_idle(q: Queue) -> int:
    most = 0
    for gpu_type in range(len(q.idle)):
        most = max(most, q.idle[gpu_type])
    return most


@inlined
def _planned_end(s: State, q: Queue, j: int, gpu_type: int) -> float:
    """By its time limit. No job is killed, so where it has none or would overrun it, by its true time."""
    clock, job = s.clock[0], s.jobs[j]
    lost_s = 0.0 if np.isnan(job.start) else clock.restart_cost_s
    return clock.now + max(q.jobs[j].limit_s, lost_s + job.left / s.speed[j, gpu_type])


@inlined
def _delays(s: State, q: Queue, j: int, gpu_type: int) -> bool:
    """Whether the job would still run when this type's reservation starts."""
    reservation = q.reservations[gpu_type]
    return reservation.job != NONE and _planned_end(s, q, j, gpu_type) > reservation.starts


@inlined
def _may_start(s: State, q: Queue, j: int) -> bool:
    """A quick test, beyond which most jobs do not get."""
    may_start = False
    for gpu_type in range(len(q.gpu_types)):
        may_start |= _may_do(s, q, j, gpu_type) and replay.is_within_limits(s.scheduler, j, gpu_type)
    return may_start


@inlined
def _may_do(s: State, q: Queue, j: int, gpu_type: int) -> bool:
    workers = q.jobs[j].workers
    if workers > q.idle[gpu_type] or not s.speed[j, gpu_type]:
        return False
    return workers <= q.reservations[gpu_type].spare_gpus or not _delays(s, q, j, gpu_type)


@scalar
def _start(s: State, q: Queue, j: int) -> bool:
    """On the first GPU type that has room for it beside the reservation."""
    for place in range(len(q.gpu_types)):
        gpu_type = q.gpu_types[place]
        if _may_do(s, q, j, gpu_type) and replay.place(s.scheduler, j, gpu_type):
            if not _delays(s, q, j, gpu_type) or _leaves_room(s, q, j, gpu_type):
                leave(q, j)
                count_gpus(q, j, 1)
                _list_run(q, j, gpu_type, _planned_end(s, q, j, gpu_type))
                q.idle[gpu_type] -= q.jobs[j].workers
                return True
            replay.place(s.scheduler, j, NOWHERE)
    return False


@scalar
def _leaves_room(s: State, q: Queue, j: int, gpu_type: int) -> bool:
    """Whether the reservation can do without the job's servers. If so, it has to from now on."""
    reservation = q.reservations[gpu_type]
    lost = -_change_room(s, q, j, -1, reservation.job)
    if lost > reservation.spare_workers:
        _change_room(s, q, j, 1, reservation.job)
        return False
    reservation.spare_workers -= lost
    reservation.spare_gpus -= q.jobs[j].workers
    return True


@scalar
def _change_room(s: State, q: Queue, j: int, sign: int, reserver: int) -> int:
    """Add job j's servers to `free_then`, or take them off. Return the change in room for the reserver's workers."""
    job, change = s.requests[j], 0
    for worker in range(job.workers):
        server = replay.server_of(s.scheduler, j, worker)
        change -= _room_then(s, q, server, reserver)
        q.free_then[server, 0] += sign
        q.free_then[server, 1] += sign * job.cores
        q.free_then[server, 2] += sign * job.memory
        change += _room_then(s, q, server, reserver)
    return change


@inlined
def _room_then(s: State, q: Queue, server: int, j: int) -> int:
    gpus, cores, memory = q.free_then[server, 0], q.free_then[server, 1], q.free_then[server, 2]
    return replay.room_for(s.scheduler, j, gpus, cores, memory)


@inlined
def _may_reserve(s: State, q: Queue, j: int) -> bool:
    is_allowed = False
    for gpu_type in range(len(q.reservations)):
        if s.speed[j, gpu_type] and q.reservations[gpu_type].job != NONE:
            return False
    for gpu_type in range(len(q.reservations)):
        is_allowed |= s.speed[j, gpu_type] > 0 and replay.is_within_limits(s.scheduler, j, gpu_type)
    return is_allowed


@scalar
def _reserve(s: State, q: Queue, j: int) -> bool:
    """Return whether it could. It cannot while servers are down that the job needs."""
    best = NONE
    for place in range(len(q.gpu_types)):
        gpu_type = q.gpu_types[place]
        if s.speed[j, gpu_type] and replay.is_within_limits(s.scheduler, j, gpu_type):
            starts = _plan(s, q, j, gpu_type)
            best = gpu_type if starts < (np.inf if best == NONE else q.reservations[best].starts) else best
    if best != NONE:
        q.reservations[best].job = j
    return best != NONE


@scalar
def _plan(s: State, q: Queue, j: int, gpu_type: int) -> float:
    """Let this type's jobs end as planned until job j has room. Return when that is, and note what will be free."""
    reservation, room, gpus = q.reservations[gpu_type], 0, q.idle[gpu_type]
    for index in range(len(s.servers)):
        if s.servers[index].gpu_type == gpu_type:
            q.free_then[index, 0], q.free_then[index, 1], q.free_then[index, 2] = replay.free_on(s.scheduler, index)
            room += _room_then(s, q, index, j)
    workers, starts = q.jobs[j].workers, s.clock[0].now
    for at in range(q.counts[0].running):
        run = q.runs[at]
        if room >= workers and run.planned_end > starts:
            break
        if run.gpu_type == gpu_type:
            room, gpus = room + _change_room(s, q, run.job, 1, j), gpus + q.jobs[run.job].workers
            starts = run.planned_end
    reservation.starts = starts if room >= workers else np.inf
    reservation.spare_workers, reservation.spare_gpus = room - workers, gpus - workers
    return reservation.starts


@scalar
def _list_run(q: Queue, j: int, gpu_type: int, planned_end: float) -> None:
    """When it really ends is filled in later."""
    at = q.counts[0].running
    while at and q.runs[at - 1].planned_end > planned_end:
        q.runs[at] = q.runs[at - 1]
        at -= 1
    run = q.runs[at]
    run.job, run.gpu_type, run.ends, run.planned_end = j, gpu_type, np.nan, planned_end
    q.counts[0].running += 1
