"""How many GPUs will be free at each time to come, if jobs end as predicted and those that wait start in their order.

It counts GPUs only. There is a *profile* for each GPU type, for each zone of a type that the site's rules divide,
and for each limit. A job is taken to stay within one zone, unless none that it may use is large enough.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import allocating, either, inlined, scalar
from ..._support.types import Record, record
from ..board import Board
from ..limits import amount_under, first_link, follow
from ..records import NOWHERE
from .runs import Runs
from .tenure import is_kept

_PROFILE = record(
    start=int,  # in `Forecast.steps`. It is empty for a limit that cannot bind
    stop=int,
    full_until=float,  # nothing is free before then. This only saves time
)
_STEP = record(time=float, free=float)  # so many are free from then until the next step


class Forecast(NamedTuple):
    """The profiles are in that order."""

    profiles: Annotated[Any, _PROFILE]
    steps: Annotated[Any, _STEP]


@allocating
def forecast_of(board: Board, runs: Runs) -> Forecast:
    """With only the jobs that are pinned, or keep their GPUs. Others must be booked in their turn."""
    first_limit, size = len(board.gpu_types) + board.clock[0].zones, 0
    profiles = np.empty(first_limit + len(board.limits), _PROFILE)
    for row in range(len(profiles)):
        jobs = board.clock[0].active if row < first_limit else board.limits[row - first_limit].present
        has_profile = row < first_limit or (jobs > 0 and board.limits[row - first_limit].most < np.inf)
        profiles[row].start, profiles[row].stop = size, size + has_profile
        size += has_profile * (2 * jobs + 1)
    forecast = Forecast(profiles, np.empty(size, _STEP))
    _fill_in(board, runs, forecast)
    return forecast


@inlined
def _of_zone(board: Board, server: int) -> int:
    return len(board.gpu_types) + board.servers[server].zone


@inlined
def _of_limit(board: Board, row: int) -> int:
    return len(board.gpu_types) + board.clock[0].zones + row


@scalar
def _fill_in(board: Board, runs: Runs, forecast: Forecast) -> None:
    profiles, steps = forecast.profiles, forecast.steps
    for row in range(len(profiles)):
        if profiles[row].stop > profiles[row].start:
            step, limit = steps[profiles[row].start], row - _of_limit(board, 0)
            step.time = profiles[row].full_until = board.clock[0].now
            step.free = board.gpu_types[row].gpus if row < len(board.gpu_types) else 0.0
            step.free += board.limits[limit].most if limit >= 0 else 0.0
    for index in range(len(board.servers) if board.clock[0].zones else 0):
        if board.servers[index].zone != NOWHERE:
            steps[profiles[_of_zone(board, index)].start].free += board.servers[index].usable_gpus
    for at in range(board.clock[0].runs):  # A step's `free` is at first only what is released then.
        if board.jobs[runs[at].job].is_pinned or is_kept(board, board.jobs[runs[at].job]):
            _add_releases(board, forecast, board.jobs[runs[at].job], runs[at].ends)
    for row in range(len(profiles)):
        for at in range(profiles[row].start + 1, profiles[row].stop):
            steps[at].free += steps[at - 1].free


@inlined
def _add_releases(board: Board, forecast: Forecast, job: Record, ends: float) -> None:
    kind, usable, link = board.gpu_types[job.seated], job.workers, first_link(job)
    for seat in range(job.workers if kind.gpus < kind.all_gpus or kind.first_zone != NOWHERE else 0):
        index = board.seats[job.first_seat + seat]
        usable -= not board.servers[index].accepting
        if kind.first_zone != NOWHERE and board.servers[index].accepting:
            _add_release(forecast, _of_zone(board, index), ends, 1)
    _add_release(forecast, job.seated, ends, usable)
    while link:
        row, link = follow(board, link)
        _add_release(forecast, _of_limit(board, row), ends, amount_under(board, row, job))


@inlined
def _add_release(forecast: Forecast, row: int, time: float, gpus: int) -> None:
    profile, steps = forecast.profiles[row], forecast.steps
    if profile.stop > profile.start:
        if steps[profile.stop - 1].time < time:
            steps[profile.stop].time, steps[profile.stop].free = time, 0.0
            profile.stop += 1
        steps[profile.start].free -= gpus
        steps[profile.stop - 1].free += gpus


@scalar
def earliest_start(board: Board, forecast: Forecast, number: int, gpu_type: int, after: float, run_s: float) -> float:
    """The first time from `after` on at which the job has GPUs of this type for so long. It may be infinite."""
    job = board.jobs[number]
    while True:  # Its limits come first, since they have few steps and often put the start off furthest.
        before, link = after, first_link(job)
        while link:
            row, link = follow(board, link)
            after = _earliest_in(forecast, _of_limit(board, row), amount_under(board, row, job), after, run_s)
        if after == before:
            after = _earliest_in(forecast, gpu_type, job.workers, after, run_s)
            if board.gpu_types[gpu_type].first_zone != NOWHERE:
                after = _earliest_zone(board, forecast, job, gpu_type, after, run_s)[1]
        if not before < after < np.inf:
            return after


@scalar
def _earliest_zone(
    board: Board, forecast: Forecast, job: Record, gpu_type: int, after: float, run_s: float
) -> tuple[int, float]:
    """The profile of the zone in which the job could start first, and when. Without any, NOWHERE and `after`."""
    best, earliest, server = NOWHERE, np.inf, board.gpu_types[gpu_type].first_zone
    while server != NOWHERE:
        if board.allowed[job.allowed, server]:
            starts = _earliest_in(forecast, _of_zone(board, server), job.workers, after, run_s)
            if starts < earliest:
                best, earliest = _of_zone(board, server), starts
        server = board.servers[server].next_zone
    return best, after if best == NOWHERE else earliest


@scalar
def _earliest_in(forecast: Forecast, row: int, gpus: int, after: float, run_s: float) -> float:
    profile, steps = forecast.profiles[row], forecast.steps
    if profile.start == profile.stop:
        return after
    first = _last_by(forecast, row, max(after, profile.full_until))
    if after <= profile.full_until:
        while first + 1 < profile.stop and steps[first].free < 1:
            first += 1
        after = profile.full_until = steps[first].time
    for at in range(first, profile.stop):
        if steps[at].time > after and steps[at].time >= after + run_s:
            break
        if steps[at].free < gpus:
            after = max(after, steps[at + 1].time) if at + 1 < profile.stop else np.inf
    return after


@inlined
def _last_by(forecast: Forecast, row: int, time: float) -> int:
    """Where the last step is that begins by this time, or else the first."""
    place, count = forecast.profiles[row].start, forecast.profiles[row].stop - forecast.profiles[row].start
    while count > 1:
        place, count = (
            either(forecast.steps[place + count // 2].time <= time, place + count // 2, place),
            count - count // 2,
        )
    return place


@scalar
def free_from(forecast: Forecast, gpu_type: int, gpus: int) -> float:
    """The time from which on so many of the type's GPUs stay free. It is infinite if it has fewer."""
    profile = forecast.profiles[gpu_type]
    at = profile.stop
    while at > profile.start and forecast.steps[at - 1].free >= gpus:
        at -= 1
    return forecast.steps[at].time if at < profile.stop else np.inf


