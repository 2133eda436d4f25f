"""Chooses the GPU type of a job that cannot be moved: the one that costs it and all other jobs least time."""

import math

import numpy as np

from ..._support.jit import inlined, scalar
from ..board import Board
from ..predictions import fastest_speed, predict, time_left
from ..records import NOWHERE
from ..seats import fits, may_use_all
from ..servers import workers_in
from .credits import could_run_on
from .forecast import Forecast, earliest_start, free_from, next_release

# The rate at which wide jobs come is a mean over about the first time, and at the start over at least the second.
_MEMORY_S, _LEAST_HISTORY_S = 10 * 86400.0, 86400.0
_KNOCK_ON = 2.0  # A delay to other jobs counts double, since those then delay others.


@scalar
def count_wide_arrivals(board: Board, seconds: float) -> None:
    """Count new jobs on each type of which they need more than half. The last count was so many `seconds` ago."""
    for gpu_type in range(len(board.gpu_types)):
        kind, faded = board.gpu_types[gpu_type], math.exp(-seconds / _MEMORY_S)
        kind.wide_arrivals, kind.wide_gpus = kind.wide_arrivals * faded, kind.wide_gpus * faded
        kind.wide_logs *= faded
    for at in range(board.clock[0].active):
        job = board.jobs[board.active[at]]
        for gpu_type in range(0 if job.is_counted else len(board.gpu_types)):
            kind = board.gpu_types[gpu_type]
            if 2 * job.workers > kind.all_gpus and board.speed[job.number, gpu_type]:
                kind.wide_arrivals, kind.wide_gpus = kind.wide_arrivals + 1, kind.wide_gpus + job.workers
                predict(board, job.number)
                kind.wide_logs += math.log(1 + time_left(board, job.number, gpu_type))
        job.is_counted = True


@scalar
def set_least_speed(board: Board, number: int) -> None:
    """Keep a job off the types on which the site would end it, by its prediction. Its best type is always open."""
    job, best = board.jobs[number], 0.0
    for gpu_type in range(len(board.gpu_types) if job.ends_at_time_limit and job.time_limit_s and job.is_known else 0):
        best = max(best, board.speed[number, gpu_type] * could_run_on(board, number, gpu_type))
    job.least_speed = min(fastest_speed(board, number) * job.predicted_s / job.time_limit_s, best) if best else 0.0


