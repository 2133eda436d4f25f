"""Admits, starts, stops and ends jobs as their seats require, and keeps count of the work that each has left."""

import heapq

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOBODY, NOWHERE
from soroush_cs._support.jit import allocating, inlined, scalar

from .state import State
from .timeline import count_for_charts, pass_time

Endings = list[tuple[float, int]]  # a heap of times at which jobs will finish, with the jobs


@scalar
def admit_arrivals(s: State) -> None:
    """Submit the jobs that have come by now."""
    clock = s.clock[0]
    if not clock.arrived:
        replay.set_time(s.scheduler, clock.now)
    while next_arrival(s) <= clock.now:
        replay.submit(s.scheduler, s.requests[clock.arrived], s.throughputs[clock.arrived])
        count_for_charts(s, clock.arrived, 1, 0)
        s.active[clock.active] = clock.arrived
        clock.active += 1
        clock.arrived += 1


@scalar
def next_arrival(s: State) -> float:
    """Infinite if all have come."""
    return s.jobs[s.clock[0].arrived].arrival if s.clock[0].arrived < len(s.jobs) else np.inf


@scalar
def drop_finished(s: State) -> None:
    """Leave only the jobs that are present in `State.active`."""
    clock, kept = s.clock[0], 0
    for at in range(clock.active):
        s.active[kept] = s.active[at]
        kept += np.isnan(s.jobs[s.active[at]].finish)
    clock.active = kept


@scalar
def follow_seats(s: State) -> None:
    """End a step of the scheduler, and start and stop jobs as it has seated them."""
    while follow_next_seat(s) != NOBODY:
        pass


@scalar
def follow_next_seat(s: State) -> int:
    """The same for one job, which it returns. The step has ended when that is NOBODY."""
    j, gpu_type, moved = replay.next_change(s.scheduler)
    if j == NOBODY:
        return j
    job, clock = s.jobs[j], s.clock[0]
    if job.running != NOWHERE and (gpu_type != job.running or moved):
        job.is_cancelled = replay.is_cancelled(s.scheduler, j)
        is_lost = job.is_cancelled or not job.checkpoints
        clock.preempted_gpu_s += job.workers * max(clock.now - job.since, 0.0) * is_lost
        stop(s, j, clock.now)
        job.left = job.steps if is_lost else job.left
        job.preemptions += gpu_type == NOWHERE
        job.moves += gpu_type != NOWHERE
        if job.is_cancelled:
            _end(s, j)
    if gpu_type != NOWHERE and job.running == NOWHERE:
        job.running, job.since = gpu_type, clock.now + (0 if np.isnan(job.start) else clock.restart_cost_s)
        job.workers, job.speed = replay.workers_of(s.scheduler, j), _true_speed(s, j)
        job.ends = job.since + job.left / job.speed
        job.start = clock.now if np.isnan(job.start) else job.start
        _count_running(s, j, 1)
    return j


@inlined
def _true_speed(s: State, j: int) -> float:
    """On the seat that it has just got."""
    gpu_type, workers = s.jobs[j].running, replay.workers_of(s.scheduler, j)
    speed = s.speed[j, gpu_type]
    for column in range(s.sizes.shape[1] if s.requests[j].most_workers else 0):
        speed *= s.scaling[j, column, gpu_type] if s.sizes[j, column] == workers else 1.0
    return speed * s.spread_speed[j, gpu_type] if len(s.spread_speed) and replay.is_spread(s.scheduler, j) else speed


@inlined
def stop(s: State, j: int, saved_at: float) -> None:
    """Stop job j, which keeps the progress that it had made by `saved_at`."""
    job = s.jobs[j]
    job.left = max(job.left - max(saved_at - job.since, 0.0) * job.speed, 0.0)
    _count_running(s, j, -1)
    job.running = NOWHERE


@scalar
def complete(s: State, j: int) -> None:
    """End job j now."""
    replay.finish(s.scheduler, j)
    _count_running(s, j, -1)
    _end(s, j)


@inlined
def _end(s: State, j: int) -> None:
    job, clock = s.jobs[j], s.clock[0]
    count_for_charts(s, j, -1, 0)
    job.running, job.left, job.finish = NOWHERE, 0.0, clock.now
    clock.completed += 1


@scalar
def _count_running(s: State, j: int, change: int) -> None:
    job, gpus = s.jobs[j], change * s.jobs[j].workers
    job.held_s -= change * s.clock[0].now
    s.held_s[j, job.running] -= change * s.clock[0].now
    s.gpu_s[j, job.running] -= gpus * s.clock[0].now
    s.clock[0].running += change
    if change > 0:
        job.place, s.running[s.clock[0].running - 1] = s.clock[0].running - 1, j
    else:
        last = s.running[s.clock[0].running]
        s.running[job.place], s.jobs[last].place = last, job.place
    s.gpu_types[job.running].busy += gpus
    count_for_charts(s, j, 0, gpus)


@allocating
def endings_by(s: State, time: float) -> Endings:
    """Of the jobs that run and will have finished by then."""
    endings = [(np.inf, NOBODY)]  # Never reached: it keeps the heap from being empty.
    for at in range(s.clock[0].running):
        j = s.running[at]
        if s.jobs[j].ends <= time:
            heapq.heappush(endings, (s.jobs[j].ends, j))
    return endings


@allocating
def run_to_next_event(s: State, endings: Endings, until: float) -> bool:
    """Go on to the next arrival or end of a job, and end those that are done. Return False if `until` came first."""
    _drop_stale(s, endings)
    event = min(endings[0][0], next_arrival(s))
    pass_time(s, min(until, event))
    while endings[0][0] <= s.clock[0].now:
        complete(s, heapq.heappop(endings)[1])
        _drop_stale(s, endings)
    return s.clock[0].now >= event


@allocating
def _drop_stale(s: State, endings: Endings) -> None:
    """A job may have been stopped or moved since it was listed."""
    ends, j = endings[0]
    while j != NOBODY and (s.jobs[j].running == NOWHERE or s.jobs[j].ends != ends):
        heapq.heappop(endings)
        ends, j = endings[0]
