"""When a new allocation is needed."""

import numpy as np

from .._support.jit import inlined, scalar
from .board import Board
from .features import WITH_SITE
from .records import ROOT
from .stakes import has_classes
from .teams.estimates import can_estimate, have_estimates_strayed

# An allocation matters once jobs with this part of all GPUs have come or gone.
_MOST_CHURN = 0.05
# Prices are set again when this part of the jobs has come or gone, and so many more.
_PRICED_TURNOVER, _LEAST_TURNOVER = 0.25, 8
_PLAN_WAITS = 4  # Among many jobs, teams' plans may stand so many times as long as an allocation.
ALLOCATIONS_IN_A_HALF_LIFE = 32  # at least, since the weights change with past use
# Among fewer jobs in teams, each one can change the others' shares a lot. From the second number on, see `patience`.
_MANY_JOBS, _VERY_MANY_JOBS = 64, 2048


@scalar
def allocation_due(board: Board) -> float:
    """From when on a round should begin with a new allocation.

    A few jobs among many change the others' shares very little. So those that end need no allocation at once, since
    their GPUs are not left idle, and those that come need none if their shares can be estimated. Among few jobs in
    teams, or with caps or tiers and no teams, none can, and each end is judged by itself: see `stakes`.
    """
    clock, settings = board.clock[0], board.settings[0]
    plans_due = np.inf  # See `is_plan_due`.
    if len(board.teams) and 0 < clock.unpreemptible < clock.present and clock.unplanned and clock.planned_at > -np.inf:
        plans_due = clock.planned_at + settings.reallocate_after_s * (_PLAN_WAITS if are_many_in_teams(board) else 1)
    if not clock.present or not (clock.changed or settings.half_life_s):
        return plans_due
    if clock.unpreemptible == clock.present:  # Nothing follows the shares, but prices and quotas come with them.
        is_due = are_prices_due(board) or (len(board.teams) > 0 and board.teams[ROOT].has_quota_by_type)
        is_due &= clock.changed
        return -np.inf if is_due or clock.allocated_at == -np.inf else np.inf
    faded_at = np.inf
    if settings.half_life_s:
        faded_at = clock.allocated_at + settings.half_life_s / ALLOCATIONS_IN_A_HALF_LIFE
    waited_until = clock.allocated_at + settings.reallocate_after_s
    if not settings.reallocate_early:
        return waited_until if clock.changed else min(plans_due, max(faded_at, waited_until))
    if not clock.changed:
        return min(plans_due, faded_at)
    if _has_much_changed(board):
        return -np.inf
    return min(plans_due, faded_at, clock.allocated_at + settings.reallocate_after_s * _patience_of_teams(board))


@inlined
def _has_much_changed(board: Board) -> bool:
    clock, most = board.clock[0], _MOST_CHURN * all_gpus(board)
    is_among_classes = has_classes(board)
    matters = clock.room_changed or (is_among_classes and clock.usual_level > 0 and not are_many_in_teams(board))
    first, churn, unshared = place_from(board, clock.first_newcomer), 0, 0
    for at in range(first, clock.active):
        job = board.jobs[board.active[at]]
        if job.is_present and (job.preemptible or not is_among_classes):
            matters |= clock.usual_level == 0 or (job.allowed != 0 and not is_among_classes)
            churn, unshared = churn + job.workers, unshared + job.workers * (not job.has_share)
    if WITH_SITE and is_among_classes and clock.usual_level and not matters:
        matters = unshared >= most or not can_estimate(board, first)
        matters = matters or (not clock.unpreemptible and have_estimates_strayed(board, most))
    return matters or churn + clock.freed_gpus >= most * _patience_of_teams(board)


@inlined
def patience(board: Board) -> float:
    """Work that takes all jobs is done so many times less often, once they are very many."""
    return max(board.clock[0].present / _VERY_MANY_JOBS, 1.0)


@inlined
def _patience_of_teams(board: Board) -> float:
    """Only among teams are estimated shares watched, and so may stand for longer."""
    return patience(board) if len(board.teams) and board.clock[0].usual_level else 1.0


@inlined
def are_many_in_teams(board: Board) -> bool:
    """Whether shares can be estimated among teams."""
    clock = board.clock[0]
    return len(board.teams) > 0 and clock.present >= _MANY_JOBS


def is_plan_due(board: Board) -> bool:
    """Beside jobs that cannot be preempted, the teams' plans take an allocation of their own.

    They only set the pace of the teams' accounts, so among many jobs they wait as long as the prices do.
    """
    clock, settings = board.clock[0], board.settings[0]
    waits, turnover = (_PLAN_WAITS, _PRICED_TURNOVER) if clock["present"] >= _MANY_JOBS else (1, _MOST_CHURN)
    is_old = clock["now"] >= clock["planned_at"] + waits * settings["reallocate_after_s"]
    return bool(is_old or clock["unplanned"] >= turnover * clock["present"] or board.teams[ROOT]["has_quota_by_type"])


@inlined
def are_prices_due(board: Board) -> bool:
    """Only jobs that cannot be preempted need them, to choose among GPU types."""
    clock = board.clock[0]
    is_stale = not clock.has_prices or clock.turnover >= _PRICED_TURNOVER * clock.present + _LEAST_TURNOVER
    return clock.unpreemptible > 0 and len(board.gpu_types) > 1 and is_stale


@scalar
def note_allocation(board: Board) -> None:
    """An allocation has been begun for the jobs and servers as they are now."""
    clock = board.clock[0]
    clock.allocated_at, clock.first_newcomer = clock.now, board.active[clock.active - 1] + 1
    clock.changed, clock.room_changed, clock.freed_gpus = False, False, 0.0


@inlined
def place_from(board: Board, number: int) -> int:
    """Where the jobs from this number on begin in `Board.active`."""
    at = board.clock[0].active
    while at and board.active[at - 1] >= number:
        at -= 1
    return at


@inlined
def all_gpus(board: Board) -> int:
    """Those that are usable."""
    gpus = 0
    for gpu_type in range(len(board.gpu_types)):
        gpus += board.gpu_types[gpu_type].gpus
    return gpus
