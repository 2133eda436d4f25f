"""Leaves the far end of a long queue out of the rounds, whose work then does not grow with the queue.

Only the most urgent of the jobs that wait can be the next to run. So each team and each GPU type has a *front* of such
jobs. A job that will not have caught up with the front of its team or of its types within some rounds *rests*: it is
not in `Board.queue`, and no round looks at it. Its account goes on all the same. When that time is over, one look tells
whether it rests on. All rest ends with an allocation, or when a front runs short. Without teams, all jobs are one team.
"""

import numpy as np

from .._support.jit import allocating, inlined, scalar
from .._support.types import Floats, Longs, Record
from .accounts import leeway_of, owed_by_now
from .admission import drop_finished
from .board import Board
from .due import patience, place_from
from .records import NOWHERE, ROOT
from .seats import enqueue, may_use_all
from .teams.holdings import rank_count
from .urgency import NO_CLAIM, OVERDUE, WELL_BEHIND_BANDS, is_allocated_on, urgency_after, urgency_of

_ROUNDS_OF_REST = 6
# A front has so many jobs. A team's has one more for each that it runs, and a type's for each eight GPUs.
_LEAST_FRONT, _GPUS_FOR_A_PLACE = 32, 8
_LEAST_LEFT = 0.25  # the part of a front that must still be more urgent than the jobs that rest behind it


@inlined
def rests(job: Record) -> bool:
    """Only while the clock `has_resting` does any job."""
    return job.is_present and job.preemptible and job.seated == NOWHERE and not job.is_queued


@allocating
def list_awake(board: Board) -> Floats:
    """Set `Board.awake` for the round that begins, and return those jobs' urgencies."""
    clock = board.clock[0]
    is_over = not clock.rests_until or clock.unpreemptible > 0
    if clock.has_resting and not is_over and clock.now >= clock.rests_until:
        _extend_rest(board)
    while True:
        clock.has_resting &= not is_over
        _list(board)
        urgencies = np.empty(clock.awake)
        for at in range(clock.awake):
            urgencies[at] = urgency_of(board, board.awake[at])
        is_over = clock.has_resting and _is_any_front_short(board, urgencies)
        if not is_over:
            return urgencies


@scalar
def make_queue(board: Board, order: Longs, urgencies: Floats) -> None:
    """Of the jobs that wait, given by their places in `Board.awake`, the most urgent first. Some may begin to rest."""
    clock = board.clock[0]
    for at in range(clock.queued):
        board.jobs[board.queue[at]].is_queued = False
    clock.queued = clock.overdue = 0
    may_rest = len(order) > _LEAST_FRONT and not clock.unpreemptible and rank_count(board) == 1
    if may_rest and not clock.has_resting:
        _begin_rest(board)
        _form_fronts(board, order, urgencies)
    for at in order:
        job = board.jobs[board.awake[at]]
        # Not one that has only just given way, or whose size and servers are chosen apart from the rounds.
        can_rest = may_rest and job.has_share and not (job.is_touched or job.minds_spread)
        if not (can_rest and _let_rest(board, board.awake[at])):
            enqueue(board, board.awake[at])
            clock.overdue += urgencies[at] > OVERDUE
    clock.ranked = clock.queued


@scalar
def _list(board: Board) -> None:
    """From the last round's list and the jobs that have come since, or else from all jobs."""
    clock, count, first = board.clock[0], 0, 0
    if clock.has_resting and clock.is_listed:
        for at in range(clock.awake):
            count = _add(board, board.awake[at], count)
        first = place_from(board, clock.first_unlisted)
    elif clock.active > clock.present:
        drop_finished(board)
    for at in range(first, clock.active):
        count = _add(board, board.active[at], count)
    clock.awake, clock.is_listed, clock.first_unlisted = count, True, clock.admitted


@inlined
def _add(board: Board, number: int, count: int) -> int:
    job = board.jobs[number]
    board.awake[count], job.is_unlisted = number, board.clock[0].has_resting and rests(job)
    return count + (job.is_present and not job.is_unlisted)


