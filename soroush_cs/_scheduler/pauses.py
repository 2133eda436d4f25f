"""Keeps debts from growing that could never be paid.

Whole jobs cannot always deliver an allocation: three 8-GPU jobs do not take turns on all of 12 GPUs. So while a job
runs that is far behind, its GPU types are *paused*: no share of those earns anything. That spreads the shortfall
over the jobs that share them, in proportion to their promises. If it is a team's limit that whole jobs cannot fill,
that team is paused instead. If it is a QOS cap, nothing is: the cap itself bounds what such a debt can take.
"""

import numpy as np

from .._support.jit import scalar
from .._support.types import Floats, Record
from .accounts import add_up_fractions, settle
from .board import Board
from .features import WITH_SITE
from .limits import NO_LIMIT, first_link, follow, least_of
from .records import NOWHERE, ROOT
from .urgency import OVERDUE, is_allocated_on, is_far_behind

_MOST_MISSED_ROUNDS = 5


@scalar
def set_pauses(board: Board, urgencies: Floats) -> bool:
    """Decide for the round that begins. `urgencies` are those of `Board.awake`. Return whether a type is paused."""
    clock, any_paused, any_changed = board.clock[0], False, False
    for at in range(clock.live_teams):
        team = board.teams[board.live_teams[at]]
        any_changed, team.is_paused = any_changed or team.is_paused, False
    for at in range(len(urgencies)):
        number = board.awake[at]
        job = board.jobs[number]
        is_served = job.seated != NOWHERE and not job.is_pinned
        if is_served and (job.team_urgency > 0 or (urgencies[at] > OVERDUE and is_far_behind(board, job))):
            row = _unfilled_limit(board, job) if WITH_SITE else NO_LIMIT
            if row != NO_LIMIT and board.limits[row].team != ROOT:
                board.teams[board.limits[row].team].is_paused = any_paused = any_changed = True
            for gpu_type in range(len(board.gpu_types) if row == NO_LIMIT else 0):
                if is_allocated_on(board, number, gpu_type):
                    board.gpu_types[gpu_type].paused_at = clock.now

    for gpu_type in range(len(board.gpu_types)):
        kind = board.gpu_types[gpu_type]
        any_changed |= kind.is_paused != (kind.paused_at == clock.now)
        kind.is_paused = kind.paused_at == clock.now
        any_paused |= kind.is_paused
    for at in range(clock.active if any_changed else 0):
        if board.jobs[board.active[at]].is_present:
            settle(board, board.jobs[board.active[at]])
            add_up_fractions(board, board.active[at])
    return any_paused


@scalar
def _unfilled_limit(board: Board, job: Record) -> int:
    """The narrowest of the job's limits that has room left, but too little for a job that asked; or else NO_LIMIT."""
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        if board.limits[row].is_blocked and 0 < least_of(board.limit_room, row, job.seated) < np.inf:
            return row
    return NO_LIMIT


@scalar
def strike_missed_rounds(board: Board, now: float) -> None:
    """Before the clock is set to `now`: if the caller has been away while jobs waited, leave that out of the accounts.

    Paying for a day without steps would keep every newcomer waiting for a day.
    """
    clock, any_waited = board.clock[0], False
    counted_until = max(clock.round_end + _MOST_MISSED_ROUNDS * board.settings[0].round_s, clock.now)
    for at in range(clock.active if now > counted_until and clock.round_end > -np.inf else 0):
        any_waited |= board.jobs[board.active[at]].charged_speed < board.jobs[board.active[at]].promised_speed
    for at in range(clock.active if any_waited else 0):
        clock.now = counted_until
        settle(board, board.jobs[board.active[at]])
        board.jobs[board.active[at]].settled_at = now
