"""Brings a job that is spread onto as few servers as it needs."""

import math

import numpy as np

from ..._support.jit import allocating, compiled, inlined, kernel, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import Flags, Record
from ..board import Board
from ..predictions import predict
from ..records import NOWHERE
from ..seats import fits, next_fastest, reseat, seat
from ..spread import fewest_servers, is_spread
from .choices import expected_stay_s, may_move, worth_of_move
from .journal import Journal, close, lift, seat_all
from .tables import Tables, could_go_back, loss_on_seat

_MOST_FAILURES = 16  # in a step. Each takes time in proportion to the jobs and servers
_LEAST_RESTART = 0.1  # of a round: what a restart is taken to cost on top of its own time


@compiled
def gather(board: Board, tables: Tables, journal: Journal, begins_round: bool) -> bool:
    """Return whether a job has gone to another GPU type.

    Jobs that have not yet started where they are change places for nothing. Others move only when a round begins.
    """
    clock, failures, has_left = board.clock[0], 0, False
    is_reserved = np.zeros(len(board.gpu_types), np.bool_)
    for number in board.active[: clock.active]:
        job = board.jobs[number]
        if job.is_present and job.has_reservation and job.reserved_type != NOWHERE:
            is_reserved[job.reserved_type] = True
    for gpu_type in range(len(board.gpu_types)):
        _repack(board, tables, journal, gpu_type, is_reserved[gpu_type])
    for number in board.active[: clock.active]:
        job = board.jobs[number]
        if not job.minds_spread or job.seated == NOWHERE or job.workers == 1:
            continue
        loss = tables.loss[number, job.seated]
        is_open = _is_unstarted(job, is_reserved[job.seated]) or (begins_round and loss > 0 and may_move(board, job))
        if not (is_open and is_spread(board, number)):
            continue
        stay_s = expected_stay_s(board, clock.now if job.moved else job.seated_at)
        budget = loss * job.workers * stay_s - _restart_cost(board, job)
        if failures < _MOST_FAILURES and budget >= 0:
            is_gathered = _gather(board, tables, journal, number, 0.0, is_reserved[job.seated])
            if not is_gathered and begins_round and budget > 0:
                is_gathered = _gather(board, tables, journal, number, budget, is_reserved[job.seated])
            failures += not is_gathered
        if loss and job.preemptible and not job.is_sized and is_spread(board, number):
            has_left |= _move_to_better_type(board, tables, journal, number)
    return has_left


@inlined
def _is_unstarted(job: Record, is_reserved: bool) -> bool:
    """One that cannot be preempted was seated with regard to any reservation of its GPU type, and then stays."""
    is_bound = job.is_pinned and (job.preemptible or is_reserved)
    return job.moved and not is_bound and not job.is_cancelled


@inlined
def _restart_cost(board: Board, job: Record) -> float:
    """In GPUs times seconds."""
    return 0.0 if job.moved else job.workers * (job.restart_cost_s + _LEAST_RESTART * board.settings[0].round_s)


@allocating
def _repack(board: Board, tables: Tables, journal: Journal, gpu_type: int, is_reserved: bool) -> None:
    """If a job was moved that could stay where it was, seat all that have not started anew."""
    is_due = False
    for number in board.touched[: board.clock[0].touched]:
        job = board.jobs[number]
        is_due |= job.seated == gpu_type and job.moved and could_go_back(job, gpu_type)
    for number in board.touched[: board.clock[0].touched * is_due]:
        if board.jobs[number].seated == gpu_type and _is_unstarted(board.jobs[number], is_reserved):
            lift(board, journal, number, gpu_type)
    close(board, tables, journal, seat_all(board, tables, journal))


