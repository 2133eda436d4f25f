"""Carries an allocation among teams over a few jobs that come and go. Only their own teams' figures change.

An allocation tells each team's *sure* share, up to which all of its jobs would get their fastest GPU types, and the
*most* that it would get with any number of jobs. A new job's share follows from those. The other jobs keep theirs,
until the sum of those in a team, or in the cluster, is too far from what it should be.
"""

import numpy as np

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..accounts import promise
from ..board import Board
from ..limits import NO_LIMIT, amount_under, first_link, follow, least_of, limit_in_the_way
from ..records import NOBODY, NOWHERE, ROOT
from ..seats import next_fastest
from .holdings import rank_count, rounded, share_on

_ENDLESS = 1e100
_SATED = 0.999  # A team with this part of what it wants has all of it.
_TEAMMATES = 64  # that a new job is compared with
_MOST_OVERBOOKED = 0.1  # of a GPU type
_MOST_ERROR = 0.25  # in the sum of a team's jobs' shares


@scalar
def take_stock(board: Board) -> None:
    """After an allocation has come into force."""
    for node in range(len(board.teams)):
        board.teams[node].promised = board.teams[node].priorities = 0.0
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].unallocated = board.gpu_types[gpu_type].gpus
    for at in range(board.clock[0].active):
        job = board.jobs[board.active[at]]
        if job.is_present and job.has_share:
            _book(board, job, 1)
            board.teams[job.team].promised += job.promised_speed * job.share_of_speed
            board.teams[job.team].priorities += job.priority
    for node in range(len(board.teams) - 1, ROOT, -1):
        board.teams[board.teams[node].parent].promised += board.teams[node].promised
    root = board.teams[ROOT]
    root.planned, root.sure, root.most, child = 0.0, _ENDLESS, _ENDLESS, ROOT + 1
    while child < root.end:
        root.planned, child = root.planned + board.teams[child].planned, board.teams[child].end
    for node in range(len(board.teams)):
        _set_bounds_below(board, node)


@inlined
def _book(board: Board, job: Record, change: int) -> None:
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].unallocated -= change * job.workers * board.fraction[job.number, gpu_type]


@inlined
def _set_bounds_below(board: Board, node: int) -> None:
    """The lowest level at which a team just below is short of what it wants, and the highest, hold for all of them."""
    parent, lowest, highest, child = board.teams[node], np.inf, 0.0, node + 1
    while child < parent.end:
        team = board.teams[child]
        level = max(team.planned - team.quota, 0.0) / team.weight
        lowest = min(lowest, level) if team.planned < _SATED * team.wanted else lowest
        highest, child = max(highest, level), team.end
    sure_spare, spare, child = max(parent.sure - parent.planned, 0.0), max(parent.most - parent.planned, 0.0), node + 1
    while child < parent.end:
        team = board.teams[child]
        sure, most = team.planned + sure_spare, team.planned + spare  # If none is short, only the parent bounds them.
        if lowest < np.inf:
            sure, most = lowest * team.weight, max(highest * team.weight + spare * (node != ROOT), team.planned)
        team.sure, team.most, child = min(sure, _ENDLESS), min(most, _ENDLESS), team.end


@scalar
def can_estimate(board: Board, first: int) -> bool:
    """Whether the jobs from this place in `Board.active` on that have no share yet can all do with an estimate.

    Together they may not ask for much more of a GPU type than is spare, nor fill a limit.
    """
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].asked = 0.0
    for row in range(len(board.limits)):
        board.limits[row].demanded = 0.0
    for at in range(first, board.clock[0].active):
        number, job = board.active[at], board.jobs[board.active[at]]
        if job.is_present and job.preemptible and not job.has_share:
            fastest = next_fastest(board, number, NOWHERE)
            if fastest == NOWHERE or not (_is_usual(board, number) and _ask_of_limits(board, number, fastest)):
                return False
            board.gpu_types[fastest].asked += job.workers * _gets_fastest(board, number)
    is_within = True
    for gpu_type in range(len(board.gpu_types)):
        kind = board.gpu_types[gpu_type]
        is_within &= kind.asked - kind.unallocated <= _MOST_OVERBOOKED * kind.gpus
    return is_within


@inlined
def _is_usual(board: Board, number: int) -> bool:
    """A quota or an order of arrival can give a job any share. So can whatever else may be what keeps it waiting."""
    job, node = board.jobs[number], board.jobs[number].team
    while node != ROOT:
        team = board.teams[node]
        if team.quota or team.has_quota_by_type or team.is_fifo:
            return False
        node = team.parent
    if _limit_on(board, number) != NO_LIMIT:
        return not board.clock[0].unpreemptible and _teammate_like(board, number) != NOBODY
    return job.seated != NOWHERE or not (board.clock[0].unpreemptible or job.allowed or rank_count(board) > 1)


