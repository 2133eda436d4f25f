"""Places the jobs that were picked for a round."""

import numpy as np

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.jit import allocating, scalar
from soroush_cs._support.sorting import ranked
from soroush_cs._support.types import Longs

from ..state import State
from .state import Books


@allocating
def place(s: State, g: Books, picks: Longs) -> None:
    """Seat each of `picks`, given most urgent first, on its `picked` type where the servers allow.

    A running job stays where it is, and wide jobs go first. So that this cannot shut a job out for
    good, one that was blocked last round goes before all others and may make them move.
    """
    if _seat_blocked(s, g, picks):
        _make_way(s, g, picks)
    new, size = np.empty(len(picks), np.int64), np.empty(len(picks))
    count = 0
    for j in picks:
        request = s.requests[j]
        if g.jobs[j].seated == NOWHERE:
            new[count], size[count] = j, request.workers + request.cores / (1 + request.cores)
            count += 1
    for at in ranked(size[:count]):
        _try_to_seat(s, g, new[at])


@scalar
def _try_to_seat(s: State, g: Books, j: int) -> None:
    job = g.jobs[j]
    if job.seated == NOWHERE and replay.place(s.scheduler, j, job.picked):
        job.seated, job.moved = job.picked, True
    job.blocked = job.seated == NOWHERE


@scalar
def _unseat(s: State, g: Books, j: int) -> None:
    replay.place(s.scheduler, j, NOWHERE)
    g.jobs[j].seated = NOWHERE


@scalar
def _seat_blocked(s: State, g: Books, picks: Longs) -> bool:
    """Free the servers of jobs that stop or move. Return whether a blocked job still finds no room."""
    for at in range(s.clock[0].active):
        j = s.active[at]
        if g.jobs[j].seated != NOWHERE and g.jobs[j].seated != g.jobs[j].picked:
            _unseat(s, g, j)
    stuck = False
    for j in picks:
        if g.jobs[j].blocked:
            _try_to_seat(s, g, j)
            stuck |= g.jobs[j].blocked
    return stuck


@scalar
def _make_way(s: State, g: Books, picks: Longs) -> None:
    """Lift the running jobs, seat the blocked ones, and put the others back where there is still room."""
    for j in picks:
        if g.jobs[j].seated != NOWHERE and not g.jobs[j].moved:
            _unseat(s, g, j)
    for j in picks:
        if g.jobs[j].blocked:
            _try_to_seat(s, g, j)
    for j in picks:
        job = g.jobs[j]
        if job.seated == NOWHERE and s.jobs[j].running == job.picked and replay.put_back(s.scheduler, j):
            job.seated = job.picked