@inlined
def may_choose(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the job could run on this type, and would be fast enough there."""
    return could_run_on(board, number, gpu_type) and board.speed[number, gpu_type] >= board.jobs[number].least_speed


@scalar
def cost_on(board: Board, forecast: Forecast, number: int, gpu_type: int, starts: float) -> float:
    """In seconds: the time until the job would end there, and by how much that delays other jobs in all."""
    kind, wait_s, run_s = board.gpu_types[gpu_type], starts - board.clock[0].now, time_left(board, number, gpu_type)
    workers = board.jobs[number].workers
    cost = wait_s + run_s * (1 + workers * kind.price * _KNOCK_ON)
    if kind.wide_arrivals and wait_s < np.inf:
        cost += _KNOCK_ON * _blocking(board, forecast, workers, gpu_type, wait_s, wait_s + run_s)
    return cost


@scalar
def _blocking(board: Board, forecast: Forecast, workers: int, gpu_type: int, starts_in: float, ends_in: float) -> float:
    """The time that wide jobs which are yet to come would lose, while no other type has room for them either."""
    clock, kind, elsewhere = board.clock[0], board.gpu_types[gpu_type], np.inf
    width = math.ceil(kind.wide_gpus / kind.wide_arrivals - 1e-6)
    for other in range(len(board.gpu_types)):
        if other != gpu_type:
            elsewhere = min(elsewhere, free_from(forecast, other, width) - clock.now)
    before = max(free_from(forecast, gpu_type, width) - clock.now, starts_in)
    after = max(before, min(ends_in, free_from(forecast, gpu_type, width + workers) - clock.now))
    if before >= elsewhere or before == np.inf:
        return 0.0
    history_s = max(-_MEMORY_S * math.expm1((clock.began - clock.now) / _MEMORY_S), _LEAST_HISTORY_S)
    # Only those that are shorter than this job would have gained by going first.
    shorter = max(1 - math.exp(kind.wide_logs / kind.wide_arrivals) / (ends_in - starts_in), 0.0)
    return shorter * kind.wide_arrivals / history_s * (min(after, elsewhere) ** 2 - before**2) / 2


@scalar
def next_cheapest(board: Board, forecast: Forecast, number: int, after: int) -> int:
    """The GPU type that follows `after` in the order of what it costs to start the job there now.

    That order begins and ends with NOWHERE.
    """
    now, best, least, choices, only = board.clock[0].now, NOWHERE, np.inf, 0, NOWHERE
    for gpu_type in range(len(board.gpu_types)):
        if may_choose(board, number, gpu_type):
            choices, only = choices + 1, gpu_type
    if choices < 2:
        return only if after == NOWHERE else NOWHERE
    floor = -np.inf if after == NOWHERE else cost_on(board, forecast, number, after, now)
    for gpu_type in range(len(board.gpu_types)):
        if may_choose(board, number, gpu_type):
            cost = cost_on(board, forecast, number, gpu_type, now)
            if (cost > floor or (cost == floor and gpu_type > after)) and cost < least:
                best, least = gpu_type, cost
    return best


@scalar
def best_later(board: Board, forecast: Forecast, number: int, instead_of: int, from_now: bool) -> tuple[int, float]:
    """The best type to wait for, and when the job would start there. The type is NOWHERE if none is worth waiting for.

    To wait for one in place of a type that it could have now, the job must end sooner there, and cost less.
    A job that did not fit must wait for some job's end, though the forecast may have enough GPUs `from_now`.
    """
    now, best, best_start = board.clock[0].now, NOWHERE, np.inf
    least = np.inf if instead_of == NOWHERE else cost_on(board, forecast, number, instead_of, now)
    longest = np.inf if instead_of == NOWHERE else time_left(board, number, instead_of)
    for gpu_type in range(len(board.gpu_types)):
        run_s = time_left(board, number, gpu_type) if may_choose(board, number, gpu_type) else np.inf
        if run_s < longest and gpu_type != instead_of:
            after = now if from_now else next_release(forecast, gpu_type)
            starts = earliest_start(board, forecast, number, gpu_type, after, run_s)
            if instead_of != NOWHERE and starts - now + run_s < longest and not from_now:
                starts = max(starts, _earliest_on_its_servers(board, number, gpu_type))
            cost = cost_on(board, forecast, number, gpu_type, starts)
            if cost < least and starts - now + run_s < longest:
                best, best_start, least = gpu_type, starts, cost
    return best, best_start


@scalar
def _earliest_on_its_servers(board: Board, number: int, gpu_type: int) -> float:
    """No sooner can the job start there. The forecast also counts GPUs on servers that are of no use to it."""
    job, kind, now, room = board.jobs[number], board.gpu_types[gpu_type], board.clock[0].now, 0
    if (may_use_all(job) and kind.gpus == kind.all_gpus) or fits(board, number, gpu_type):
        return now
    for index in range(len(board.servers)):
        server = board.servers[index]
        if room < job.workers and server.gpu_type == gpu_type and board.allowed[job.allowed, index]:
            left = server.cores - server.others_cores, server.memory - server.others_memory
            room += workers_in(job, server.usable_gpus, left[0], left[1])
    if room < job.workers or not job.allowed or kind.first_zone != NOWHERE:  # The forecast tells zones apart.
        return now if room >= job.workers else np.inf
    first_end = np.inf
    for at in range(board.clock[0].active):
        other = board.jobs[board.active[at]]
        for place in range(other.first_seat, other.first_seat + other.workers * (other.seated == gpu_type)):
            if board.allowed[job.allowed, board.seats[place]]:
                first_end = min(first_end, now + other.is_pinned * time_left(board, other.number, gpu_type))
                break
    return first_end if first_end < np.inf else now
