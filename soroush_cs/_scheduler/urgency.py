"""Ranks preemptible jobs by their accounts.

A job's *urgency* is what it is owed, counted in bands: 1 when it has fallen a whole band behind, which makes it
*overdue*, and -1 when it has run a whole band ahead. A job *claims* servers with one `Strength` and *holds* them with
another, and gives way to any claim that is stronger than its hold. `python -m benchmarks --only restarts` measures a
change to the constants.
"""

from typing import NamedTuple

import numpy as np

from .._support.jit import inlined
from .._support.types import Record
from .accounts import BAND_OF_LEEWAY, band_ahead, band_of, owed_by_now, turn_s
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
# From these urgencies on, a claim is in the grades `_WELL_BEHIND` and `_USUAL`.
WELL_BEHIND_BANDS, _NEARLY_OVERDUE = 0.5, 0.65
_MISPLACED_BANDS = 0.7  # of a hold on a GPU type that is not allocated to the job
# A type counts as allocated to a job if it has this part of the job's time, or of its progress.
_ALLOCATED_PART = 0.05
# A job with no slack is promised all of the time on its fastest type, and can never make up for a loss.
# It is overdue after this part of a turn.
_LEAST_PATIENCE = 0.04

# A job that is owed so many bands is far behind, which calls for a pause. For some rounds after one, newcomers start
# ahead of such debts.
_FAR_BEHIND_BANDS, _ROUNDS_AFTER_PAUSE = 3.0, 100
_TURNS_IN_A_BAND = 3.0  # when judging that

# The grades of a `Strength`, the weakest first. They repeat for each rank of the site, above those of the rank below.
(
    NOT_OWED,  # a claim that displaces nobody
    _AHEAD,  # the hold of a job that is a band ahead
    _OWED,  # the claim of a job that is a little behind
    _OVER_ALLOWANCE,  # the most for a job whose team has used up its allowance for the round
    _WELL_BEHIND,  # the claim of a job that is half a band behind
    _TEAM_OWED,  # the least claim of a job whose team is behind
    _USUAL,  # the claim of a job that is nearly overdue, and the hold of one that is not a band ahead
    _WITHIN_QUOTA,
    _FAR_BEHIND,  # with teams: the job or its team is. Whole jobs cannot deliver the allocation, so all take turns
    _BACK_FOR_QUOTA,  # the first claim of a job whose team has been idle
) = map(float, range(10))
_GRADES_OF_A_RANK, _UNMOVABLE = _BACK_FOR_QUOTA + 1, np.inf


class Strength(NamedTuple):
    """Strengths are compared part by part."""

    grade: float
    bands: float  # by which the job or its team is behind. A hold has a margin added
    urgency: float  # the job's own


@inlined
def urgency_of(board: Board, number: int) -> float:
    """It counts half of the coming round, so that of two newcomers the one with the larger share goes first."""
    return urgency_after(board, number, 0.0)


@inlined
def urgency_after(board: Board, number: int, seconds: float) -> float:
    """If it waits for so long, and its band stays as it is."""
    clock, job = board.clock[0], board.jobs[number]
    if not job.promised_speed:
        return NO_CLAIM
    owed = owed_by_now(board, job) + (0.5 * board.settings[0].round_s + seconds) * job.promised_speed
    urgency = owed / (band_of(board, job, job.slack + _LEAST_PATIENCE) if owed > 0 else band_ahead(board, job))
    if job.has_run:
        return urgency
    since, is_after_pause = clock.now - _ROUNDS_AFTER_PAUSE * board.settings[0].round_s, False
    for gpu_type in range(len(board.gpu_types)):
        is_after_pause |= board.gpu_types[gpu_type].paused_at > since and board.fraction[number, gpu_type] > 0
    return urgency + _HEAD_START + is_after_pause * _FAR_BEHIND_BANDS


