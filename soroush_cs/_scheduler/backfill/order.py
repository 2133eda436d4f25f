"""The order of the queue. docs/methods.md argues from it that no job starves."""

from typing import NamedTuple

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.sorting import key_at, put_key, ranked_by_keys
from ..._support.types import Longs, Matrix, Record
from ..accounts import received_by_now, turn_s
from ..board import Board
from ..features import WITH_SITE
from ..predictions import fastest_speed, time_left
from ..records import NOWHERE, ROOT
from ..seats import next_fastest
from ..teams.holdings import balance_of, share_on
from .credits import could_run_on
from .forecast import Forecast, idle_before

# `python -m benchmarks --only backfill` measures a change to these.
_PATIENCE = 20.0  # A job is overdue when its credit is so many times its work.
_SURPLUS_WEIGHT = 60.0  # More makes teams' shares more exact, and waits longer.
_WIDE_PART = 0.4  # of a GPU type

# The grades of a `Place`, from the back of the queue to the front.
(
    _OPEN_ENDED,  # without teams: a preemptible job that runs and has no time limit
    _USUAL,
    _WIDE,  # the first wide job of a GPU type, when it is worth draining that
    _OVERDUE,
    _IN_QUOTA,
    _KEEPS_RESERVATION,
) = map(float, range(6))
_GRADES_OF_A_RANK = _KEEPS_RESERVATION + 1  # They repeat for each rank of the site, before those of the rank below.


class Place(NamedTuple):
    """A job's key. Keys are compared part by part, and the largest is first."""

    grade: float
    seconds: float  # for which it has been overdue, or has kept its reservation
    balance: float  # its credit, less what its work and its teams' surplus count for


@allocating
def ranked_queue(board: Board, forecast: Forecast) -> Longs:
    """All jobs that could run and are not pinned, the first in the queue first."""
    jobs, keys = np.empty(board.clock[0].active, np.int64), np.empty((board.clock[0].active, 3))
    count = _set_own_keys(board, jobs, keys)
    for gpu_type in range(len(board.gpu_types)):
        _promote_wide_job(board, forecast, gpu_type, jobs[:count], keys)
    if WITH_SITE and len(board.teams):
        _count_teammates(board, jobs, keys, ranked_by_keys(keys[:count]))
    for at in range(count):
        keys[at, 0] += board.jobs[jobs[at]].rank * _GRADES_OF_A_RANK
    order = ranked_by_keys(keys[:count])
    for at in range(count):
        order[at] = jobs[order[at]]
    return order


@scalar
def _set_own_keys(board: Board, jobs: Longs, keys: Matrix) -> int:
    """List the jobs with their keys, and return how many they are."""
    clock, count = board.clock[0], 0
    for at in range(len(board.balances)):
        board.balances[at].position, board.balances[at].last_in_line = 0.0, -1
    for at in range(clock.active):
        number = board.active[at]
        job = board.jobs[number]
        if job.is_pinned:
            _take_position(board, job, job.demand)
        if job.is_pinned or not job.demand:
            job.is_overdue = job.has_reservation = False
            continue
        jobs[count] = number
        put_key(keys, count, _own_place(board, number))
        count += 1
    return count


@inlined
def _own_place(board: Board, number: int) -> Place:
    job, now, received = board.jobs[number], board.clock[0].now, received_by_now(board, board.jobs[number])
    left_s = time_left(board, number, next_fastest(board, number, NOWHERE))
    job.work = left_s * fastest_speed(board, number) * job.share_of_speed
    job.credit = max(job.credit, received)
    if not job.is_overdue or (job.preemptible and received - job.received_when_overdue >= job.credit - received):
        job.overdue_at, job.received_when_overdue = now, received  # A turn is over when half of the debt is paid.
    owed, surplus = (job.credit - received) * job.share_of_speed, _surplus_of(board, job)
    turn = turn_s(board, job) * job.demand
    if job.preemptible and job.team != ROOT:  # It takes only a turn from other teams, whose surpluses then decide.
        job.work = min(job.work, turn)
    balance = owed - _PATIENCE * job.work - _SURPLUS_WEIGHT * surplus
    balance = np.floor(balance * 16 + 0.5) / 16  # So like jobs tie in spite of rounding errors, and go by arrival.
    band = turn + board.settings[0].leeway * job.credit * job.share_of_speed
    job.is_overdue = balance >= 0 or (job.preemptible and owed - surplus >= band)
    job.keeps_reservation &= job.has_reservation
    job.is_promoted = False
    if job.keeps_reservation:
        return Place(_KEEPS_RESERVATION, now - job.reserved_at, balance)
    if job.is_overdue:
        return Place(_OVERDUE, now - job.overdue_at, balance)
    is_open_ended = job.seated != NOWHERE and not job.time_limit_s and job.team == ROOT
    return Place(_OPEN_ENDED if is_open_ended else _USUAL, 0.0, balance / job.priority)


