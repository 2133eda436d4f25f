"""Decides who runs where when a round begins."""

import numpy as np

from .._support.jit import allocating, inlined, scalar
from .._support.sorting import ranked
from .._support.types import Floats, Longs
from .board import Board
from .claims import Victims, displace, line_up
from .idle import fill, is_faster, may_use, seat_on_idle, wants
from .pauses import set_pauses
from .records import BEYOND_ALLOWANCE, NOWHERE, TEAM_BEHIND
from .seats import next_fastest
from .shares import estimate_newcomers
from .teams.ledger import is_any_drifting
from .teams.standings import claims_among_teams, stop_jobs_over_limits
from .urgency import NO_CLAIM, OVERDUE, is_allocated_on, urgency_of

# A step this part of a round early still begins the next round, since no caller's timer is exact.
EARLY = 0.01


@allocating
def begin_round(board: Board) -> bool:
    """Seat the jobs for the round that begins now. Return whether later rounds would change nothing."""
    clock = board.clock[0]
    clock.round_end = round_end_after(board, clock.now)

    # 1. Rank the jobs that wait, and those that would be faster on another of their allocated GPU types.
    estimate_newcomers(board)
    urgencies, most_urgent = np.empty(clock.active), np.empty(len(board.gpu_types))
    chosen, claims = np.empty(clock.active, np.int64), urgencies
    if len(board.teams):
        stop_jobs_over_limits(board)
    count = _measure(board, urgencies, chosen, most_urgent)
    if len(board.teams):  # Under a limit, a job may have to displace another on any GPU type.
        claims = claims_among_teams(board, urgencies)
        _fill_with_most(most_urgent, claims)
    claimants = _by_urgency(chosen[:count], claims)
    # 2. The most urgent first, each takes GPUs of an allocated type: idle ones, or those of less urgent jobs.
    victims = line_up(board, urgencies, most_urgent)
    _claim(board, claimants, urgencies, claims, victims)
    # 3. So do the jobs that had to give way. Queue those that still wait, and offer them all that is idle.
    _claim(board, _by_urgency(chosen[: _waiting(board, chosen, True)], claims), urgencies, claims, victims)
    _make_queue(board, _by_urgency(chosen[: _waiting(board, chosen, False)], urgencies), urgencies)
    fill(board)
    # 4. Running jobs move to faster GPUs that nobody else wants, and the queue gets what they leave.
    if _upgrade(board, claimants):
        fill(board)
    # 5. If a job is served only when it is far behind, more was promised than whole jobs can deliver.
    is_paused = set_pauses(board, urgencies)
    return not len(claimants) and not is_paused and not is_any_drifting(board)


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
def _measure(board: Board, urgencies: Floats, claimants: Longs, most_urgent: Floats) -> int:
    """Set the urgency of each active job, and the highest that each GPU type is claimed with. Count the claimants.

    Here and below, jobs are listed by their places in `Board.active`.
    """
    count = 0
    for gpu_type in range(len(most_urgent)):
        most_urgent[gpu_type] = -np.inf
    for at in range(len(urgencies)):
        number = board.active[at]
        urgencies[at] = urgency_of(board, number)
        is_claimant = board.jobs[number].seated == NOWHERE
        for gpu_type in range(len(most_urgent)):
            if gpu_type != board.jobs[number].seated and may_use(board, number, gpu_type):
                # A slower type counts too: the job claims that if it has to give way where it is.
                most_urgent[gpu_type] = max(most_urgent[gpu_type], urgencies[at])
                is_claimant = is_claimant or is_faster(board, number, gpu_type)
        claimants[count] = at
        count += is_claimant
    return count


@scalar
def _fill_with_most(most_urgent: Floats, claims: Floats) -> None:
    most = -np.inf
    for claim in claims:
        most = max(most, claim)
    for gpu_type in range(len(most_urgent)):
        most_urgent[gpu_type] = most


@scalar
def _waiting(board: Board, places: Longs, only_displaced: bool) -> int:
    """List the jobs that have no seat, and return how many they are."""
    count = 0
    for at in range(len(places)):
        job = board.jobs[board.active[at]]
        places[count] = at
        count += job.seated == NOWHERE and (job.is_touched or not only_displaced)
    return count


@allocating
def _by_urgency(places: Longs, urgencies: Floats) -> Longs:
    keys = np.empty(len(places))
    for index in range(len(places)):
        keys[index] = urgencies[places[index]]
    order = ranked(keys)
    for index in range(len(places)):
        order[index] = places[order[index]]
    return order


@scalar
def _claim(board: Board, order: Longs, urgencies: Floats, claims: Floats, victims: Victims) -> None:
    for at in order:
        number, urgency = board.active[at], urgencies[at]
        job = board.jobs[number]
        if urgency == NO_CLAIM:
            break
        if job.standing == BEYOND_ALLOWANCE and not job.preemptible:  # It waits for idle GPUs, in its team's turn.
            continue
        # A job that runs where it should, and is not overdue, leaves idle GPUs to those that wait.
        is_content = urgency <= OVERDUE and job.standing != TEAM_BEHIND
        if job.seated != NOWHERE and is_content and is_allocated_on(board, number, job.seated):
            continue
        if not seat_on_idle(board, number, True) or job.standing == TEAM_BEHIND:  # It may have got a slow type.
            gpu_type = next_fastest(board, number, NOWHERE)
            while gpu_type != NOWHERE and not (
                wants(board, number, gpu_type, True) and displace(board, number, gpu_type, claims[at], victims)
            ):
                gpu_type = next_fastest(board, number, gpu_type)


@scalar
def _make_queue(board: Board, order: Longs, urgencies: Floats) -> None:
    clock = board.clock[0]
    for at in range(clock.queued):
        board.jobs[board.queue[at]].is_queued = False
    clock.queued = clock.overdue = 0
    for at in order:
        enqueue(board, board.active[at])
        clock.overdue += urgencies[at] > OVERDUE
    clock.ranked = clock.queued


@inlined
def enqueue(board: Board, number: int) -> None:
    """Have the job offered idle GPUs for the rest of this round."""
    if not board.jobs[number].is_queued:
        board.jobs[number].is_queued, board.queue[board.clock[0].queued] = True, number
        board.clock[0].queued += 1


@scalar
def _upgrade(board: Board, order: Longs) -> bool:
    """Return whether any job moved."""
    any_moved = False
    for at in order:
        if board.jobs[board.active[at]].seated != NOWHERE:
            any_moved |= seat_on_idle(board, board.active[at], True)
    return any_moved