@scalar
def _begin_rest(board: Board) -> None:
    rounds = _ROUNDS_OF_REST * np.sqrt(patience(board))
    board.clock[0].rests_until = board.clock[0].now + rounds * board.settings[0].round_s
    for node in range(len(board.balances)):
        team = board.balances[node]
        team.has_resting, team.resting_squares, team.resting_owed = False, 0.0, 0.0
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].has_resting = False


@scalar
def _extend_rest(board: Board) -> None:
    """For the jobs that will still not have caught up."""
    _begin_rest(board)
    drop_finished(board)
    for at in range(board.clock[0].active):
        if rests(board.jobs[board.active[at]]) and not _let_rest(board, board.active[at]):
            enqueue(board, board.active[at])
    board.clock[0].is_listed = False


@scalar
def _let_rest(board: Board, number: int) -> bool:
    """If it stays behind its fronts. Its teams' allowances then count it as it stands now: see `teams.standings`.

    The front may have no use for the servers that a job is kept to, so such a job rests only while it is owed nothing.
    """
    job, clock = board.jobs[number], board.clock[0]
    team, node = board.balances[job.team], job.team if job.promised_speed else ROOT
    below = team.resting_below if may_use_all(job) else min(team.resting_below, 0.0)
    for gpu_type in range(len(board.gpu_types)):
        if is_allocated_on(board, number, gpu_type):
            below = min(below, board.gpu_types[gpu_type].resting_below)
    if urgency_after(board, number, clock.rests_until - clock.now) >= below:
        return False
    clock.has_resting = team.has_resting = True
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].has_resting |= is_allocated_on(board, number, gpu_type)
    while node != ROOT:
        board.balances[node].resting_squares += (leeway_of(board, job) * job.share_of_speed) ** 2
        board.balances[node].resting_owed += max(owed_by_now(board, job), 0.0) * job.share_of_speed
        node = board.teams[node].parent
    return True


@scalar
def _size_fronts(board: Board) -> None:
    for node in range(len(board.balances)):
        board.balances[node].front, board.balances[node].in_front = _LEAST_FRONT, 0
    for at in range(board.clock[0].awake):
        job = board.jobs[board.awake[at]]
        board.balances[job.team].front += job.seated != NOWHERE
    for gpu_type in range(len(board.gpu_types)):
        kind = board.gpu_types[gpu_type]
        kind.front, kind.in_front = _LEAST_FRONT + kind.gpus // _GPUS_FOR_A_PLACE, 0


@scalar
def _form_fronts(board: Board, order: Longs, urgencies: Floats) -> None:
    """Where too few jobs wait to fill one, none rests."""
    _size_fronts(board)
    for node in range(len(board.balances)):
        board.balances[node].resting_below = NO_CLAIM
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].resting_below = NO_CLAIM
    for at in order:
        _join(board.balances[board.jobs[board.awake[at]].team], urgencies[at])
        for gpu_type in range(len(board.gpu_types)):
            if is_allocated_on(board, board.awake[at], gpu_type):
                _join(board.gpu_types[gpu_type], urgencies[at])


@inlined
def _join(group: Record, urgency: float) -> None:
    group.in_front += 1
    if group.in_front == group.front:
        group.resting_below = min(urgency, WELL_BEHIND_BANDS)


@scalar
def _is_any_front_short(board: Board, urgencies: Floats) -> bool:
    _size_fronts(board)
    for at in range(len(urgencies)):
        number, job = board.awake[at], board.jobs[board.awake[at]]
        if job.seated == NOWHERE:
            board.balances[job.team].in_front += urgencies[at] >= board.balances[job.team].resting_below
            for gpu_type in range(len(board.gpu_types)):
                kind = board.gpu_types[gpu_type]
                kind.in_front += urgencies[at] >= kind.resting_below and is_allocated_on(board, number, gpu_type)
    is_short = False
    for node in range(len(board.balances)):
        is_short |= _is_short(board.balances[node])
    for gpu_type in range(len(board.gpu_types)):
        is_short |= _is_short(board.gpu_types[gpu_type])
    return is_short


@inlined
def _is_short(group: Record) -> bool:
    return group.has_resting and group.in_front < _LEAST_LEFT * group.front