@inlined
def _surplus_of(board: Board, job: Record) -> float:
    """The largest of its teams."""
    surplus, node = 0.0, job.team
    while node != ROOT:
        surplus, node = max(surplus, balance_of(board, job.rank, node).surplus), board.teams[node].parent
    return surplus


@scalar
def _promote_wide_job(board: Board, forecast: Forecast, gpu_type: int, jobs: Longs, keys: Matrix) -> None:
    """Move the type's first wide job up, once any is owed half of its work and the GPU time that its start would waste.

    Nothing is wasted just after another wide job, so they run one after another and share one draining of the type.
    """
    first, is_due, least = -1, False, _WIDE_PART * board.gpu_types[gpu_type].gpus
    for at in range(len(jobs)):
        job = board.jobs[jobs[at]]
        if job.workers >= least and job.seated == NOWHERE and could_run_on(board, jobs[at], gpu_type):
            first = at if first < 0 or key_at(keys, at) > key_at(keys, first) else first
            owed = (job.credit - received_by_now(board, job)) * job.share_of_speed - _surplus_of(board, job)
            left = owed - job.work / 2
            is_due = is_due or (left >= 0 and left >= idle_before(forecast, gpu_type, job.workers))
    if is_due:
        keys[first, 0], board.jobs[jobs[first]].is_promoted = max(keys[first, 0], _WIDE), True


@scalar
def _count_teammates(board: Board, jobs: Longs, keys: Matrix, order: Longs) -> None:
    """Change each job's key by what its teams would hold if it ran, beside all of their jobs that are before it."""
    for at in order:
        if not board.teams[board.jobs[jobs[at]].team].is_fifo:
            put_key(keys, at, _place_in_teams(board, jobs[at], Place(*key_at(keys, at))))
    for at in range(len(order)):  # in order of arrival
        job = board.jobs[jobs[at]]
        if board.teams[job.team].is_fifo:
            team = balance_of(board, job.rank, job.team)
            place = _place_in_teams(board, jobs[at], Place(*key_at(keys, at)))
            is_too_early = team.last_in_line >= 0 and place > key_at(keys, team.last_in_line)
            if is_too_early and place.grade != _KEEPS_RESERVATION:
                place = Place(*key_at(keys, team.last_in_line))
            put_key(keys, at, place)
            team.last_in_line = at


@inlined
def _place_in_teams(board: Board, number: int, own: Place) -> Place:
    """The surplus that its teams would gain while it ran counts against it too."""
    job = board.jobs[number]
    share = job.demand if job.seated == NOWHERE else share_on(board, number, job.seated)
    is_in_quota, excess = _take_position(board, job, share)
    balance = own.balance - excess * job.work / job.demand / job.priority
    return Place(max(own.grade, _IN_QUOTA) if is_in_quota else own.grade, own.seconds, balance)


@inlined
def _take_position(board: Board, job: Record, share: float) -> tuple[bool, float]:
    """Count the job in its teams. Return whether one is still within its quota, and how far one is over its rate."""
    is_in_quota, excess, node = False, 0.0, job.team
    while node != ROOT:
        team, own = board.teams[node], balance_of(board, job.rank, node)
        own.position += share
        is_in_quota |= own.position <= team.quota * (1 + 1e-3)
        excess, node = max(excess, own.position - own.fair), team.parent
    return is_in_quota, excess
