"""Each team's account of what it is owed, and its memory of past use.

A job's account ends with the job, so a team could run ahead for ever on short jobs. Its own account goes on. Like a
job's, it is written only when a rate changes.
"""

import math

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..board import Board
from ..records import ROOT
from .holdings import rounded

_LEAST_FACTOR = 1e-12  # by which past use lowers a weight


@inlined
def team_owed(board: Board, team: Record) -> float:
    """In average GPUs times seconds. It is below 0 if the team is ahead."""
    if not team.drift:
        return team.owed
    owed = team.owed + team.drift * (board.clock[0].now - team.settled_at)
    if team.drift > 0:
        return min(owed, max(team.most_behind, team.owed))
    return max(owed, min(team.drift * board.settings[0].round_s - team.most_ahead, team.owed))


@inlined
def use_by_now(board: Board, team: Record) -> float:
    """Its past shares, of which each counts half as much after a half-life."""
    if not board.settings[0].half_life_s or not (team.use or team.use_rate):
        return 0.0
    mean_life = board.settings[0].half_life_s / math.log(2)
    faded = -math.expm1((team.settled_at - board.clock[0].now) / mean_life)
    return team.use + (team.use_rate * mean_life - team.use) * faded


@inlined
def settle_team(board: Board, team: Record) -> None:
    """Bring the account up to date. That must be done before a rate or a bound changes."""
    team.owed, team.use, team.settled_at = team_owed(board, team), use_by_now(board, team), board.clock[0].now


@scalar
def set_rates(board: Board) -> None:
    """From now on, a team is owed what it lacks of its planned share.

    What it holds beyond that counts against it only as far as its siblings lack as much. The rest was idle. A GPU
    can be worth more to one team than to another, so that is judged both in shares and in GPUs.

    Among many jobs, a team is owed nothing while it has all of its GPUs and no sibling has too much: its share then
    hangs only on which of its jobs run.
    """
    clock, kept = board.clock[0], 0
    for at in range(clock.live_teams):
        parent = board.teams[board.teams[board.live_teams[at]].parent]
        parent.lacking = parent.beyond = parent.gpus_lacking = parent.gpus_beyond = parent.planned_below = 0.0
    for at in range(clock.live_teams):
        team = board.teams[board.live_teams[at]]
        parent, gap = board.teams[team.parent], _gap(team)
        parent.planned_below += min(team.planned, team.wanted)
        if gap > 0:
            parent.lacking += gap
            parent.gpus_lacking += rounded(gap * team.planned_gpus / team.planned)
        elif gap < 0:
            parent.beyond -= gap
            parent.gpus_beyond -= rounded(gap * team.gpus / team.share)
    for at in range(clock.live_teams):
        team = board.teams[board.live_teams[at]]
        parent, drift = board.teams[team.parent], _gap(team)
        if drift < 0:
            drift *= min(max(parent.lacking / parent.beyond, parent.gpus_lacking / max(parent.gpus_beyond, 1e-9)), 1.0)
        elif drift > 0 and clock.usual_level:  # There are many jobs.
            has_its_gpus = not parent.beyond and team.gpus >= team.planned_gpus * (1 - 1e-6)
            drift *= 0.0 if has_its_gpus else max(1 - _overplanned(board, team.parent) / parent.lacking, 0.0)
        # A team with no jobs, or with no share yet, is owed nothing. A lead of its shrinks as if it had waited.
        is_away = not (team.present and team.planned)
        drift = team.last_planned if is_away else drift
        if drift != team.drift or team.share != team.use_rate or (is_away and team.most_behind):
            settle_team(board, team)
            team.drift, team.use_rate = drift, team.share
            if is_away:
                team.owed, team.most_behind = min(team.owed, 0.0), 0.0
        team.is_live, board.live_teams[kept] = team.present > 0, board.live_teams[at]
        kept += team.is_live
    clock.live_teams = kept


@inlined
def _overplanned(board: Board, node: int) -> float:
    """Estimates raise some teams' plans without lowering those of others. So much nobody in this team can be owed."""
    most = board.teams[ROOT].planned_below - board.teams[ROOT].planned
    while node != ROOT:
        most, node = max(most, board.teams[node].planned_below - board.teams[node].planned), board.teams[node].parent
    return max(most, 0.0)


@scalar
def is_any_drifting(board: Board) -> bool:
    """Whether any team holds more or less than was planned."""
    is_drifting = False
    for at in range(board.clock[0].live_teams):
        is_drifting |= _gap(board.teams[board.live_teams[at]]) != 0
    return is_drifting


@inlined
def _gap(team: Record) -> float:
    return min(team.planned, team.wanted) - team.share if team.planned else 0.0


@scalar
def fade(board: Board) -> None:
    """Multiply each team's own weight by Slurm's 2^(-U/S), for its parts U and S of all siblings' use and weight."""
    for node in range(len(board.teams)):
        child, uses, weights = node + 1, 0.0, 0.0
        while child < board.teams[node].end:
            team = board.teams[child]
            team.weight = use = use_by_now(board, team)
            counts = not team.is_nameless or use > 0 or team.present > 0
            uses, weights, child = uses + use, weights + counts * team.own_weight, team.end
        child = node + 1
        while child < board.teams[node].end:
            team = board.teams[child]
            factor = 0.5 ** (team.weight / uses * weights / team.own_weight) if uses else 1.0
            team.weight, child = team.own_weight * max(factor, _LEAST_FACTOR), team.end
