"""Each arrival, end of a job or change of a server is a step of the scheduler, as is each round."""

import heapq

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOBODY, NOWHERE
from soroush_cs._support.jit import allocating, scalar

from ..mechanism import FINISHED, NEEDS_ALLOCATION, PAUSED
from ..progress import (
    admit_arrivals,
    endings_by,
    follow_next_seat,
    follow_seats,
    next_arrival,
    run_to_next_event,
)
from ..state import State
from ..timeline import pass_time

_EFFORT = 300_000  # between two pauses, in rounds of one job


@allocating
def advance(s: State, until: float) -> int:
    """As `Mechanism.advance`."""
    clock, effort = s.clock[0], _EFFORT
    while clock.completed < len(s.jobs):
        if not clock.in_round:
            if clock.completed == clock.arrived:  # An idle cluster waits for nothing but the next job.
                follow_seats(s)
                pass_time(s, min(next_arrival(s), until))
            if clock.now >= until or effort <= 0:
                return PAUSED
            admit_arrivals(s)
            if not _begin_round(s, until):
                return NEEDS_ALLOCATION
            effort -= clock.arrived - clock.completed + 10
        _run_round(s, until)
        if clock.in_round:
            return PAUSED
    return FINISHED


@allocating
def _begin_round(s: State, until: float) -> bool:
    """Return False if it needs an allocation first."""
    clock = s.clock[0]
    clock.round_end, is_quiet = replay.begin_round(s.scheduler, not clock.solving)
    if np.isnan(clock.round_end):
        return False
    follow_seats(s)
    if is_quiet:
        begins, clock.round_end = replay.skip_rounds(s.scheduler, _next_event(s, until), not clock.solving)
        pass_time(s, begins)
    clock.in_round, clock.round_start, clock.servers_changed = True, clock.now, False
    clock.rounds += 1
    return True


@scalar
def _next_event(s: State, until: float) -> float:
    event = min(until, next_arrival(s))
    for at in range(s.clock[0].running):
        event = min(event, s.jobs[s.running[at]].ends)
    return event


@allocating
def _run_round(s: State, until: float) -> None:
    """Go from event to event, and have the scheduler fill idle GPUs at each."""
    clock, stop = s.clock[0], min(s.clock[0].round_end, until)
    endings, has_news, clock.servers_changed = endings_by(s, stop), clock.servers_changed, False
    while True:
        if has_news and not replay.fill(s.scheduler):
            break
        j = follow_next_seat(s)
        while j != NOBODY:
            if s.jobs[j].running != NOWHERE:
                heapq.heappush(endings, (s.jobs[j].ends, j))
            j = follow_next_seat(s)
        if clock.now >= until:
            return
        has_news = run_to_next_event(s, endings, stop)
        if clock.now >= clock.round_end:
            break
        admit_arrivals(s)
    clock.in_round = False
