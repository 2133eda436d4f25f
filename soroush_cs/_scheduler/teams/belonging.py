"""What an allocation is told of the teams."""

from dataclasses import replace

import numpy as np

from ..._model.site.whole_jobs import round_down
from ..._model.teams.members import Belonging
from ..._model.teams.tree import Tree
from ..._support.jit import kernel
from ..._support.types import Longs, Matrix, signed
from ..board import Board
from ..records import ROOT
from .ledger import fade


def belonging_of(board: Board, tree: Tree, jobs: Longs, workers: Longs, pinned: Longs) -> Belonging:
    """Where these jobs stand. What the `pinned` ones hold counts toward their teams' shares and limits."""
    if board.settings["half_life_s"][0]:
        _fade(board)
        tree = replace(tree, weight=board.teams["weight"].copy())
    held_share, room = np.zeros(len(board.balances)).reshape(-1, len(board.teams)), np.floor(tree.limit)
    groups, has_limits = board.jobs["team"][jobs].astype(np.int64), not np.isinf(room).all()
    _take_off(board, pinned, has_limits, held_share, room)
    if has_limits:
        round_down(room, groups, tree.end, workers)
    all_gpus = board.gpu_types["all_gpus"].astype(np.float64)
    return Belonging(tree, groups, all_gpus, held_share if len(held_share) > 1 else held_share[0], room)


@kernel
def _fade(board: Board) -> None:
    fade(board)


@kernel
def _take_off(board: Board, pinned: Longs, has_limits: bool, held_share: Matrix, room: Matrix) -> None:
    for number in pinned:
        job = board.jobs[number]
        held_share[job.rank, job.team] += board.throughput[number, job.seated] * job.share_of_speed
        node = signed(job.team) if has_limits else ROOT
        while node != ROOT:
            room[node, job.seated] = max(room[node, job.seated] - job.workers, 0.0)
            room[node, -1], node = max(room[node, -1] - job.workers, 0.0), signed(board.teams[node].parent)
