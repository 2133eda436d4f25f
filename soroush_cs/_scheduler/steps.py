"""The parts of a step that all drivers share: the time moves, servers fail, and new seats take effect."""

import numpy as np

from .._support.jit import inlined, scalar
from .accounts import promise, received_by_now, settle
from .admission import drop_finished, release
from .backfill.credits import stop_accruing
from .board import Board
from .due import allocation_due
from .features import WITH_QUEUE, WITH_SITE
from .predictions import learn
from .records import NOBODY, NOWHERE
from .seats import checksum_of_seat, enqueue, is_on, unseat
from .servers import count_usable
from .stakes import note_change
from .teams.ledger import set_rates


@scalar
def set_time(board: Board, now: float) -> None:
    """Move the clock on. The first time that is told begins the first round."""
    clock = board.clock[0]
    if clock.began == -np.inf:
        clock.began = now
        for node in range(len(board.teams)):
            board.teams[node].settled_at = now
    clock.now = now


@scalar
def needs_allocation(board: Board) -> bool:
    """Whether the round that is due should begin with one."""
    is_due = board.clock[0].now >= allocation_due(board)
    if is_due or not board.clock[0].has_resting:
        drop_finished(board)
    return is_due


@scalar
def set_up(board: Board, index: int, up: bool) -> None:
    """Put a server into service, or take it out. Its jobs then lose all of their servers, and wait for others."""
    server = board.servers[index]
    if server.down != up:
        return
    drop_finished(board)
    for at in range(0 if up else board.clock[0].active):
        if server.free_gpus == server.usable_gpus:
            break
        if is_on(board, board.active[at], index):
            evict(board, board.active[at])
    server.down = not up
    count_usable(board, index)


@scalar
def evict(board: Board, number: int) -> None:
    """Take a job off its servers, for no other job's sake, and have it wait."""
    job, clock = board.jobs[number], board.clock[0]
    if job.is_pinned:
        clock.changed = clock.room_changed = True
    job.gave_way_to, clock.has_news = NOBODY, True
    unseat(board, number)
    enqueue(board, number)


@scalar
def end_step(board: Board) -> None:
    """Charge all jobs and teams by their new seats from now on."""
    while next_change(board)[0] != NOBODY:
        pass


@scalar
def next_change(board: Board) -> tuple[int, int, bool]:
    """End the step for one job whose seat may have changed. Return it, its GPU type, and whether it has new servers.

    Once the job is NOBODY, the whole step has ended.
    """
    clock = board.clock[0]
    if not clock.touched:
        if WITH_SITE and clock.live_teams:
            set_rates(board)
        if WITH_QUEUE and clock.endings:
            learn(board)
        if WITH_QUEUE and clock.is_backfilling and not clock.unpreemptible:
            stop_accruing(board)
        return NOBODY, NOWHERE, False
    clock.touched -= 1
    number = board.touched[clock.touched]
    job = board.jobs[number]
    charge(board, number)
    if job.left_seat:  # A job that ends the step on the servers that it began with has not moved.
        job.moved, job.left_seat = job.moved and job.left_seat != checksum_of_seat(board, job), 0
    if job.is_evicted and not job.preemptible and (job.moved or job.seated == NOWHERE):
        job.lost_progress = received_by_now(board, job)
    if job.is_cancelled and job.is_present:
        job.ran_before = True
        release(board, number)
    if job.moved:
        job.is_restarted, job.has_run, job.seated_at = job.has_run, True, clock.now
    if (job.is_pinned and (job.moved or (job.charged_speed > 0 and board.fraction[number, job.seated] < 1))) or (
        not job.preemptible and job.seated == NOWHERE and job.share and job.is_present
    ):
        _promise_seat(board, number)
    moved, job.moved, job.is_touched, job.is_evicted = job.moved, False, False, False
    return number, job.seated, moved


@inlined
def charge(board: Board, number: int) -> None:
    """From the clock's time on, the job receives the speed of the seat that it has now."""
    job = board.jobs[number]
    speed = 0.0 if job.seated == NOWHERE else board.speed[number, job.seated] * (1 - job.seat_loss)
    if speed != job.charged_speed:
        settle(board, job)
        job.charged_speed = speed


@inlined
def _promise_seat(board: Board, number: int) -> None:
    """A pinned job's share is all of the time on its seat. One in the queue has none, and earns credit."""
    for gpu_type in range(len(board.gpu_types)):
        board.fraction[number, gpu_type] = gpu_type == board.jobs[number].seated
    job = board.jobs[number]
    job.fair_speed, job.allocated_speed, job.allocated_share, job.is_sized = 0.0, 0.0, 0.0, False
    promise(board, number, board.fraction[number])
    note_change(board, number)
