"""What comes before and after the usual decisions of a step."""

import numpy as np

from ..._support.jit import allocating, compiled, inlined, kernel, scalar
from ..._support.types import Record
from ..accounts import add_up_fractions, band_of, owed_by_now, settle
from ..admission import drop_finished
from ..backfill.credits import pour_rates, set_demands
from ..board import Board
from ..idle import most_idle
from ..records import NOWHERE
from ..seats import fits, occupy, seat, touch, unseat
from .choices import may_move
from .tables import Tables, could_go_back, go_back, loss_on_seat, set_size, speed_of

_ROUNDING = 1.001


@compiled
def prepare(board: Board, tables: Tables, begins_round: bool) -> tuple[int, int, bool]:
    """Note how flexible jobs stand, and give those that wait the sizes with which they do so.

    Return how many jobs are elastic, how many are not sized, and whether one waits that cannot be preempted.
    """
    clock, elastic, others, is_queue = board.clock[0], 0, 0, False
    drop_finished(board)
    for number in board.active[: clock.active]:
        job = board.jobs[number]
        elastic, others = elastic + (job.most_workers > 0), others + (not job.is_sized)
        is_queue |= not job.preemptible and job.seated == NOWHERE
        if job.minds_spread:
            job.size_before, job.type_before, job.pod_before = job.workers, job.seated, job.workers_per_pod
            for at in range(job.first_seat, job.first_seat + job.workers * (job.seated != NOWHERE)):
                tables.seats_before[at] = board.seats[at]
        job.is_resized = False
    if elastic and is_queue:
        _set_fair_sizes(board)
    gpus = 0
    for gpu_type in range(len(board.gpu_types)):
        gpus += board.gpu_types[gpu_type].gpus
    for number in board.active[: clock.active * (elastic > 0)]:
        job = board.jobs[number]
        if job.most_workers and job.seated == NOWHERE and not job.has_reservation:
            most = job.fair_size if is_queue else job.usual_size or gpus // clock.present
            size = _largest_size(board, tables, number, most, NOWHERE)
            clock.has_news |= size != job.workers
            set_size(board, tables, number, size)
        elif job.most_workers and job.seated != NOWHERE and begins_round and may_move(board, job):
            _forgive_shortfall(board, job)
            if is_queue and job.workers > job.fair_size:
                _lend(board, tables, number)
    return elastic, others, is_queue


@allocating
def _set_fair_sizes(board: Board) -> None:
    """From the queue's fair rates, if each elastic job asked for its largest size. The rates stay as they were."""
    active, balances = board.active[: board.clock[0].active], board.balances.copy()
    speeds = np.empty(len(active))
    set_demands(board)
    for at in range(len(active)):
        job = board.jobs[active[at]]
        speeds[at] = job.fair_speed
        job.demand *= job.most_workers / job.workers if job.most_workers and not job.is_pinned else 1.0
    pour_rates(board)
    for at in range(len(active)):
        job = board.jobs[active[at]]
        job.fair_size = int(min(job.fair_speed * job.share_of_speed * _ROUNDING, job.most_workers))
        job.fair_speed = speeds[at]
    for at in range(len(balances)):
        board.balances[at] = balances[at]


@scalar
def _largest_size(board: Board, tables: Tables, number: int, most: int, only_type: int) -> int:
    """The fastest up to `most` that the cluster and its limits could hold, or else the smallest."""
    job, best, fastest = board.jobs[number], 0, 0.0
    for column in range(tables.sizes.shape[1]):
        size = tables.sizes[number, column]
        for gpu_type in range(len(board.gpu_types) if size <= most or not best else 0):
            is_open = size <= min(board.gpu_types[gpu_type].gpus, board.widest[job.limit, gpu_type])
            if is_open and only_type in (NOWHERE, gpu_type) and speed_of(tables, number, column, gpu_type) > fastest:
                best, fastest = size, speed_of(tables, number, column, gpu_type)
    return best or job.workers


@inlined
def _forgive_shortfall(board: Board, job: Record) -> None:
    """What whole sizes cannot deliver is no debt of the jobs that take turns. Its weight still counts all of it."""
    if job.is_sized and job.promised_speed and owed_by_now(board, job) > band_of(board, job, 0.0):
        settle(board, job)
        job.owed = band_of(board, job, 0.0)


@scalar
def _lend(board: Board, tables: Tables, number: int) -> None:
    """Offer the queue what the job holds beyond its fair size. If that takes nothing, the search gives it back."""
    job = board.jobs[number]
    size = _largest_size(board, tables, number, job.fair_size, job.seated)
    if size < job.workers:
        unseat(board, number)
        set_size(board, tables, number, size)
        occupy(board, number)
        board.clock[0].has_news = True


@kernel
def start_on_idle(board: Board, tables: Tables) -> None:
    """Elastic jobs that still wait take smaller sizes, where those fit."""
    for number in board.queue[: board.clock[0].queued]:
        job = board.jobs[number]
        if not (job.most_workers and job.seated == NOWHERE and may_move(board, job)):
            continue
        if not most_idle(board):
            return
        size, best, best_type, fastest = job.workers, job.workers, NOWHERE, 0.0
        for column in range(tables.sizes.shape[1]):
            for gpu_type in range(
                len(board.gpu_types) if 0 < tables.sizes[number, column] <= size or not fastest else 0
            ):
                if speed_of(tables, number, column, gpu_type) > fastest:
                    set_size(board, tables, number, tables.sizes[number, column])
                    if fits(board, number, gpu_type):
                        best, best_type, fastest = job.workers, gpu_type, board.speed[number, gpu_type]
        set_size(board, tables, number, best)
        if best_type != NOWHERE and not (could_go_back(job, best_type) and go_back(board, tables, number)):
            seat(board, number, best_type)


@kernel
def conclude(board: Board, tables: Tables) -> None:
    """Say which flexible jobs have really moved, and what they lose where they are."""
    for number in board.active[: board.clock[0].active]:
        job = board.jobs[number]
        if not job.minds_spread:
            continue
        job.workers_per_pod, job.is_resized = job.pod_before, False
        if job.workers != job.size_before:
            settle(board, job)
            add_up_fractions(board, number)
            touch(board, number)
        if job.is_touched:
            has_stayed = (
                job.seated != NOWHERE and could_go_back(job, job.seated) and _has_same_servers(board, tables, job)
            )
            for at in range(job.first_seat, job.first_seat + job.workers * has_stayed):
                board.seats[at] = tables.seats_before[at]
            job.moved, job.left_seat = job.seated != NOWHERE and not has_stayed, 0
            job.seat_loss = loss_on_seat(board, tables, number)
            job.patient_until *= job.seated == NOWHERE


@inlined
def _has_same_servers(board: Board, tables: Tables, job: Record) -> bool:
    """In any order. It compares sums of hashes."""
    difference = 0
    for at in range(job.first_seat, job.first_seat + job.workers):
        difference += _hash_of(board.seats[at]) - _hash_of(tables.seats_before[at])
    return not difference


@inlined
def _hash_of(server: int) -> int:
    mixed = (server + 1) * 0x2545F4914F6CDD1D  # It overflows, as a hash should.
    return (mixed ^ (mixed >> 29)) * 0x100000001B3
