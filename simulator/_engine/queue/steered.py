"""Slurm with `slurm run --order` beside it. Slurm starts jobs at each event, and the controller acts at its polls.

At a poll our scheduler takes a step, as on a live cluster. What it starts and stops is carried out. Then the first jobs
of its queue are lifted to the front of Slurm's, and kept off the GPU types that they should not take.
"""

import math

import numpy as np

from soroush_cs._control.pace import MOST_ORDERED, POLL_S
from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOBODY, NOWHERE, Session
from soroush_cs._support.jit import allocating, compiled, inlined
from soroush_cs._support.types import Floats, Ints

from ..._policies.baseline import SLURM_HALF_LIFE_S
from ..._workload.workload import Workload
from ..mechanism import FINISHED, NEEDS_ALLOCATION, PAUSED, Mechanism
from ..progress import follow_next_seat
from ..state import Settings, State
from .associations import by_team_and_user
from .backfill import note_start
from .events import catch_up, pause, requeue_stopped, start_all, wait
from .state import Queue, initial_queue

_EFFORT = 300_000  # between two pauses, in jobs that are present at a poll


class Steered(Mechanism):
    """Unlike a real controller, it never runs out of changes, and they take no time."""

    def __init__(self, state: State, session: Session, workload: Workload, rows: Ints, settings: Settings) -> None:
        super().__init__(state, session)
        half_life_s = settings.half_life_s or SLURM_HALF_LIFE_S
        self._queue = initial_queue(workload, rows, by_team_and_user(workload), half_life_s, MOST_ORDERED)
        self._next_poll, self._pause_s = state.clock["began"].copy(), min(POLL_S, settings.round_s)

    def advance(self, until: float) -> int:
        return _advance(self.state, self._queue, self._next_poll, self._pause_s, until)


@compiled
def _advance(s: State, q: Queue, next_poll: Floats, pause_s: float, until: float) -> int:
    """Polls that would find nothing new are left out."""
    clock, effort, has_news = s.clock[0], _EFFORT, True
    requeue_stopped(s, q)
    while catch_up(s, q):
        start_all(s, q)
        if has_news:
            next_poll[0] = min(next_poll[0], _poll_from(s, clock.now, pause_s))
        if clock.now >= next_poll[0]:
            if not _poll(s, q):
                return NEEDS_ALLOCATION
            running, effort = clock.running, effort - (clock.arrived - clock.completed) - 10
            start_all(s, q)
            next_poll[0] = clock.round_end if clock.completed < clock.arrived else np.inf
            if clock.running != running:
                next_poll[0] = min(next_poll[0], _poll_from(s, clock.now + pause_s / 2, pause_s))
        has_news = wait(s, q, min(until, next_poll[0]))
        if clock.now >= until or effort <= 0:
            return FINISHED if pause(s, q) else PAUSED
    return FINISHED


@inlined
def _poll_from(s: State, time: float, pause_s: float) -> float:
    return s.clock[0].began + math.ceil((time - s.clock[0].began) / pause_s) * pause_s


@allocating
def _poll(s: State, q: Queue) -> bool:
    """Return False if it needs an allocation first."""
    clock = s.clock[0]
    if clock.completed == clock.arrived:
        return True
    replay.note_news(s.scheduler)
    if not replay.fill(s.scheduler):
        clock.round_end = replay.begin_round(s.scheduler, not clock.solving)[0]
        if np.isnan(clock.round_end):
            return False
    _carry_out(s, q)
    _steer(s, q)
    return True


@allocating
def _carry_out(s: State, q: Queue) -> None:
    changed = [follow_next_seat(s)]
    while changed[-1] != NOBODY:
        changed.append(follow_next_seat(s))
    for at in range(q.counts[0].running):
        q.runs[at].ends = np.nan  # It may have been restarted on the same type.
    requeue_stopped(s, q)
    for at in range(len(changed) - 1):
        j = changed[at]
        if q.jobs[j].is_waiting and s.jobs[j].running != NOWHERE:
            note_start(s, q, j, s.jobs[j].running)


@allocating
def _steer(s: State, q: Queue) -> None:
    clock, counts, is_open = s.clock[0], q.counts[0], np.empty((len(q.lifted), len(q.idle)), np.bool_)
    for at in range(counts.lifted):
        q.jobs[q.lifted[at]].is_lifted = False
        for gpu_type in range(len(q.idle)):
            q.is_excluded[q.lifted[at], gpu_type] = False
    any_waits = clock.arrived - clock.completed > clock.running
    counts.lifted = replay.advise(s.scheduler, q.lifted, is_open) if any_waits else 0
    for at in range(counts.lifted):
        q.jobs[q.lifted[at]].is_lifted = True
        for gpu_type in range(len(q.idle)):
            q.is_excluded[q.lifted[at], gpu_type] = not is_open[at, gpu_type]
