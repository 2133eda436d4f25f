"""Goes from one arrival or end of a job to the next, and starts at each whatever can start."""

import numpy as np

from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.jit import compiled, scalar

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
    clock = s.clock[0]
    _requeue_stopped(s, q)
    while True:
        _end_jobs(s, q)
        if clock.completed == len(s.jobs):
            return True
        admit_arrivals(s)
        _line_up_newcomers(s, q)
        has_preempted = True
        while has_preempted:
            considered, has_preempted = start_jobs(s, q)
            effort -= considered + q.counts[0].running + len(q.associations)
            follow_seats(s)
            if has_preempted:
                _requeue_stopped(s, q)
        event = min(_next_end(s, q), next_arrival(s), until)
        add_use(q, max(event - clock.now, 0.0))
        pass_time(s, event)
        if clock.now >= until or effort <= 0:
            # A failure costs a job what it does in the rounds: its work since one would have begun.
            clock.in_round = True
            clock.round_start = clock.now - (clock.now - clock.began) % clock.round_s
            _end_jobs(s, q)
            return clock.completed == len(s.jobs)


@scalar
def _line_up_newcomers(s: State, q: Queue) -> None:
    for j in range(q.counts[0].joined, s.clock[0].arrived):
        join(q, j)
    q.counts[0].joined = s.clock[0].arrived


@scalar
def _requeue_stopped(s: State, q: Queue) -> None:
    kept = 0
    for at in range(q.counts[0].running):
        if s.jobs[q.runs[at].job].running == NOWHERE:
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
