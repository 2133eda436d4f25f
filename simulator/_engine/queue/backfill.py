"""Starts the jobs that can start now, with EASY backfill.

Jobs start in the queue's order, the highest rank of the site first, until one does not fit. That one gets a
reservation, on the GPU type where it can start first. A later job may start before it only if that does not delay it.
A job that can use none of the reserved servers gets a reservation of its own, as in another partition, and one that a
limit holds back gets none. A job that finds no idle GPUs takes those of lower tiers that are preempted.
"""

import heapq

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.jit import allocating, inlined, scalar

from ..state import State
from .fair_tree import count_gpus, rank
from .lines import leave
from .reservations import clear, delays, leaves_room, may_reserve, may_take, may_use, reserve
from .state import NONE, Queue

_HAS_PREEMPTED = -1


@allocating
def start_jobs(s: State, q: Queue) -> tuple[int, bool]:
    """Return how many jobs were considered, and whether it ended early because the last has preempted others."""
    for gpu_type in range(len(q.idle)):
        q.idle[gpu_type] = s.gpu_types[gpu_type].gpus - s.gpu_types[gpu_type].busy
    most_idle, considered, is_ranked = _most_idle(q), 0, False
    for site_rank in range(len(q.waiting) - 1, -1, -1):
        if not (q.waiting[site_rank] and (most_idle or site_rank)):
            continue
        if not is_ranked:
            rank(q)
            clear(s, q)
            is_ranked = True
        for at in range(q.counts[0].lifted):
            j = q.lifted[at]
            if q.jobs[j].is_waiting and q.jobs[j].rank == site_rank and (most_idle or site_rank):
                most_idle = _consider(s, q, j, most_idle)
                if most_idle == _HAS_PREEMPTED:
                    return considered, True
        # The lines of associations that tie are merged by arrival.
        listed = q.order[: q.counts[0].listed]
        heads = [(q.associations[n].rank, q.associations[n].first) for n in listed if q.associations[n].first != NONE]
        heapq.heapify(heads)
        while heads and (most_idle or site_rank):
            own_rank, j = heapq.heappop(heads)
            until = heads[0][1] if heads and heads[0][0] == own_rank else len(q.jobs)
            while j != NONE and j < until and (most_idle or site_rank):
                if q.jobs[j].rank == site_rank and not q.jobs[j].is_lifted:
                    most_idle = _consider(s, q, j, most_idle)
                    if most_idle == _HAS_PREEMPTED:
                        return considered, True
                j, considered = q.jobs[j].next, considered + 1
            if j != NONE:
                heapq.heappush(heads, (own_rank, j))
    return considered, False


@inlined
def _consider(s: State, q: Queue, j: int, most_idle: int) -> int:
    """Start the job, or else reserve for it. Return the most GPUs that a type then has idle, or _HAS_PREEMPTED."""
    if q.jobs[j].workers <= most_idle and _may_start(s, q, j) and _start(s, q, j):
        return _most_idle(q)
    if q.jobs[j].rank and _preempt(s, q, j):
        return _HAS_PREEMPTED
    if may_reserve(s, q, j):
        reserve(s, q, j)
    return most_idle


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
def _may_start(s: State, q: Queue, j: int) -> bool:
    """A quick test, beyond which most jobs do not get."""
    may_start = False
    for gpu_type in range(len(q.gpu_types)):
        may_start |= _may_do(s, q, j, gpu_type) and replay.is_within_limits(s.scheduler, j, gpu_type)
    return may_start


@inlined
def _may_do(s: State, q: Queue, j: int, gpu_type: int) -> bool:
    if q.jobs[j].workers > q.idle[gpu_type] or not may_take(s, q, j, gpu_type):
        return False
    gpus, ends = 0, _planned_end(s, q, j, gpu_type)
    for pool in range(len(q.pools)):
        if may_use(q, j, pool, gpu_type):
            idle = q.pools[pool].idle
            gpus += min(idle, q.reservations[q.pools[pool].reservation].spare_gpus) if delays(q, pool, ends) else idle
    return q.jobs[j].workers <= gpus


@scalar
def _start(s: State, q: Queue, j: int) -> bool:
    """On the first GPU type that has room for it beside the reservations."""
    for place in range(len(q.gpu_types)):
        gpu_type = q.gpu_types[place]
        if _may_do(s, q, j, gpu_type) and replay.place(s.scheduler, j, gpu_type):
            ends = _planned_end(s, q, j, gpu_type)
            if not leaves_room(s, q, j, ends):
                replay.place(s.scheduler, j, NOWHERE)
                if not (_mark_open(q, j, gpu_type, ends) and replay.place_among(s.scheduler, j, gpu_type, q.is_open)):
                    continue
            note_start(s, q, j, gpu_type)
            return True
    return False


@scalar
def _mark_open(q: Queue, j: int, gpu_type: int, ends: float) -> bool:
    """Mark the servers on which the job would delay nobody, if enough of their GPUs are idle."""
    gpus = 0
    for pool in range(len(q.pools)):
        gpus += q.pools[pool].idle * (may_use(q, j, pool, gpu_type) and not delays(q, pool, ends))
    for server in range(len(q.is_open) if gpus >= q.jobs[j].workers else 0):
        q.is_open[server] = not delays(q, q.pool_of[server], ends)
    return gpus >= q.jobs[j].workers


@scalar
def _preempt(s: State, q: Queue, j: int) -> bool:
    """On the first GPU type where that makes room for it, and it would delay no reservation."""
    for place in range(len(q.gpu_types)):
        gpu_type = q.gpu_types[place]
        is_open = may_take(s, q, j, gpu_type) and replay.may_preempt(s.scheduler, j, gpu_type)
        for pool in range(len(q.pools) if is_open else 0):
            is_open &= not (may_use(q, j, pool, gpu_type) and delays(q, pool, _planned_end(s, q, j, gpu_type)))
        if is_open and replay.preempt_for(s.scheduler, j, gpu_type):
            note_start(s, q, j, gpu_type)
            return True
    return False


@scalar
def note_start(s: State, q: Queue, j: int, gpu_type: int) -> None:
    """When the job really ends is filled in later."""
    leave(q, j)
    count_gpus(q, j, 1)
    q.idle[gpu_type] -= q.jobs[j].workers
    for worker in range(q.jobs[j].workers):
        q.pools[q.pool_of[replay.server_of(s.scheduler, j, worker)]].idle -= 1
    at, planned_end = q.counts[0].running, _planned_end(s, q, j, gpu_type)
    while at and q.runs[at - 1].planned_end > planned_end:
        q.runs[at] = q.runs[at - 1]
        at -= 1
    run = q.runs[at]
    run.job, run.gpu_type, run.ends, run.planned_end = j, gpu_type, np.nan, planned_end
    q.counts[0].running += 1