@scalar
def idle_before(forecast: Forecast, gpu_type: int, gpus: int) -> float:
    """The GPU time that would go unused if no job started on this type until so many are free."""
    profile, steps, idle = forecast.profiles[gpu_type], forecast.steps, 0.0
    for at in range(profile.start, profile.stop - 1):
        if steps[at].free >= gpus:
            break
        idle += steps[at].free * (steps[at + 1].time - steps[at].time)
    return idle


@inlined
def next_release(forecast: Forecast, gpu_type: int) -> float:
    """When the type's GPUs next change hands, or now if they never do."""
    profile = forecast.profiles[gpu_type]
    return forecast.steps[min(profile.start + 1, profile.stop - 1)].time


@scalar
def book(board: Board, forecast: Forecast, number: int, gpu_type: int, starts: float, ends: float) -> None:
    """The job will hold GPUs of this type between these times. Each job may be booked once."""
    job, link = board.jobs[number], first_link(board.jobs[number])
    if starts == np.inf:
        return
    _book_in(forecast, gpu_type, job.workers, starts, ends)
    if board.gpu_types[gpu_type].first_zone != NOWHERE:
        for worker in range(job.workers if job.seated != NOWHERE else 0):
            _book_in(forecast, _of_zone(board, board.seats[job.first_seat + worker]), 1, starts, ends)
        zone = _earliest_zone(board, forecast, job, gpu_type, starts, ends - starts)[0]
        if job.seated == NOWHERE and zone != NOWHERE:
            _book_in(forecast, zone, job.workers, starts, ends)
    while link:
        row, link = follow(board, link)
        _book_in(forecast, _of_limit(board, row), amount_under(board, row, job), starts, ends)


@scalar
def _book_in(forecast: Forecast, row: int, gpus: int, starts: float, ends: float) -> None:
    if forecast.profiles[row].stop > forecast.profiles[row].start:
        first = _step_at(forecast, row, starts)
        for at in range(first, _step_at(forecast, row, ends)):
            forecast.steps[at].free -= gpus


@scalar
def _step_at(forecast: Forecast, row: int, time: float) -> int:
    """Where the step is that begins at this time. It is added if there is none."""
    profile, steps = forecast.profiles[row], forecast.steps
    place = _last_by(forecast, row, time)
    if steps[place].time == time:
        return place
    for at in range(profile.stop, place, -1):
        steps[at] = steps[at - 1]
    steps[place + 1].time = time
    profile.stop += 1
    return place + 1
