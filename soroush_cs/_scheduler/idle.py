"""Gives idle GPUs to the preemptible jobs that wait, and says which GPU types a job wants."""

import numpy as np

from .._support.jit import inlined, scalar
from .._support.types import Record
from .accounts import BAND_OF_LEEWAY, leeway_of, turn_s
from .board import Board
from .features import WITH_SITE
from .records import NOWHERE, ROOT
from .resting import rests
from .seats import fits, next_fastest, reseat, seat
from .teams.holdings import balance_of, rank_count
from .teams.lines import clear_lines, note_served, put_last, take_next
from .tiers import preempt_on_fastest
from .urgency import is_allocated_on


@scalar
def fill(board: Board) -> None:
    """Start waiting jobs on idle GPUs: first on the types that they were allocated, then on any.

    The highest rank goes first, and what it still lacks it takes from lower tiers that are preempted.

    Jobs that have come since the round began stand after the overdue and before the rest. They would be overdue at the
    next round, and starting them now spares another job a restart then.
    """
    clock = board.clock[0]
    for rank in range(rank_count(board) - 1, -1, -1):
        if not balance_of(board, rank, ROOT).present:
            continue
        for only_allocated in (True, False):
            if WITH_SITE and len(board.teams):
                _offer_to_teams(board, rank, only_allocated)
                continue
            _offer_idle(board, 0, clock.overdue, rank, only_allocated)
            _offer_idle(board, clock.ranked, clock.queued, rank, only_allocated)
            _offer_idle(board, clock.overdue, clock.ranked, rank, only_allocated)
        for at in range(clock.queued if rank else 0):
            if WITH_SITE and _waits(board.jobs[board.queue[at]], rank):
                preempt_on_fastest(board, board.queue[at])
    if clock.has_resting:
        _offer_to_resting(board)


@inlined
def _offer_to_resting(board: Board) -> None:
    """What no other job can use, in order of arrival."""
    idle = most_idle(board)
    for at in range(board.clock[0].active):
        if not idle:
            return
        number = board.active[at]
        if rests(board.jobs[number]) and (seat_on_idle(board, number, True) or seat_on_idle(board, number, False)):
            idle = most_idle(board)


@scalar
def _offer_idle(board: Board, start: int, stop: int, rank: int, only_allocated: bool) -> None:
    """To the jobs of `queue[start:stop]`, in turn."""
    idle = most_idle(board)
    for at in range(start, stop):
        if not idle:
            return
        job = board.jobs[board.queue[at]]
        if _waits(job, rank) and job.workers <= idle and seat_on_idle(board, board.queue[at], only_allocated):
            idle = most_idle(board)


@scalar
def _offer_to_teams(board: Board, rank: int, only_allocated: bool) -> None:
    """To the team that has least, again and again. Its jobs go as above, but under `fifo` the new ones are last."""
    clock = board.clock[0]
    while most_idle(board):
        clear_lines(board)
        _line_up_fitting(board, 0, clock.overdue, rank, only_allocated, True, True)
        _line_up_fitting(board, clock.ranked, clock.queued, rank, only_allocated, False, True)
        _line_up_fitting(board, clock.overdue, clock.ranked, rank, only_allocated, True, True)
        _line_up_fitting(board, clock.ranked, clock.queued, rank, only_allocated, True, False)
        while True:
            if not board.teams[ROOT].in_line:
                return
            number = take_next(board)
            if not seat_on_idle(board, number, only_allocated):  # Less is idle now, so line up again.
                break
            note_served(board, number)


@scalar
def _line_up_fitting(
    board: Board, start: int, stop: int, rank: int, only_allocated: bool, of_fifo: bool, of_others: bool
) -> None:
    """Put the jobs of `queue[start:stop]` that could start in line. No team needs more there than GPUs are idle."""
    idle, all_idle = most_idle(board), 0
    for gpu_type in range(len(board.gpu_types)):
        all_idle += board.gpu_types[gpu_type].free_gpus
    for at in range(start, stop):
        job = board.jobs[board.queue[at]]
        team = board.teams[job.team]
        waits = team.in_line < all_idle and _waits(job, rank) and (of_fifo if team.is_fifo else of_others)
        if waits and job.workers <= idle and _idle_type(board, board.queue[at], only_allocated) != NOWHERE:
            put_last(board, board.queue[at])


@inlined
def _waits(job: Record, rank: int) -> bool:
    return job.is_present and job.preemptible and job.seated == NOWHERE and job.rank == rank


@inlined
def most_idle(board: Board) -> int:
    """The most GPUs that any one type has idle."""
    most = 0
    for gpu_type in range(len(board.gpu_types)):
        most = max(most, board.gpu_types[gpu_type].free_gpus)
    return most


@inlined
def seat_on_idle(board: Board, number: int, only_allocated: bool) -> bool:
    """Put the job on the fastest type that it wants and that has room for it.

    Most jobs find nothing idle, and for those a call would cost more than this test.
    """
    return board.jobs[number].workers <= most_idle(board) and _seat_on_idle(board, number, only_allocated)


@scalar
def _seat_on_idle(board: Board, number: int, only_allocated: bool) -> bool:
    gpu_type = _idle_type(board, number, only_allocated)
    if gpu_type != NOWHERE and not (_was_just_on(board, number, gpu_type) and reseat(board, number)):
        seat(board, number, gpu_type)
    return gpu_type != NOWHERE


@inlined
def _idle_type(board: Board, number: int, only_allocated: bool) -> int:
    gpu_type = next_fastest(board, number, NOWHERE)
    while gpu_type != NOWHERE and not (
        wants(board, number, gpu_type, only_allocated) and fits(board, number, gpu_type)
    ):
        gpu_type = next_fastest(board, number, gpu_type)
    return gpu_type


@inlined
def _was_just_on(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the job lost servers of this type during this step. If it gets them back, it need not restart."""
    job = board.jobs[number]
    was_running = job.seated == NOWHERE and job.charged_speed > 0 and not job.is_resized
    return was_running and board.servers[board.seats[job.first_seat]].gpu_type == gpu_type


@inlined
def wants(board: Board, number: int, gpu_type: int, only_allocated: bool) -> bool:
    """A running job moves only when what it would have gained there, since it last started, pays for a restart.

    It must also be worth about half of the job's band, or an old job would move in and out with each short job's stay.
    """
    clock, job = board.clock[0], board.jobs[number]
    if only_allocated and not may_use(board, number, gpu_type):
        return False
    if job.seated == NOWHERE:
        return True
    if not is_faster(board, number, gpu_type):
        return False
    if clock.needs_review and clock.now < job.kept_until and board.gpu_types[gpu_type].reserved_for < np.inf:
        return False  # It would give up GPUs that it keeps for some that it could only borrow.
    gain = 1 - board.speed[number, job.seated] / board.speed[number, gpu_type]
    band_s = leeway_of(board, job) / board.speed[number, gpu_type]
    least_s = max(job.restart_cost_s, band_s / 2 - turn_s(board, job))
    return job.moved or gain * (clock.now - job.seated_at) > least_s


@inlined
def may_use(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the type is allocated to the job. For a job that is promised nothing, any will do."""
    return not board.jobs[number].promised_speed or is_allocated_on(board, number, gpu_type)


@inlined
def is_faster(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the job can move, and staying where it is instead would lose it more than its band allows."""
    job = board.jobs[number]
    if job.seated == NOWHERE or job.is_pinned or job.is_sized:
        return False
    bearable_loss = BAND_OF_LEEWAY * board.settings[0].leeway
    return board.speed[number, job.seated] < board.speed[number, gpu_type] * (1 - bearable_loss)
