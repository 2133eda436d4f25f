"""Each job's *credit* for the time that it has waited, and each team's *surplus* of GPU time.

Both are measured against *fair rates*: the average GPUs that teams and jobs would hold now if all could take turns.
These follow the definition of shares among teams, with all GPUs as one type, and so need no allocation.
Each rank of a site has its own: its jobs share what they hold and what is idle.
"""

import math

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.types import Matrix, Record
from ..accounts import received_by_now
from ..board import Board
from ..features import WITH_SITE
from ..limits import amount_under, first_link, follow
from ..records import NOWHERE, ROOT
from ..teams.holdings import balance_of, rank_count, share_on
from ..teams.ledger import fade

_HALF_LIFE_S = 28 * 86400.0  # of a surplus. It bounds that of a team which only fills holes
# Columns, for each team: its fair rate, that of a job for each unit of priority, the sum of its jobs' rates at that
# level, and the sum of the priorities of those that could use more.
_POURED, _LEVEL, _FULL, _RISING = range(4)


@scalar
def accrue(board: Board) -> None:
    """Bring all credits and surpluses up to date. That must be done before a rate changes."""
    clock = board.clock[0]
    seconds, clock.credited_at = clock.now - clock.credited_at, clock.now
    if not 0 < seconds < np.inf:
        return
    for at in range(clock.active):
        job = board.jobs[board.active[at]]
        if job.is_present and not job.is_pinned:
            earned = job.fair_speed * seconds
            if job.preemptible:  # It runs up no debt by filling holes.
                job.credit = max(job.credit + earned, received_by_now(board, job))
            else:
                job.credit, job.promised, job.owed = job.credit + earned, job.promised + earned, job.owed + earned
    mean_life = _HALF_LIFE_S / math.log(2)
    faded = -math.expm1(-seconds / mean_life)
    for at in range(len(board.balances) if len(board.teams) else 0):
        team = board.balances[at]
        team.surplus = max(team.surplus + (team.surplus_rate * mean_life - team.surplus) * faded, 0.0)


@scalar
def note_holdings(board: Board) -> None:
    """From now on, a team's surplus grows by what it holds beyond what it is entitled to, and shrinks by the rest."""
    for at in range(len(board.balances) if len(board.teams) else 0):
        board.balances[at].surplus_rate = board.balances[at].share - board.balances[at].entitled


@scalar
def stop_accruing(board: Board) -> None:
    """The last job that cannot be preempted has gone."""
    accrue(board)
    for at in range(board.clock[0].active):
        job = board.jobs[board.active[at]]
        job.fair_speed, job.credit, job.is_overdue, job.has_reservation = 0.0, 0.0, False, False
    for at in range(len(board.balances)):
        board.balances[at].surplus_rate = 0.0
    board.clock[0].is_backfilling = board.clock[0].needs_review = False


@allocating
def set_rates(board: Board) -> None:
    """Share out all that is held or idle. Set each job's `demand` and `fair_speed`, and each team's `fair`."""
    set_demands(board)
    pour_rates(board)


@allocating
def pour_rates(board: Board) -> None:
    """The part of `set_rates` that follows `set_demands`."""
    if WITH_SITE and len(board.teams) and board.settings[0].half_life_s:
        fade(board)
    for rank in range(rank_count(board)):
        nodes = np.zeros((max(len(board.teams), 1), 4))
        nodes[ROOT, _POURED] = total = _count_demands(board, rank)
        if WITH_SITE and len(board.teams):
            _pour_into_teams(board, rank, total, nodes)
        if balance_of(board, rank, ROOT).present:
            _pour_into_jobs(board, rank, nodes)


@scalar
def set_demands(board: Board) -> None:
    """Set each job's `demand`, and the part of it that is `uncapped`."""
    for row in range(len(board.limits)):
        board.limits[row].demanded = 0.0
    for at in range(board.clock[0].active):
        number = board.active[at]
        job, link = board.jobs[number], first_link(board.jobs[number])
        held = 0.0 if job.seated == NOWHERE else share_on(board, number, job.seated)
        job.demand, job.uncapped = held if job.is_pinned else max(held, _usual_share(board, number)), 1.0
        while link and job.demand:
            row, link = follow(board, link)
            board.limits[row].demanded += amount_under(board, row, job)
    for at in range(board.clock[0].active if len(board.limits) else 0):
        job, link = board.jobs[board.active[at]], first_link(board.jobs[board.active[at]])
        while link:
            row, link = follow(board, link)
            limit = board.limits[row]
            if limit.team == ROOT and limit.demanded > limit.most:
                job.uncapped = min(job.uncapped, limit.most / limit.demanded)