@inlined
def due_in_s(board: Board, number: int) -> float:
    """After how long the job is overdue if it waits. That is never if it has a share of nothing."""
    job = board.jobs[number]
    if not job.promised_speed:
        return np.inf if job.has_share else 0.0
    lacking = band_of(board, job, job.slack + _LEAST_PATIENCE) - owed_by_now(board, job)
    seconds = lacking / job.promised_speed - 0.5 * board.settings[0].round_s
    return max(seconds / (1 - BAND_OF_LEEWAY * board.settings[0].leeway), 0.0) * job.has_run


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
    band = np.sqrt(team.squares) + _TURNS_IN_A_BAND * team.widest * turn_s(board, board.settings[0])
    owed = min(team.owed, team.most_behind)
    return owed / band if owed > _FAR_BEHIND_BANDS * band > 0 else 0.0


@inlined
def hold_of(board: Board, number: int, urgency: float) -> Strength:
    """For a running job."""
    job = board.jobs[number]
    if job.is_pinned or is_restarting(board, job):
        return Strength(_UNMOVABLE, 0.0, 0.0)
    bands = max(OVERDUE + _MARGIN * (urgency + 1) / 2, urgency + _MARGIN)
    if urgency < -1:
        own = Strength(_AHEAD, 0.0, urgency)
    elif is_allocated_on(board, number, job.seated):
        own = Strength(_USUAL, bands, urgency)
    else:
        own = Strength(_USUAL, _MISPLACED_BANDS, urgency)
    return _in_rank(job, own if job.team == ROOT else _among_teams(job, own, job.standing == IN_QUOTA, _MARGIN))


@inlined
def _in_rank(job: Record, own: Strength) -> Strength:
    return Strength(job.rank * _GRADES_OF_A_RANK + own.grade, own.bands, own.urgency)


@inlined
def is_restarting(board: Board, job: Record) -> bool:
    """Where a restart takes a round or longer, a restarted job keeps its servers until it has done a round's work.

    Otherwise two jobs with restarts of 10 minutes could change places every 6, and neither would ever progress.
    """
    ran_s = board.clock[0].now - job.seated_at
    return job.restart_cost_s >= board.settings[0].round_s and job.is_restarted and ran_s < turn_s(board, job)


@inlined
def claim_of(job: Record, urgency: float) -> Strength:
    """What a job sets against the holds of others."""
    return _in_rank(job, _claim_within_rank(job, urgency))


@inlined
def _claim_within_rank(job: Record, urgency: float) -> Strength:
    grade = _WELL_BEHIND if urgency > WELL_BEHIND_BANDS else _OWED if urgency > 0 else NOT_OWED
    own = Strength(_USUAL if urgency > _NEARLY_OVERDUE else grade, urgency, urgency)
    if job.team == ROOT:
        return own
    if job.standing == FIRST_IN_QUOTA:
        return Strength(_BACK_FOR_QUOTA, urgency, urgency)
    if job.standing == TEAM_BEHIND and own.grade < _TEAM_OWED:
        own = Strength(_TEAM_OWED, urgency, urgency)
    return _among_teams(job, own, job.standing == IN_QUOTA and job.seated == NOWHERE, 0.0)


@inlined
def _among_teams(job: Record, own: Strength, is_in_quota: bool, margin: float) -> Strength:
    """A strength, as the standing of the job's teams changes it.

    A new job has a narrow band, and is ten bands behind after a short wait. A team's stream of such jobs could starve
    another team's wide job, so to be far behind is a grade of its own.
    """
    if job.standing == BEYOND_ALLOWANCE:
        return Strength(min(own.grade, _OVER_ALLOWANCE), own.bands, own.urgency)
    if job.team_urgency or (job.is_far_behind and own.bands > OVERDUE):
        return Strength(_FAR_BEHIND, max(job.team_urgency + margin, own.bands * job.is_far_behind), own.urgency)
    return Strength(_WITHIN_QUOTA, own.bands, own.urgency) if is_in_quota else own


@inlined
def is_allocated_on(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the job's share has more than a trace on this type."""
    job, fraction = board.jobs[number], board.fraction[number, gpu_type]
    progress = fraction * board.speed[number, gpu_type]
    return fraction > _ALLOCATED_PART * job.share or progress > _ALLOCATED_PART * job.promised_speed
