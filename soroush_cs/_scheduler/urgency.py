"""Ranks jobs by their accounts.

A job's *urgency* is what it is owed, counted in bands: 1 when it has fallen a whole band behind, which makes it
*overdue*, and -1 when it has run a whole band ahead. A running job has a *hold* on its servers, and gives way to any
job whose urgency is higher. The constants were chosen on several workloads, from the middle of a wide range that did
about equally well; `python -m benchmarks --only restarts` measures a change.
"""

import numpy as np

from .._support.jit import inlined
from .._support.types import Record
from .accounts import band_ahead, band_of, owed_by_now, turn_s
from .board import Board
from .records import BEYOND_ALLOWANCE, FIRST_IN_QUOTA, IN_QUOTA, NOWHERE, ROOT, TEAM_BEHIND

OVERDUE = 1.0
NO_CLAIM = -1e9  # the urgency of a job that is promised nothing

# Within its band, a job's hold rises from OVERDUE by this much. Beyond it, the hold is this much above its urgency,
# so that two jobs that are both behind do not swap at every round.
_MARGIN = 0.5
# A job that has never run starts this urgent, which displaces any job that is within its band. No more than that, or a
# stream of short jobs could take their turns without ever earning them.
_HEAD_START = OVERDUE + _MARGIN
# The most hold on a type that is not allocated to the job.
_UNALLOCATED_HOLD = 0.7
# A type counts as allocated to a job if it has this part of the job's time, or of its progress.
_ALLOCATED_PART = 0.05
# A job with no slack is promised all of the time on its fastest type, and can never make up for a loss.
# It is overdue after this part of a turn.
_LEAST_PATIENCE = 0.04

# A job that is owed so many bands is far behind, which calls for a pause. For some rounds after one, newcomers start
# ahead of such debts.
_FAR_BEHIND_BANDS, _ROUNDS_AFTER_PAUSE = 3.0, 100
_TURNS_IN_A_BAND = 3.0  # when judging that

# With teams, a job's standing bounds the strength with which it claims servers and holds them.
_WEAK = 0.6  # about the most for a job whose team has used up its allowance for the round
_FIRM = 0.65  # the least for a job whose team is behind, so that it displaces those
_STRONG = 5.0  # the least for a job within its team's quota. Only a job that is five bands behind displaces it
_STRONGEST = 1e6  # for the first turn of a job whose team has come back to claim its quota


@inlined
def urgency_of(board: Board, number: int) -> float:
    """It counts half of the coming round, so that of two newcomers the one with the larger share goes first."""
    clock, job = board.clock[0], board.jobs[number]
    if not job.promised_speed:
        return NO_CLAIM
    owed = owed_by_now(board, job) + 0.5 * board.settings[0].round_s * job.promised_speed
    urgency = owed / (band_of(board, job, job.slack + _LEAST_PATIENCE) if owed > 0 else band_ahead(board, job))
    if job.has_run:
        return urgency
    since, is_after_pause = clock.now - _ROUNDS_AFTER_PAUSE * board.settings[0].round_s, False
    for gpu_type in range(len(board.gpu_types)):
        is_after_pause |= board.gpu_types[gpu_type].paused_at > since and board.fraction[number, gpu_type] > 0
    return urgency + _HEAD_START + is_after_pause * _FAR_BEHIND_BANDS


@inlined
def is_far_behind(board: Board, job: Record) -> bool:
    """Whether it is owed three bands of three turns each, which even a new job is only after nine turns."""
    return bool(job.promised_speed) and owed_by_now(board, job) > _FAR_BEHIND_BANDS * band_of(
        board, job, _TURNS_IN_A_BAND
    )


@inlined
def team_urgency_of(board: Board, team: Record) -> float:
    """A team can be far behind while none of its many jobs is. This is its urgency if so, and otherwise 0.

    `team.most_behind` must be the sum of what its jobs are owed, since that leaves out the pauses.
    """
    band = np.sqrt(team.squares) + _TURNS_IN_A_BAND * team.widest * turn_s(board)
    owed = min(team.owed, team.most_behind)
    return owed / band if owed > _FAR_BEHIND_BANDS * band > 0 else 0.0


@inlined
def hold_of(board: Board, number: int, urgency: float) -> float:
    """For a running job. Among holds that are about the same, a thousandth of the urgency keeps the order."""
    job = board.jobs[number]
    if job.is_pinned or _is_restarting(board, job):
        return np.inf
    if urgency < -1:  # It gives way to any job that is owed anything.
        hold = -1e-3 / urgency
    elif is_allocated_on(board, number, job.seated):
        hold = max(OVERDUE + _MARGIN * (urgency + 1) / 2, urgency + _MARGIN)
    else:
        hold = _UNALLOCATED_HOLD + 1e-3 * urgency
    if job.team == ROOT:
        return hold
    least = max(job.team_urgency, _STRONG * (job.standing == IN_QUOTA))
    return max(_weakened(job, hold), least + _MARGIN + 1e-3 * hold) if least else _weakened(job, hold)


@inlined
def _is_restarting(board: Board, job: Record) -> bool:
    """Where a restart takes a round or longer, a restarted job keeps its servers until it has done a round's work.

    Otherwise two jobs with restarts of 10 minutes could change places every 6, and neither would ever progress.
    """
    settings, ran_s = board.settings[0], board.clock[0].now - job.seated_at
    return settings.restart_cost_s >= settings.round_s and job.is_restarted and ran_s < turn_s(board)


@inlined
def claim_of(job: Record, urgency: float) -> float:
    """What a job sets against the holds of others: its urgency, as its teams' standing changes it."""
    if job.standing == FIRST_IN_QUOTA:
        return _STRONGEST + urgency
    is_in_quota = job.standing == IN_QUOTA and job.seated == NOWHERE
    least = max(job.team_urgency, _STRONG if is_in_quota else _FIRM * (job.standing == TEAM_BEHIND))
    return max(_weakened(job, urgency), least + 1e-3 * urgency) if least else _weakened(job, urgency)


@inlined
def _weakened(job: Record, strength: float) -> float:
    """Cap the strength of a job in a team. The thousandth that is added keeps capped jobs in their order.

    A new job has a narrow band, and is ten bands behind after a short wait. A team's stream of such jobs could starve
    another team's wide job, so only a job that is far behind may be stronger than three bands.
    """
    if job.standing == BEYOND_ALLOWANCE:
        return min(strength, _WEAK + 1e-3 * strength)
    return strength if job.is_far_behind else min(strength, _FAR_BEHIND_BANDS + 1e-3 * strength)


@inlined
def is_allocated_on(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the job's share has more than a trace on this type."""
    job, fraction = board.jobs[number], board.fraction[number, gpu_type]
    progress = fraction * board.speed[number, gpu_type]
    return fraction > _ALLOCATED_PART * job.share or progress > _ALLOCATED_PART * job.promised_speed
