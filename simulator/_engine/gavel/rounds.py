"""Gavel's rounds, and when it allocates."""

import numpy as np

from soroush_cs._support.jit import allocating, compiled, inlined, scalar

from ..mechanism import FINISHED, NEEDS_ALLOCATION, PAUSED
from ..progress import admit_arrivals, drop_finished, endings_by, follow_seats, next_arrival, run_to_next_event
from ..state import State
from ..timeline import pass_time
from .picking import pick_jobs
from .state import Books


@compiled
def advance(s: State, g: Books, until: float, effort: int) -> int:
    """As `Mechanism.advance`."""
    clock, own = s.clock[0], g.clock[0]
    own.servers_changed |= clock.servers_changed and len(g.parents) > 0
    clock.servers_changed = False
    while clock.completed < len(s.jobs):
        if not clock.in_round:
            if clock.completed == clock.arrived:
                pass_time(s, min(next_arrival(s), until))
            if clock.now >= until or effort <= 0:
                return PAUSED
            admit_arrivals(s)
            drop_finished(s)
            if _is_allocation_due(s, g):
                own.allocated_at, own.events, own.servers_changed = clock.now, clock.arrived + clock.completed, False
                return NEEDS_ALLOCATION
            _begin_round(s, g, until)
            effort -= clock.active + 10
        _run_round(s, g, until)
        if clock.in_round:
            return PAUSED
    return FINISHED


@inlined
def _has_changed(s: State, g: Books) -> bool:
    return g.clock[0].servers_changed or g.clock[0].events != s.clock[0].arrived + s.clock[0].completed


@scalar
def _is_allocation_due(s: State, g: Books) -> bool:
    clock, own = s.clock[0], g.clock[0]
    if clock.solving:
        return False
    if not _has_changed(s, g):
        return clock.now >= own.allocated_at + own.refresh_after_s
    return own.allocated_at == 0 or clock.now >= own.allocated_at + own.reallocate_after_s  # It takes 0 for "never".


@allocating
def _begin_round(s: State, g: Books, until: float) -> None:
    clock, own = s.clock[0], g.clock[0]
    pick_jobs(s, g)
    follow_seats(s)
    clock.in_round, clock.round_start, clock.round_end = True, clock.now, clock.now + clock.round_s
    clock.rounds += 1
    own.is_empty_round = not clock.running
    if own.is_empty_round:  # Gavel then sleeps until the next arrival, or allocates at once if none will come.
        clock.round_end = min(next_arrival(s), until)
        if clock.arrived == len(s.jobs) and _has_changed(s, g) and not clock.solving:
            clock.round_end, own.allocated_at = clock.now, -np.inf


@allocating
def _run_round(s: State, g: Books, until: float) -> None:
    """The round ends early if all of its jobs do."""
    clock, stop = s.clock[0], min(s.clock[0].round_end, until)
    endings = endings_by(s, stop)
    while True:
        follow_seats(s)
        if not (clock.running or g.clock[0].is_empty_round):
            break
        if clock.now >= until:
            return
        run_to_next_event(s, endings, stop)
        if clock.now >= clock.round_end:
            break
        admit_arrivals(s)
    clock.in_round = False