@allocating
def _gather(board: Board, tables: Tables, journal: Journal, number: int, budget: float, is_reserved: bool) -> bool:
    """Clear the emptiest servers for it. The restarts of other jobs may cost so much."""
    job, gpu_type = board.jobs[number], board.jobs[number].seated
    is_movable = np.zeros(board.clock[0].active, np.bool_)
    may_restart = budget > 0 and not is_reserved
    for at in range(len(is_movable)):
        other = board.jobs[board.active[at]]
        if other.seated == gpu_type and other.number != number:
            is_cheap = may_restart and may_move(board, other) and _restart_cost(board, other) < budget
            is_movable[at] = is_cheap or _is_unstarted(other, is_reserved)
    lift(board, journal, number, gpu_type)
    is_chosen = _chosen_servers(board, job, gpu_type, is_movable)
    for at in range(len(is_movable)):
        other, is_in_the_way = board.jobs[board.active[at]], False
        for place in range(other.first_seat, other.first_seat + other.workers * is_movable[at]):
            is_in_the_way |= is_chosen[board.seats[place]]
        if is_in_the_way:
            budget += _cost_of_spread(board, tables, board.active[at])
            lift(board, journal, board.active[at], gpu_type)
    is_fine = fits(board, number, gpu_type)
    if is_fine:
        seat(board, number, gpu_type)
        is_fine = not is_spread(board, number)
    for at in range(1, journal.length[0] * is_fine):
        if not reseat(board, journal.entries[at].job):
            budget -= _restart_cost(board, board.jobs[journal.entries[at].job])
    is_fine = is_fine and budget >= 0 and seat_all(board, tables, journal)
    for at in range(1, journal.length[0] * is_fine):
        budget -= _cost_of_spread(board, tables, journal.entries[at].job)
    close(board, tables, journal, is_fine and budget >= 0)
    return is_fine and budget >= 0


@scalar
def _cost_of_spread(board: Board, tables: Tables, number: int) -> float:
    """So high that no job is spread for another's sake."""
    return 2.0**40 if board.jobs[number].minds_spread and is_spread(board, number) else 0.0


@allocating
def _chosen_servers(board: Board, job: Record, gpu_type: int, is_movable: Flags) -> Flags:
    """As many as it needs: those on which most could be freed, and of those the ones that are nearest to that."""
    keys, is_chosen = np.zeros((len(board.servers), 3)), np.zeros(len(board.servers), np.bool_)
    for at in range(len(is_movable)):
        other = board.jobs[board.active[at]]
        for place in range(other.first_seat, other.first_seat + other.workers * is_movable[at]):
            keys[board.seats[place], 0] += 1
            keys[board.seats[place], 1] += other.moved
    for index in range(len(board.servers)):
        server = board.servers[index]
        is_open = server.gpu_type == gpu_type and board.allowed[job.allowed, index]
        reach = min(keys[index, 0] + server.free_gpus, job.workers) if is_open else -1.0
        put_key(keys, index, (reach, keys[index, 1] + server.free_gpus, float(server.free_gpus)))
    for index in ranked_by_keys(keys)[: fewest_servers(board, job, gpu_type)[0]]:
        is_chosen[index] = True
    return is_chosen


@allocating
def _move_to_better_type(board: Board, tables: Tables, journal: Journal, number: int) -> bool:
    """To idle GPUs on which it is faster than it is spread here."""
    job, gpu_type = board.jobs[number], next_fastest(board, number, NOWHERE)
    worth = 1.0 if job.moved else worth_of_move(board, job, False)
    least = board.speed[number, job.seated] * (1 - tables.loss[number, job.seated]) / worth
    while gpu_type != NOWHERE and board.speed[number, gpu_type] > least:
        if gpu_type != job.seated and fits(board, number, gpu_type):
            lift(board, journal, number, gpu_type)
            is_faster = seat_all(board, tables, journal)
            is_faster = is_faster and board.speed[number, gpu_type] * (1 - loss_on_seat(board, tables, number)) > least
            close(board, tables, journal, is_faster)
            if is_faster:
                return True
        gpu_type = next_fastest(board, number, gpu_type)
    return False


@kernel
def insist(board: Board, tables: Tables) -> None:
    """A job that cannot be stopped would be spread for good. So it first waits for as long as that would cost it.

    Meanwhile its workers count as pods, so that the queue finds and reserves whole servers for it.
    """
    clock = board.clock[0]
    for number in board.active[: clock.active]:
        job = board.jobs[number]
        if (
            not (job.is_present and job.minds_spread and job.seated == NOWHERE)
            or job.preemptible
            or job.workers_per_server
        ):
            continue
        pod, loss, could_start = job.workers, 0.0, False
        for gpu_type in range(len(board.gpu_types)):
            if board.speed[number, gpu_type]:
                pod, loss = (
                    math.gcd(pod, fewest_servers(board, job, gpu_type)[1]),
                    max(loss, tables.loss[number, gpu_type]),
                )
                could_start |= fits(board, number, gpu_type)
        if loss and could_start and not job.patient_until:
            predict(board, number)
            job.patient_until = clock.now + job.predicted_s * loss / (1 - loss)
        if loss and (clock.now < job.patient_until or not job.patient_until) and not pod % max(job.workers_per_pod, 1):
            job.workers_per_pod = pod
        clock.has_news |= clock.credited_at < job.patient_until <= clock.now
