"""How an allocation comes into force, and what newcomers get until then."""

from .._support.jit import inlined, scalar
from .._support.types import Longs, Matrix
from .accounts import promise
from .board import Board
from .due import all_gpus, are_many_in_teams, place_from
from .features import WITH_SITE
from .stakes import has_classes
from .teams.estimates import count_share, estimate, level_in, take_stock

_ALL_THE_TIME = 1e100  # the usual level when no job has to take turns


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
    board.clock[0].rests_until = 0.0
    has_levels = is_max_min and (not has_classes(board) or are_many_in_teams(board))
    if WITH_SITE and has_levels and len(board.teams):
        take_stock(board)
    board.clock[0].usual_level = 0.0 if not has_levels else total / count if count else _ALL_THE_TIME


@scalar
def estimate_newcomers(board: Board) -> None:
    """Give each job that has no share yet the usual level, or among teams that of its team."""
    clock = board.clock[0]
    if not (board.settings[0].reallocate_early and clock.usual_level):
        return
    first = place_from(board, clock.first_newcomer)
    for at in range(first, clock.active if len(board.teams) else first):
        if _needs_estimate(board, board.active[at]):
            board.teams[board.jobs[board.active[at]].team].priorities += board.jobs[board.active[at]].priority
    for at in range(first, clock.active):
        number = board.active[at]
        job = board.jobs[number]
        if not _needs_estimate(board, number):
            continue
        if WITH_SITE and len(board.teams):
            if not estimate(board, number):
                _give_level(board, number, level_in(board.teams[job.team], job))
            count_share(board, job, 1)
        else:
            _give_level(board, number, clock.usual_level)


@inlined
def _needs_estimate(board: Board, number: int) -> bool:
    job = board.jobs[number]
    return job.is_present and job.preemptible and not job.has_share and _gpus_for(board, number) > 0


@scalar
def _give_level(board: Board, number: int, level: float) -> None:
    """So many average GPUs for a priority of 1, on all types in proportion to their GPUs."""
    job, fractions, gpus = board.jobs[number], board.fraction[number], _gpus_for(board, number)
    share = min(level * job.priority / job.workers * gpus / all_gpus(board), 1.0)
    for gpu_type in range(len(fractions)):
        fractions[gpu_type] = share * board.gpu_types[gpu_type].gpus / gpus
    promise(board, number, fractions)


@inlined
def _gpus_for(board: Board, number: int) -> int:
    gpus = 0
    for gpu_type in range(len(board.gpu_types)):
        gpus += board.gpu_types[gpu_type].gpus * (board.speed[number, gpu_type] > 0)
    return gpus


@inlined
def _mean_speed(board: Board, number: int) -> float:
    """Over all GPUs that are up."""
    total = 0.0
    for gpu_type in range(len(board.gpu_types)):
        total += board.throughput[number, gpu_type] * board.gpu_types[gpu_type].gpus
    return total / max(all_gpus(board), 1)
