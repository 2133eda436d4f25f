"""What each team's jobs hold and could use, and whether its limits have room for one more."""

import numpy as np

from ..._support.jit import inlined, scalar
from ..board import Board
from ..records import NOWHERE, ROOT

# Shares are whole multiples of 1 / this. Their sums are then exact, in whatever order jobs come and go.
_GRAIN = 65536.0


@inlined
def rounded(share: float) -> float:
    """To the nearest of those multiples."""
    return np.floor(share * _GRAIN + 0.5) / _GRAIN


@inlined
def share_on(board: Board, number: int, gpu_type: int) -> float:
    """What a seat of this type is worth to the job, in average GPUs."""
    return rounded(board.throughput[number, gpu_type] * board.jobs[number].share_of_speed)


@scalar
def set_share_of_speed(board: Board, number: int) -> None:
    """The average GPU is that of the whole cluster, so that it stays the same while servers come and go."""
    total = gpus = 0.0
    for gpu_type in range(len(board.gpu_types)):
        total += board.throughput[number, gpu_type] * board.gpu_types[gpu_type].all_gpus
        gpus += board.gpu_types[gpu_type].all_gpus
    board.jobs[number].share_of_speed = board.jobs[number].workers * gpus / total if total else 0.0


@scalar
def count_job(board: Board, number: int, change: int) -> None:
    """The job has come, or with a `change` of -1 has gone."""
    clock, node, best = board.clock[0], board.jobs[number].team, 0.0
    for gpu_type in range(len(board.gpu_types)):
        best = max(best, share_on(board, number, gpu_type) if board.speed[number, gpu_type] else 0.0)
    while node != ROOT:
        team = board.teams[node]
        team.present += change
        team.wanted += change * best
        if not team.is_live:
            team.is_live, board.live_teams[clock.live_teams] = True, node
            clock.live_teams += 1
        node = team.parent


@scalar
def count_seat(board: Board, number: int, gpu_type: int, change: int) -> None:
    """The job has taken a seat of this type, or with a `change` of -1 has left it."""
    job, all_types = board.jobs[number], len(board.gpu_types)
    node, gpus, share = job.team, change * job.workers, change * share_on(board, number, gpu_type)
    while node != ROOT:
        board.teams[node].gpus += gpus
        board.teams[node].share += share
        board.team_room[node, gpu_type] -= gpus
        board.team_room[node, all_types] -= gpus
        node = board.teams[node].parent


@scalar
def limit_in_the_way(board: Board, number: int, gpu_type: int) -> tuple[int, bool]:
    """The nearest team whose limit has no room for the job on this type, or ROOT; and whether that is by type."""
    job, node = board.jobs[number], board.jobs[number].team
    on_type, in_all = job.workers * (job.seated != gpu_type), job.workers * (job.seated == NOWHERE)
    while node != ROOT:
        is_by_type = on_type > board.team_room[node, gpu_type]
        if is_by_type or in_all > board.team_room[node, len(board.gpu_types)]:
            return node, is_by_type
        node = board.teams[node].parent
    return ROOT, False


@inlined
def is_within_limits(board: Board, number: int, gpu_type: int) -> bool:
    """Whether all of the job's teams may have it on this type."""
    return board.jobs[number].team == ROOT or limit_in_the_way(board, number, gpu_type)[0] == ROOT


@inlined
def is_paused(board: Board, number: int) -> bool:
    """Whether one of the job's teams is paused, so that its jobs earn nothing in this round."""
    node = board.jobs[number].team
    while node != ROOT and not board.teams[node].is_paused:
        node = board.teams[node].parent
    return node != ROOT
