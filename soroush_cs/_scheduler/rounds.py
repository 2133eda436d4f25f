"""Decides which preemptible jobs run where when a round begins."""

import numpy as np

from .._support.jit import allocating, inlined, scalar
from .._support.sorting import key_at, put_key, ranked_by_keys
from .._support.types import Floats, Longs, Matrix
from .board import Board
from .claims import Victims, displace, line_up
from .features import WITH_SITE
from .idle import fill, is_faster, may_use, seat_on_idle, wants
from .limits import is_within_limits
from .packing import pack_for_overdue
from .pauses import set_pauses
from .records import NOWHERE, TEAM_BEHIND
from .resting import list_awake, make_queue
from .seats import next_fastest, unseat
from .shares import estimate_newcomers
from .teams.ledger import is_any_drifting
from .teams.standings import set_standings
from .urgency import NO_CLAIM, NOT_OWED, OVERDUE, Strength, claim_of, is_allocated_on

# A step this part of a round early still begins the next round, since no caller's timer is exact.
EARLY = 0.01


@allocating
def begin_round(board: Board) -> bool:
    """Seat the jobs for the round that begins now. Return whether later rounds would change nothing."""
    clock = board.clock[0]

    # 1. Rank the jobs that wait, and those that would be faster on another of their allocated GPU types.
    estimate_newcomers(board)
    urgencies = list_awake(board)
    chosen = np.empty(clock.awake, np.int64)
    claims, strongest = np.empty((clock.awake, 3)), np.empty((len(board.gpu_types), 3))
    if WITH_SITE and len(board.limits):
        _stop_jobs_over_limits(board)
    if WITH_SITE and len(board.teams):
        set_standings(board, urgencies)
    claimants = _by_claim(chosen[: _measure(board, urgencies, claims, chosen, strongest)], claims)
    # 2. The most urgent first, each takes GPUs of an allocated type: idle ones, or those of less urgent jobs.
    victims = line_up(board, urgencies, strongest)
    _claim(board, claimants, urgencies, claims, victims)
    # 3. So do the jobs that had to give way. Queue those that still wait, and offer them all that is idle.
    _claim(board, _by_claim(chosen[: _waiting(board, chosen, True)], claims), urgencies, claims, victims)
    for at in range(clock.awake):  # Among teams, `fill` goes down the tree, so each job counts only for itself here.
        put_key(claims, at, (0.0, 0.0, urgencies[at]))
    make_queue(board, _by_claim(chosen[: _waiting(board, chosen, False)], claims), urgencies)
    fill(board)
    if WITH_SITE and pack_for_overdue(board):
        fill(board)
    # 4. Running jobs move to faster GPUs that nobody else wants, and the queue gets what they leave.
    if _upgrade(board, claimants):
        fill(board)
    # 5. If a job is served only when it is far behind, more was promised than whole jobs can deliver.
    is_paused = set_pauses(board, urgencies)
    if WITH_SITE and is_any_drifting(board):
        return False
    return not len(claimants) and not is_paused


@scalar
def is_round_due(board: Board) -> bool:
    """Whether the last round is over."""
    return board.clock[0].now >= board.clock[0].round_end - EARLY * board.settings[0].round_s


@inlined
def round_end_after(board: Board, time: float) -> float:
    """When a round ends that begins at this time."""
    began, round_s = board.clock[0].began, board.settings[0].round_s
    return began + (np.floor((time - began) / round_s + 2 * EARLY) + 1) * round_s


@scalar
def _stop_jobs_over_limits(board: Board) -> None:
    """Jobs that were already running when they came may be more than a limit allows. The latest of them stop."""
    for row in range(len(board.limits)):
        board.limits[row].is_blocked = False
    for at in range(board.clock[0].awake - 1, -1, -1):
        number = board.awake[at]
        job = board.jobs[number]
        if job.seated != NOWHERE and not job.is_pinned and not is_within_limits(board, number, job.seated):
            unseat(board, number)


@scalar
def _measure(board: Board, urgencies: Floats, claims: Matrix, claimants: Longs, strongest: Matrix) -> int:
    """Set the claim of each job, and the strongest on each GPU type. List the claimants, and count them.

    Here and below, jobs are listed by their places in `Board.awake`.
    """
    count = 0
    for gpu_type in range(len(strongest)):
        put_key(strongest, gpu_type, (NOT_OWED, 0.0, 0.0))
    for at in range(len(urgencies)):
        number = board.awake[at]
        job = board.jobs[number]
        put_key(claims, at, claim_of(job, urgencies[at]))
        if not job.preemptible:
            continue
        is_claimant = job.seated == NOWHERE
        for gpu_type in range(len(strongest)):
            # A slower type counts too: the job claims that if it has to give way where it is.
            is_wanted = gpu_type != job.seated and may_use(board, number, gpu_type)
            is_claimant = is_claimant or (is_wanted and is_faster(board, number, gpu_type))
            # Under a limit, a job may have to displace another on any GPU type.
            if (is_wanted or job.limit != 0) and key_at(claims, at) > key_at(strongest, gpu_type):
                put_key(strongest, gpu_type, key_at(claims, at))
        claimants[count] = at
        count += is_claimant
    return count


@scalar
def _waiting(board: Board, places: Longs, only_displaced: bool) -> int:
    """List the preemptible jobs that have no seat, and return how many they are."""
    count = 0
    for at in range(len(places)):
        job = board.jobs[board.awake[at]]
        places[count] = at
        count += job.preemptible and job.seated == NOWHERE and (job.is_touched or not only_displaced)
    return count


@allocating
def _by_claim(places: Longs, claims: Matrix) -> Longs:
    keys = np.empty((len(places), 3))
    for index in range(len(places)):
        put_key(keys, index, key_at(claims, places[index]))
    order = ranked_by_keys(keys)
    for index in range(len(places)):
        order[index] = places[order[index]]
    return order


@scalar
def _claim(board: Board, order: Longs, urgencies: Floats, claims: Matrix, victims: Victims) -> None:
    for at in order:
        number, urgency = board.awake[at], urgencies[at]
        job = board.jobs[number]
        if urgency == NO_CLAIM:
            continue
        # A job that runs where it should, and is not overdue, leaves idle GPUs to those that wait.
        is_content = urgency <= OVERDUE and job.standing != TEAM_BEHIND
        if job.seated != NOWHERE and is_content and is_allocated_on(board, number, job.seated):
            continue
        if not seat_on_idle(board, number, True) or job.standing == TEAM_BEHIND:  # It may have got a slow type.
            gpu_type, claim = next_fastest(board, number, NOWHERE), Strength(*key_at(claims, at))
            while gpu_type != NOWHERE and not (
                wants(board, number, gpu_type, True) and displace(board, number, gpu_type, claim, victims)
            ):
                gpu_type = next_fastest(board, number, gpu_type)


@scalar
def _upgrade(board: Board, order: Longs) -> bool:
    """Return whether any job moved."""
    any_moved = False
    for at in order:
        if board.jobs[board.awake[at]].seated != NOWHERE:
            any_moved |= seat_on_idle(board, board.awake[at], True)
    return any_moved
