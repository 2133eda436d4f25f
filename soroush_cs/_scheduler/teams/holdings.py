"""What each team's jobs hold and could use."""

import numpy as np

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..board import Board
from ..records import ROOT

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
    best = rounded(best * max(board.jobs[number].most_workers / board.jobs[number].workers, 1.0))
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
    job = board.jobs[number]
    node, gpus, share = job.team, change * job.workers, change * share_on(board, number, gpu_type)
    while node != ROOT:
        board.teams[node].gpus += gpus
        board.teams[node].share += share
        balance_of(board, job.rank, node).share += share
        node = board.teams[node].parent


@inlined
def balance_of(board: Board, rank: int, node: int) -> Record:
    """Jobs are compared only with those of their own rank, so a team has one for each."""
    return board.balances[rank * max(len(board.teams), 1) + node]


@inlined
def rank_count(board: Board) -> int:
    """How many the site has."""
    return len(board.balances) // max(len(board.teams), 1)


@inlined
def is_paused(board: Board, number: int) -> bool:
    """Whether one of the job's teams is paused, so that its jobs earn nothing in this round."""
    node = board.jobs[number].team
    while node != ROOT and not board.teams[node].is_paused:
        node = board.teams[node].parent
    return node != ROOT
