"""Keeps each job's account: the work that it has done, and the work that it was promised."""

import numpy as np

from soroush_cs._jit import compiled, inlined, scalar
from soroush_cs._types import Floats, Ints

from . import credit
from .servers import unseat
from .state import NOWHERE, Records, State

# A fraction below this part of a job's total is a solver's rounding, not a promise.
_NOISE = 1e-6


@scalar
def follow_seat(s: State, j: int) -> None:
    """Stop, move or start job j, as its servers now require."""
    job, now = s.jobs[j], s.clock[0].now
    if job.running != NOWHERE and (job.seated != job.running or job.moved):
        job.left = max(job.left - max(now - job.since, 0.0) * s.speed[j, job.running], 0.0)
        job.running = NOWHERE
        job.preemptions += job.seated == NOWHERE
        job.moves += job.seated != NOWHERE
    if job.seated != NOWHERE and job.running == NOWHERE:
        job.running, job.since = job.seated, now
        job.ends = job.since + job.left / s.speed[j, job.running]
        if np.isnan(job.start):
            job.start = now


@scalar
def complete(s: State, j: int) -> None:
    """End job j now."""
    job, clock = s.jobs[j], s.clock[0]
    unseat(s, j)
    job.running, job.left, job.finish = NOWHERE, 0.0, clock.now
    _add_promise(job, clock.now)
    clock.completed += 1
    clock.changed = True


@compiled
def adopt(s: State, jobs: Ints, fractions: Floats) -> None:
    """Put an allocation for these jobs in force."""
    new = np.empty(fractions.shape[1])
    for row, j in enumerate(jobs):
        job, total, speed = s.jobs[j], 0.0, 0.0
        if not np.isnan(job.finish):
            continue
        for t in range(len(new)):
            new[t] = fractions[row, t] if s.speed[j, t] > 0 else 0
            total += new[t]
        for t in range(len(new)):
            new[t] = 0 if new[t] < _NOISE * total else 1 if new[t] > 1 - _NOISE else new[t]
        credit.carry_over(s, j, new)
        for t in range(len(new)):
            s.fraction[j, t] = new[t]
            speed += new[t] * s.speed[j, t]
        _add_promise(job, s.clock[0].now)
        job.promised_speed = speed


@inlined
def _add_promise(job: Records, now: float) -> None:
    job["promised"] += job["promised_speed"] * (now - job["promised_at"])
    job["promised_at"] = now
