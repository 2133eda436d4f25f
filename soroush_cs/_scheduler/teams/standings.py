"""Ranks each job by how its teams stand, as a round begins.

Jobs' own accounts keep each near its share, but many jobs may each be a turn ahead. So a team has an *allowance* for
the round: its planned share, and what it may yet run ahead. Its jobs use that up in the order of their own claims.
"""

import math

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import Floats, Record
from ..accounts import leeway_of, owed_by_now, turn_s
from ..board import Board
from ..records import BEYOND_ALLOWANCE, FIRST_IN_QUOTA, IN_QUOTA, NOWHERE, ROOT, TEAM_BEHIND, USUAL
from ..urgency import NO_CLAIM, claim_of, hold_of, is_far_behind, team_urgency_of
from .holdings import share_on
from .ledger import settle_team

_NOTHING = 1e-3  # of an average GPU


@allocating
def set_standings(board: Board, urgencies: Floats) -> None:
    """Set each job's `standing`. The `urgencies` are in the order of `Board.awake`."""
    _set_allowances(board)
    strengths = np.empty((len(urgencies), 3))
    for at in range(len(urgencies)):
        job = board.jobs[board.awake[at]]
        job.standing, job.team_urgency, job.is_far_behind = USUAL, 0.0, is_far_behind(board, job)
        runs = job.seated != NOWHERE
        put_key(
            strengths,
            at,
            hold_of(board, board.awake[at], urgencies[at]) if runs else claim_of(job, urgencies[at]),
        )
    for at in ranked_by_keys(strengths):
        if urgencies[at] != NO_CLAIM or board.jobs[board.awake[at]].seated != NOWHERE:
            _use_allowance(board, board.awake[at])


@scalar
def _set_allowances(board: Board) -> None:
    """A team's band is one turn of one GPU, plus the root of the sum of the squares of its jobs' leeways.

    So a team of 100 like jobs may drift 10 times as far as one job, since they do not all drift the same way.
    """
    clock, round_s = board.clock[0], board.settings[0].round_s
    for at in range(clock.live_teams):
        team = board.teams[board.live_teams[at]]
        settle_team(board, team)
        resting = board.balances[board.live_teams[at]]
        team.squares = resting.resting_squares * clock.has_resting
        team.most_behind = resting.resting_owed * clock.has_resting
        team.turn, team.widest, team.has_pinned = 0.0, 0.0, False
    for at in range(clock.awake):
        job = board.jobs[board.awake[at]]
        leeway = leeway_of(board, job) * job.share_of_speed
        owed, node = max(owed_by_now(board, job), 0.0) * job.share_of_speed, job.team if job.promised_speed else ROOT
        while node != ROOT:
            team = board.teams[node]
            team.squares, team.most_behind = team.squares + leeway * leeway, team.most_behind + owed
            team.has_pinned |= job.is_pinned
            team.widest = max(team.widest, _usual_share(job))
            team.turn = max(team.turn, _usual_share(job) / job.workers * turn_s(board, job))
            node = team.parent
    for at in range(clock.live_teams):
        team = board.teams[board.live_teams[at]]
        band, quota = math.sqrt(team.squares) + team.turn, min(team.quota, team.planned)
        was_due = team.quota_due if clock.now - team.quota_due_at < 1.5 * round_s else 0.0
        team.is_back, team.quota_due, team.quota_due_at = quota > was_due + _NOTHING, quota, clock.now
        usual = band + round_s * (team.planned + team.widest + quota)
        # Jobs that cannot be preempted may run far ahead, and all of that is remembered.
        team.most_ahead = usual + max(-team.owed, 0.0) * team.has_pinned
        team.urgency = team_urgency_of(board, team)
        team.most_behind = max(team.most_behind, usual) if team.planned else 0.0
        # It keeps its quota unless it is further ahead than a few jobs too many explain, as when a wide job starves.
        spare = (team.owed + band) / round_s
        team.quota_left = quota + min(spare + team.widest + quota, 0.0)
        team.allowance = max(team.planned + spare, team.quota_left if quota else -np.inf)


@inlined
def _usual_share(job: Record) -> float:
    """What a seat on its allocated GPU types is worth, on average."""
    return job.promised_speed / job.share * job.share_of_speed


@scalar
def _use_allowance(board: Board, number: int) -> None:
    """Set the job's `standing`. Unless it is beyond them, take its seat off its teams' allowances and quotas.

    A team that has given up its quota to pay for a lead does not claim it back before the lead is gone.
    """
    job, is_beyond, is_in_quota, is_behind = board.jobs[number], False, False, False
    runs, is_first, team_urgency = job.seated != NOWHERE, False, 0.0
    share, node = share_on(board, number, job.seated) if runs else _usual_share(job), job.team
    while node != ROOT:
        team = board.teams[node]
        is_beyond |= team.allowance < 0.5 * share / job.workers
        is_behind, team_urgency = is_behind or team.owed > 0.5 * team.turn, max(team_urgency, team.urgency)
        has_room = team.quota_left > (_NOTHING if team.is_back and not (job.has_run or runs) else share - _NOTHING)
        is_first |= has_room and team.is_back and not (job.has_run or runs)
        is_in_quota |= has_room and (
            runs or team.owed >= -team.turn or team.share > min(team.quota, team.planned) - share
        )
        node = team.parent
    if is_beyond and not job.is_pinned:
        job.standing = BEYOND_ALLOWANCE
        return
    job.team_urgency = team_urgency if job.promised_speed else 0.0
    if is_in_quota and job.promised_speed:
        job.standing = FIRST_IN_QUOTA if is_first else IN_QUOTA
    elif is_behind:
        job.standing = TEAM_BEHIND
    node = job.team
    while node != ROOT:
        board.teams[node].allowance -= share
        board.teams[node].quota_left -= share
        node = board.teams[node].parent
