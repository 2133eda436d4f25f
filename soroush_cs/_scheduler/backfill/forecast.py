"""How many GPUs will be free at each time to come, if jobs end as predicted and those that wait start in their order.

It counts GPUs only. There is a *profile* for each GPU type, and one for each team that has a limit.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.types import record
from ..board import Board
from ..records import ROOT
from .runs import Runs

_PROFILE = record(start=int, stop=int)  # in `Forecast.steps`. It is empty for a team without a limit
_STEP = record(time=float, free=float)  # so many are free from then until the next step


class Forecast(NamedTuple):
    """The teams' profiles come after those of the GPU types."""

    profiles: Annotated[Any, _PROFILE]
    steps: Annotated[Any, _STEP]


@allocating
def forecast_of(board: Board, runs: Runs) -> Forecast:
    """With only the pinned jobs. Others must be booked in their turn."""
    types, size = len(board.gpu_types), 0
    profiles = np.empty(types + len(board.teams), _PROFILE)
    for row in range(len(profiles)):
        has_profile = row < types or board.teams[row - types].most_gpus < np.inf
        profiles[row].start, profiles[row].stop = size, size + has_profile
        size += has_profile * (2 * (board.clock[0].active if row < types else board.teams[row - types].present) + 1)
    forecast = Forecast(profiles, np.empty(size, _STEP))
    _fill_in(board, runs, forecast)
    return forecast


@scalar
def _fill_in(board: Board, runs: Runs, forecast: Forecast) -> None:
    types = len(board.gpu_types)
    for row in range(len(forecast.profiles)):
        profile = forecast.profiles[row]
        if profile.stop > profile.start:
            step = forecast.steps[profile.start]
            step.time = board.clock[0].now
            step.free = board.gpu_types[row].gpus if row < types else board.teams[row - types].most_gpus
    for at in range(board.clock[0].runs):  # A step's `free` is at first only what is released then.
        job = board.jobs[runs[at].job]
        if job.is_pinned:
            kind, usable = board.gpu_types[job.seated], job.workers
            for seat in range(job.first_seat, job.first_seat + job.workers * (kind.gpus < kind.all_gpus)):
                usable -= not board.servers[board.seats[seat]].accepting
            _add_release(forecast, job.seated, runs[at].ends, usable)
            node = job.team
            while node != ROOT:
                _add_release(forecast, types + node, runs[at].ends, job.workers)
                node = board.teams[node].parent
    for row in range(len(forecast.profiles)):
        for at in range(forecast.profiles[row].start + 1, forecast.profiles[row].stop):
            forecast.steps[at].free += forecast.steps[at - 1].free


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
    job, before = board.jobs[number], -np.inf
    while before < after:
        before, node = after, job.team
        after = _earliest_in(forecast, gpu_type, job.workers, after, run_s)
        while node != ROOT:
            after = _earliest_in(forecast, len(board.gpu_types) + node, job.workers, after, run_s)
            node = board.teams[node].parent
    return after


@scalar
def _earliest_in(forecast: Forecast, row: int, gpus: int, after: float, run_s: float) -> float:
    profile, steps = forecast.profiles[row], forecast.steps
    for at in range(profile.start, profile.stop):
        if steps[at].time > after and steps[at].time >= after + run_s:
            break
        if steps[at].free < gpus:
            after = max(after, steps[at + 1].time) if at + 1 < profile.stop else np.inf
    return after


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
    job, node = board.jobs[number], board.jobs[number].team
    if starts < np.inf:
        _book_in(forecast, gpu_type, job.workers, starts, ends)
        while node != ROOT:
            _book_in(forecast, len(board.gpu_types) + node, job.workers, starts, ends)
            node = board.teams[node].parent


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
    place = profile.start
    while place + 1 < profile.stop and steps[place + 1].time <= time:
        place += 1
    if steps[place].time == time:
        return place
    for at in range(profile.stop, place, -1):
        steps[at] = steps[at - 1]
    steps[place + 1].time = time
    profile.stop += 1
    return place + 1
