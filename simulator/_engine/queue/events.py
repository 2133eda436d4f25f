"""Goes from one arrival or end of a job to the next, and starts at each whatever can start."""

import numpy as np

from soroush_cs._support.jit import allocating, compiled, scalar

from ..progress import admit_arrivals, complete, follow_seats, next_arrival
from ..state import State
from ..timeline import pass_time
from .backfill import start_jobs
from .fair_tree import add_use, count_gpus
from .lines import join
from .state import Queue


@compiled
def advance(s: State, q: Queue, until: float, effort: int) -> bool:
    """Move the clock on to `until` at most, and return whether all jobs have ended.

    It pauses after it has considered about `effort` jobs, so that the caller can show progress.
    """
    requeue_stopped(s, q)
    while catch_up(s, q):
        effort -= start_all(s, q)
        wait(s, q, until)
        if s.clock[0].now >= until or effort <= 0:
            return pause(s, q)
    return True


@scalar
def catch_up(s: State, q: Queue) -> bool:
    """End the jobs that are done, and line up those that have come. Return whether any are left."""
    _end_jobs(s, q)
    admit_arrivals(s)
    _line_up_newcomers(s, q)
    return s.clock[0].completed < len(s.jobs)


@allocating
def start_all(s: State, q: Queue) -> int:
    """Return the effort that it took."""
    effort, has_preempted = 0, True
    while has_preempted:
        considered, has_preempted = start_jobs(s, q)
        effort += considered + q.counts[0].running + len(q.associations)
        follow_seats(s)
        if has_preempted:
            requeue_stopped(s, q)
    return effort


@scalar
def wait(s: State, q: Queue, until: float) -> bool:
    """Go on to the next arrival or end of a job. Return False if `until` came first."""
    event = min(_next_end(s, q), next_arrival(s))
    add_use(q, max(min(event, until) - s.clock[0].now, 0.0))
    pass_time(s, min(event, until))
    return event <= until


@scalar
def pause(s: State, q: Queue) -> bool:
    """Return whether all jobs have ended. A failure now costs a job its work since a round would have begun."""
    clock = s.clock[0]
    clock.in_round, clock.round_start = True, clock.now - (clock.now - clock.began) % clock.round_s
    _end_jobs(s, q)
    return clock.completed == len(s.jobs)


@scalar
def _line_up_newcomers(s: State, q: Queue) -> None:
    for j in range(q.counts[0].joined, s.clock[0].arrived):
        join(q, j)
    q.counts[0].joined = s.clock[0].arrived


@scalar
def requeue_stopped(s: State, q: Queue) -> None:
    """The jobs that no longer run where they were started go back to their lines."""
    kept = 0
    for at in range(q.counts[0].running):
        if s.jobs[q.runs[at].job].running != q.runs[at].gpu_type:
            count_gpus(q, q.runs[at].job, -1)
            if not s.jobs[q.runs[at].job].is_cancelled:
                join(q, q.runs[at].job)
        else:
            q.runs[kept], kept = q.runs[at], kept + 1
    q.counts[0].running = kept


@scalar
def _end_jobs(s: State, q: Queue) -> None:
    kept, now = 0, s.clock[0].now
    for at in range(q.counts[0].running):
        if q.runs[at].ends <= now:
            count_gpus(q, q.runs[at].job, -1)
            complete(s, q.runs[at].job)
        else:
            q.runs[kept], kept = q.runs[at], kept + 1
    q.counts[0].running = kept
    follow_seats(s)


@scalar
def _next_end(s: State, q: Queue) -> float:
    first = np.inf
    for at in range(q.counts[0].running):
        run = q.runs[at]
        if np.isnan(run.ends):
            run.ends = s.jobs[run.job].ends
        first = min(first, run.ends)
    return first
