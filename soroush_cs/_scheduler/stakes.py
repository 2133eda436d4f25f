"""Whether one job's start or end can change the shares of the preemptible jobs, among teams, tiers or caps."""

from .._support.jit import inlined, scalar
from .._support.types import Record
from .board import Board
from .features import WITH_SITE
from .limits import NO_LIMIT, full_limit, is_under
from .records import NOWHERE, ROOT
from .seats import next_fastest
from .teams.estimates import count_share

_MOST_COMPARED = 1000  # Among more jobs, some job is taken to be concerned.


@inlined
def has_classes(board: Board) -> bool:
    """Whether there are teams, several ranks, or caps on any job that is present."""
    has_any = len(board.balances) > 1
    for row in range(0 if has_any else len(board.limits)):
        has_any |= board.limits[row].present > 0
    return has_any


@scalar
def note_change(board: Board, number: int) -> None:
    """A job has taken its seat, is about to leave it, or has lost it, and no estimate covers that.

    If it concerns others, it needs an allocation at once; or among many jobs in teams, together with others like it.
    """
    clock = board.clock[0]
    clock.changed = True
    if not (WITH_SITE and has_classes(board)):
        clock.room_changed = True
    elif WITH_SITE and not clock.room_changed and _concerns_others(board, number):
        clock.freed_gpus += board.jobs[number].workers
        clock.room_changed = not clock.usual_level


@scalar
def note_end(board: Board, number: int) -> None:
    """The job is about to be removed."""
    clock, job = board.clock[0], board.jobs[number]
    if not (job.is_pinned and has_classes(board)):
        clock.freed_gpus += job.allocated_share or job.workers * job.share
    if WITH_SITE and job.team != ROOT and clock.usual_level and job.has_share:
        count_share(board, job, -1)
        board.teams[job.team].priorities = max(board.teams[job.team].priorities - job.priority, 0.0)
    if job.is_pinned or (job.preemptible and not clock.usual_level and has_classes(board)):
        note_change(board, number)


@scalar
def _concerns_others(board: Board, number: int) -> bool:
    """For a job that has just taken its seat, or is about to leave it or the queue.

    A job that runs all of the time on its fastest GPU type can gain nothing, and has lost nothing. One that a limit
    holds back is concerned only if this job is under that limit. Any other is, if they share a GPU type or a team.
    """
    job, clock = board.jobs[number], board.clock[0]
    if clock.present == clock.unpreemptible or clock.present > _MOST_COMPARED:
        return clock.present > clock.unpreemptible
    for at in range(clock.active):
        other = board.jobs[board.active[at]]
        if not other.preemptible or not other.is_present or other.is_pinned or other.number == number:
            continue
        fastest = next_fastest(board, other.number, NOWHERE)
        if fastest == NOWHERE or (other.seated == fastest and board.fraction[other.number, fastest] == 1):
            continue
        row = full_limit(board, other, fastest)
        if is_under(board, job, row) if row != NO_LIMIT else _are_rivals(board, job, other):
            return True
    return False


@inlined
def _are_rivals(board: Board, job: Record, other: Record) -> bool:
    for gpu_type in range(len(board.gpu_types)):
        if board.speed[other.number, gpu_type] and (job.seated == gpu_type or board.fraction[job.number, gpu_type]):
            return True
    node = job.team
    while node != ROOT and not node <= other.team < board.teams[node].end:
        node = board.teams[node].parent
    return node != ROOT
