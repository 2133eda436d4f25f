"""Predicts how long a job will run, from its time limit and from the jobs that have finished.

What is learned is a job's run time on its fastest GPU type, as a part of its time limit. It is averaged in groups that
go from all jobs with about the same limit down to those of one kind with the same limit and width. A narrow group
counts for more the more of its jobs have finished.
"""

import math

import numpy as np

from .._support.jit import inlined, scalar
from .._support.types import Record
from .accounts import received_by_now
from .board import Board

_ALL, _FAMILY, _KIND, _ALIKE = range(4)
# A job without a time limit is measured against this, which is also the first guess for it.
_NO_LIMIT_S = 3600.0
_LEAST_S = 1.0
_RECENT_JOBS = 20  # An average follows about so many.
_DOUBT = 2  # A group with so many finished jobs counts as much as all wider ones together.


@inlined
def _size_of(job: Record) -> int:
    """The same for about the same time limit."""
    return 200 + math.frexp(job.time_limit_s)[1] if job.time_limit_s else 0


@inlined
def _key_of(job: Record, size: int, group: int) -> int:
    """A hash of what the jobs of the group have in common. `job` may also be an `ENDING`."""
    owner = 0 if group == _ALL else job.family if group == _FAMILY else job.kind
    size = int(min(job.time_limit_s, 1e15)) if group == _ALIKE else size
    key = ((owner * 0x100000001B3 + size) * 0x100000001B3 + job.workers * (group == _ALIKE)) * 8 + group + 1
    return (key * 0x2545F4914F6CDD1D >> 24) & (2**40 - 1)  # It overflows, as a hash should.


@inlined
def _average_for(board: Board, key: int) -> Record:
    """Two groups may have the same place. The last to have had a job finish keeps it."""
    return board.averages[key & (len(board.averages) - 1)]  # That is a power of two.


@inlined
def fastest_speed(board: Board, number: int) -> float:
    """Of the job, on any GPU type that can hold it. An elastic job may for a moment have a size that none can."""
    fastest = anywhere = 0.0
    for gpu_type in range(len(board.gpu_types)):
        fastest, anywhere = (
            max(fastest, board.speed[number, gpu_type]),
            max(anywhere, board.throughput[number, gpu_type]),
        )
    return fastest or anywhere or 1.0


@scalar
def note_ending(board: Board, number: int) -> None:
    """The job has finished. How long it ran is known at the next step, which tells the time."""
    job, clock = board.jobs[number], board.clock[0]
    if job.has_run and not job.ran_before:
        ending, fastest = board.endings[clock.endings], fastest_speed(board, number)
        ending.kind, ending.family, ending.workers = job.kind, job.family, job.workers
        ending.time_limit_s, ending.settled_at = job.time_limit_s, job.settled_at
        ending.ran_s, ending.pace = max(job.received - job.lost_progress, 0.0) / fastest, job.charged_speed / fastest
        clock.endings += 1


@scalar
def learn(board: Board) -> None:
    """Add the jobs that have finished since the last step to their groups."""
    clock = board.clock[0]
    for at in range(clock.endings):
        ending = board.endings[at]
        ran_s = ending.ran_s + (ending.pace * (clock.now - ending.settled_at) if ending.pace else 0.0)
        add_run_time(board, ending, ran_s)
    clock.endings = 0


@scalar
def add_run_time(board: Board, ending: Record, ran_s: float) -> None:
    """Such a job took so long on its fastest GPU type."""
    part = max(ran_s, _LEAST_S) / (ending.time_limit_s or _NO_LIMIT_S)
    for group in range(_ALIKE + 1):
        key = _key_of(ending, _size_of(ending), group)
        average = _average_for(board, key)
        average.key, average.jobs = key, average.jobs + 1 if average.key == key else 1
        weight = 1 / min(average.jobs, _RECENT_JOBS)
        average.part = (1 - weight) * average.part + weight * part


@scalar
def predict(board: Board, number: int) -> None:
    """Set the job's `predicted_s`, and whether its kind `is_known`."""
    job, size, part, is_first = board.jobs[number], _size_of(board.jobs[number]), 1.0, True
    job.is_known = False
    for group in range(_ALIKE + 1):
        key = _key_of(job, size, group)
        average = _average_for(board, key)
        if average.key == key:
            weight = 1.0 if is_first and not job.time_limit_s else average.jobs / (average.jobs + _DOUBT)
            part = (1 - weight) * part + weight * average.part
            is_first, job.is_known = False, job.is_known or group == _KIND
    job.predicted_s = max(part * (job.time_limit_s or _NO_LIMIT_S), _LEAST_S)


@inlined
def time_left(board: Board, number: int, gpu_type: int) -> float:
    """The best guess of how long the job would still run on this type."""
    job, fastest = board.jobs[number], fastest_speed(board, number)
    ran_s = _progress(board, job) / fastest
    return (_corrected(job, job.predicted_s, ran_s) - ran_s) * fastest / _speed_on(board, number, gpu_type)


@inlined
def planned_end(board: Board, number: int, gpu_type: int) -> float:
    """When a reservation may count on the job's end, if it runs on this type from now on.

    Until a job of its kind has finished, that is its time limit.
    """
    job, now = board.jobs[number], board.clock[0].now
    if job.is_known or not job.time_limit_s:
        return now + time_left(board, number, gpu_type)
    ran_s = _progress(board, job) / _speed_on(board, number, gpu_type)
    return now + (_corrected(job, job.time_limit_s, ran_s) - ran_s)


@inlined
def _progress(board: Board, job: Record) -> float:
    return max(received_by_now(board, job) - job.lost_progress, 0.0)


@inlined
def _speed_on(board: Board, number: int, gpu_type: int) -> float:
    """A job may have been observed on a type where it has no speed, or updated while it runs there."""
    return board.speed[number, gpu_type] or fastest_speed(board, number)


@inlined
def _corrected(job: Record, predicted_s: float, ran_s: float) -> float:
    """A prediction is doubled whenever the job outruns it, with a stop at its time limit."""
    while predicted_s <= ran_s < np.inf:
        predicted_s = min(2 * predicted_s, job.time_limit_s) if predicted_s < job.time_limit_s else 2 * predicted_s
    return predicted_s
