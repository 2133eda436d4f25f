"""When a new allocation is needed, how it comes into force, and what newcomers get until then."""

import numpy as np

from .._support.jit import inlined, scalar
from .._support.types import Longs, Matrix
from .accounts import promise
from .board import Board
from .records import ROOT

# An allocation matters once jobs with this part of all GPUs have come or gone.
_MOST_CHURN = 0.05
# Prices are set again when this part of the jobs has come or gone, and so many more.
_PRICED_TURNOVER, _LEAST_TURNOVER = 0.25, 8
ALLOCATIONS_IN_A_HALF_LIFE = 32  # at least, since the weights change with past use
_ALL_THE_TIME = 1e100  # the usual level when no job has to take turns


@scalar
def allocation_due(board: Board) -> float:
    """From when on a round should begin with a new allocation. `Board.active` must hold no finished job.

    A few jobs among many change the others' shares very little. So those that end need no allocation at once, since
    their GPUs are not left idle, and those that come need none if their shares can be estimated. Among teams,
    caps or tiers, one job can change the shares of those beside it a lot, so every change matters.
    """
    clock, settings = board.clock[0], board.settings[0]
    plans_due = np.inf  # See `is_plan_due`.
    if len(board.teams) and 0 < clock.unpreemptible < clock.present and clock.unplanned and clock.planned_at > -np.inf:
        plans_due = clock.planned_at + settings.reallocate_after_s
    if not clock.active or not (clock.changed or settings.half_life_s):
        return plans_due
    if clock.unpreemptible == clock.present:  # Nothing follows the shares, but prices and quotas come with them.
        is_due = are_prices_due(board) or (len(board.teams) > 0 and board.teams[ROOT].has_quota_by_type)
        is_due &= clock.changed
        return -np.inf if is_due or clock.allocated_at == -np.inf else np.inf
    if not clock.changed:
        faded_at = clock.allocated_at + settings.half_life_s / ALLOCATIONS_IN_A_HALF_LIFE
        earliest = -np.inf if settings.reallocate_early else clock.allocated_at + settings.reallocate_after_s
        return min(plans_due, max(faded_at, earliest))
    matters, churn = clock.room_changed or _has_classes(board), clock.freed_gpus
    for at in range(_first_newcomer(board), clock.active):
        job = board.jobs[board.active[at]]
        matters |= clock.usual_level == 0 or job.allowed != 0
        churn += job.workers
    matters |= churn >= _MOST_CHURN * _all_gpus(board)
    return -np.inf if matters and settings.reallocate_early else clock.allocated_at + settings.reallocate_after_s


def is_plan_due(board: Board) -> bool:
    """Beside jobs that cannot be preempted, the teams' plans take an allocation of their own.

    They only set the pace of the teams' accounts, so they can wait while few jobs have come or gone.
    """
    clock, settings = board.clock[0], board.settings[0]
    is_old = clock["now"] >= clock["planned_at"] + settings["reallocate_after_s"]
    return bool(
        is_old or clock["unplanned"] >= _MOST_CHURN * clock["present"] or board.teams[ROOT]["has_quota_by_type"]
    )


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


@scalar
def adopt(board: Board, jobs: Longs, fractions: Matrix, is_max_min: bool) -> None:
    """Put an allocation for these jobs in force.

    Only from a max-min fair one among rigid equals can newcomers' shares be estimated.
    """
    total, count = 0.0, 0
    for row in range(len(jobs)):
        number, job = jobs[row], board.jobs[jobs[row]]
        if job.is_present and job.preemptible and not job.is_pinned:
            promise(board, number, fractions[row])
            mean_speed = _mean_speed(board, number)
            if 0 < job.share < 0.999 and mean_speed > 0:
                total, count = total + job.promised_speed / mean_speed * job.workers / job.priority, count + 1
    board.clock[0].has_news |= board.clock[0].unpreemptible > 0  # Quotas may have a new worth.
    has_levels = is_max_min and not _has_classes(board)
    board.clock[0].usual_level = 0.0 if not has_levels else total / count if count else _ALL_THE_TIME


@scalar
def estimate_newcomers(board: Board) -> None:
    """Give each job that has no share yet the usual level, on all types in proportion to their GPUs."""
    clock = board.clock[0]
    for at in range(_first_newcomer(board) if board.settings[0].reallocate_early else clock.active, clock.active):
        number, gpus = board.active[at], 0
        job, fractions = board.jobs[number], board.fraction[number]
        for gpu_type in range(len(fractions)):
            gpus += board.gpu_types[gpu_type].gpus * (board.speed[number, gpu_type] > 0)
        if gpus and clock.usual_level and job.preemptible and not job.has_share:
            share = min(clock.usual_level * job.priority / job.workers * gpus / _all_gpus(board), 1.0)
            for gpu_type in range(len(fractions)):
                fractions[gpu_type] = share * board.gpu_types[gpu_type].gpus / gpus
            promise(board, number, fractions)


@inlined
def _has_classes(board: Board) -> bool:
    """Whether there are teams, several ranks, or caps on any job that is present."""
    has_classes = len(board.balances) > 1
    for row in range(0 if has_classes else len(board.limits)):
        has_classes |= board.limits[row].present > 0
    return has_classes


@inlined
def _first_newcomer(board: Board) -> int:
    """Where the jobs that came since the last allocation begin in `Board.active`."""
    at = board.clock[0].active
    while at and board.active[at - 1] >= board.clock[0].first_newcomer:
        at -= 1
    return at


@inlined
def _all_gpus(board: Board) -> int:
    gpus = 0
    for gpu_type in range(len(board.gpu_types)):
        gpus += board.gpu_types[gpu_type].gpus
    return gpus


@inlined
def _mean_speed(board: Board, number: int) -> float:
    """Over all GPUs that are up."""
    total = 0.0
    for gpu_type in range(len(board.gpu_types)):
        total += board.throughput[number, gpu_type] * board.gpu_types[gpu_type].gpus
    return total / max(_all_gpus(board), 1)