@inlined
def _ask_of_limits(board: Board, number: int, gpu_type: int) -> bool:
    """Whether they have room for it beside the other new jobs, or else those are few among all that one holds back."""
    job, link, full = board.jobs[number], first_link(board.jobs[number]), _limit_on(board, number)
    while link and job.seated != gpu_type:
        row, link = follow(board, link)
        limit, amount = board.limits[row], amount_under(board, row, job)
        limit.demanded += amount
        if row == full:
            return limit.demanded < _MOST_ERROR * limit.present * amount
        room = least_of(board.limit_room, row, gpu_type) + amount * (job.seated != NOWHERE)
        if full == NO_LIMIT and limit.demanded > room:
            return False
    return True


@inlined
def _gets_fastest(board: Board, number: int) -> bool:
    team = board.teams[board.jobs[number].team]
    return team.wanted <= team.sure and _limit_on(board, number) == NO_LIMIT


@inlined
def _limit_on(board: Board, number: int) -> int:
    """The one that holds the job back, or NO_LIMIT."""
    return limit_in_the_way(board, number, next_fastest(board, number, NOWHERE))[0]


@scalar
def estimate(board: Board, number: int) -> bool:
    """Give a new job its share, and return True; or False if nothing tells on which GPU types.

    If its team is sure of all that it wants, that is all of the time on the fastest. Otherwise it has its part of the
    team's `most`, on the types of a teammate like it. Under a limit that is reached it has no more than that one.
    """
    job, fractions, row = board.jobs[number], board.fraction[number], _limit_on(board, number)
    team, fastest = board.teams[job.team], next_fastest(board, number, NOWHERE)
    if _gets_fastest(board, number) and board.gpu_types[fastest].gpus:
        fractions[fastest] = 1.0
    else:
        like, time, share, level = _teammate_like(board, number), 0.0, 0.0, level_in(team, job)
        for gpu_type in range(0 if like == NOBODY else len(fractions)):
            fractions[gpu_type] = board.fraction[like, gpu_type] * (board.speed[number, gpu_type] > 0)
            time, share = time + fractions[gpu_type], share + fractions[gpu_type] * share_on(board, number, gpu_type)
        if not share:
            return False
        if row != NO_LIMIT:
            other = board.jobs[like]
            level = other.promised_speed * other.share_of_speed / other.priority * (1 - 1 / board.limits[row].present)
        for gpu_type in range(len(fractions)):
            fractions[gpu_type] *= min(level * job.priority / share, 1 / time)
    promise(board, number, fractions)
    return True


@inlined
def level_in(team: Record, job: Record) -> float:
    """In average GPUs for a priority of 1."""
    return team.most / max(team.priorities, job.priority)


@inlined
def _teammate_like(board: Board, number: int) -> int:
    """Of the team's latest jobs with a share and the same terms, the one that values the GPU types most alike."""
    job, like, least, left = board.jobs[number], NOBODY, np.inf, _TEAMMATES
    for at in range(board.clock[0].active - 1, -1, -1):
        other = board.jobs[board.active[at]]
        is_alike = other.team == job.team and other.limit == job.limit and other.rank == job.rank
        if is_alike and other.promised_speed and not other.is_pinned:
            distance = 0.0
            for gpu_type in range(len(board.gpu_types)):
                distance += abs(share_on(board, number, gpu_type) - share_on(board, other.number, gpu_type))
            if distance < least:
                like, least = other.number, distance
            left -= 1
            if not (left and least):
                break
    return like


@scalar
def count_share(board: Board, job: Record, change: int) -> None:
    """The job has got an estimated share, or with a `change` of -1 has gone.

    A team's plan follows up to its `most`. It does not fall where the other jobs could take over what this one leaves.
    """
    share, node = change * job.promised_speed * job.share_of_speed, job.team
    _book(board, job, change)
    board.teams[ROOT].promised = max(board.teams[ROOT].promised + share, 0.0)
    while node != ROOT and share:
        team = board.teams[node]
        team.promised = max(team.promised + share, 0.0)
        more = rounded(min(team.promised, team.most)) - team.planned
        if more * share > 0 and (share > 0 or not (_is_full(team) or board.clock[0].unpreemptible)):
            team.planned_gpus = max(team.planned_gpus + more / abs(share) * job.share * job.workers, 0.0)
            team.planned += more
            team.last_planned = team.planned if share > 0 else team.last_planned
        node = team.parent


@inlined
def _is_full(team: Record) -> bool:
    """Whether its jobs share what it has, so that each would get more if there were fewer."""
    return team.planned > _SATED * team.most or team.planned_gpus > _SATED * team.most_gpus or team.is_fifo


@scalar
def have_estimates_strayed(board: Board, most_in_all: float) -> bool:
    """Whether the jobs' shares add up to too much in a team, or to too little in one that could use more.

    In the whole cluster, their sum may have changed by `most_in_all`.
    """
    has_strayed = abs(board.teams[ROOT].promised - board.teams[ROOT].planned) >= most_in_all
    for at in range(board.clock[0].live_teams):
        team = board.teams[board.live_teams[at]]
        has_strayed |= team.promised > (1 + _MOST_ERROR) * team.most
        has_strayed |= _is_full(team) and team.promised < (1 - _MOST_ERROR) * min(team.planned, team.wanted)
    return has_strayed