@scalar
def _count_demands(board: Board, rank: int) -> float:
    """Add up those of this rank by team. Return what there is to share."""
    total = 0.0
    for gpu_type in range(len(board.gpu_types)):
        total += board.gpu_types[gpu_type].free_gpus
    for node in range(len(board.teams)):
        balance_of(board, rank, node).demand = balance_of(board, rank, node).demanded_gpus = 0.0
    for at in range(board.clock[0].active if balance_of(board, rank, ROOT).present else 0):
        job = board.jobs[board.active[at]]
        if job.rank == rank:
            total += 0.0 if job.seated == NOWHERE else share_on(board, board.active[at], job.seated)
            if job.team != ROOT and job.demand:
                balance_of(board, rank, job.team).demand += job.demand * job.uncapped
                balance_of(board, rank, job.team).demanded_gpus += job.workers * job.uncapped
    for node in range(len(board.teams) - 1, ROOT, -1):
        own, most = balance_of(board, rank, node), board.teams[node].most_gpus
        if own.demanded_gpus > most:
            own.demand, own.demanded_gpus = own.demand * most / own.demanded_gpus, most
        above = balance_of(board, rank, board.teams[node].parent)
        above.demand, above.demanded_gpus = above.demand + own.demand, above.demanded_gpus + own.demanded_gpus
    return total


@inlined
def _usual_share(board: Board, number: int) -> float:
    """What a seat is worth to the job, on average over the GPUs that it could have. It is 0 if there are none."""
    job, speed, gpus = board.jobs[number], 0.0, 0
    for gpu_type in range(len(board.gpu_types)):
        if could_run_on(board, number, gpu_type):
            speed += board.speed[number, gpu_type] * board.gpu_types[gpu_type].gpus
            gpus += board.gpu_types[gpu_type].gpus
    return speed / gpus * job.share_of_speed if gpus else 0.0


@inlined
def could_run_on(board: Board, number: int, gpu_type: int) -> bool:
    """Whether this type would have enough GPUs for the job, and its limits too, if no other job ran."""
    job = board.jobs[number]
    if not board.speed[number, gpu_type] or job.workers > board.gpu_types[gpu_type].gpus:
        return False
    return job.workers <= board.widest[job.limit, gpu_type]


@scalar
def _pour_into_teams(board: Board, rank: int, total: float, nodes: Matrix) -> None:
    root = balance_of(board, rank, ROOT)
    root.fair, root.entitled = min(total, root.demand), total
    for node in range(len(board.teams)):  # A team comes before those below it.
        nodes[node, _POURED] = balance_of(board, rank, node).fair
        if board.teams[node].end > node + 1:
            _split(board, rank, node)


@scalar
def _split(board: Board, rank: int, node: int) -> None:
    """Among the teams just below: quotas first, and the rest by weight."""
    parent, end, quotas, child = balance_of(board, rank, node), board.teams[node].end, 0.0, node + 1
    while child < end:
        quotas += min(board.teams[child].quota, balance_of(board, rank, child).demand)
        child = board.teams[child].end
    part, level, is_rising = min(parent.fair / quotas, 1.0) if quotas else 0.0, 0.0, True
    while is_rising:  # Newton's method. Each step but the last fills another team.
        given, weights, child = 0.0, 0.0, node + 1
        while child < end:
            team, own = board.teams[child], balance_of(board, rank, child)
            own.fair = min(part * min(team.quota, own.demand) + level * team.weight, own.demand)
            given, weights, child = given + own.fair, weights + team.weight * (own.fair < own.demand), team.end
        is_rising = weights > 0 and given < parent.fair * (1 - 1e-9)
        level += (parent.fair - given) / weights if is_rising else 0.0
    child = node + 1
    while child < end:  # If a team asked for more, it would share with those that are still rising.
        team, own = board.teams[child], balance_of(board, rank, child)
        quota, own.entitled = part * min(team.quota, own.demand), own.fair
        if own.fair >= own.demand:
            shared = level * weights + own.fair - quota + parent.entitled - parent.fair
            own.entitled = max(quota + shared * team.weight / (weights + team.weight), own.fair)
        child = team.end


@scalar
def _pour_into_jobs(board: Board, rank: int, nodes: Matrix) -> None:
    """By priority within each team, or in order of arrival under `fifo`."""
    is_rising = True
    while is_rising:  # Newton's method again, for all teams at once.
        for node in range(len(nodes)):
            nodes[node, _FULL] = nodes[node, _RISING] = 0.0
        for at in range(board.clock[0].active):
            job = board.jobs[board.active[at]]
            if job.rank != rank:
                continue
            most = job.demand * job.uncapped
            rate = min(nodes[job.team, _LEVEL] * job.priority, most)
            if _is_in_fifo(board, job):
                rate = min(max(nodes[job.team, _POURED] - nodes[job.team, _FULL], 0.0), most)
            elif rate < most:
                nodes[job.team, _RISING] += job.priority
            nodes[job.team, _FULL] += rate
            job.fair_speed = rate / job.share_of_speed if rate and not job.is_pinned else 0.0
        is_rising = False
        for node in range(len(nodes)):
            if nodes[node, _RISING] and nodes[node, _FULL] < nodes[node, _POURED] * (1 - 1e-9):
                nodes[node, _LEVEL] += (nodes[node, _POURED] - nodes[node, _FULL]) / nodes[node, _RISING]
                is_rising = True


@inlined
def _is_in_fifo(board: Board, job: Record) -> bool:
    return job.team != ROOT and board.teams[job.team].is_fifo
