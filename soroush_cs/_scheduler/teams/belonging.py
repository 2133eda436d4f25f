"""What an allocation is told of the teams."""

from dataclasses import replace

import numpy as np

from ..._model.site.limits import round_down
from ..._model.teams.members import Belonging
from ..._model.teams.tree import Tree
from ..._support.types import Longs, Matrix
from ..board import Board
from .ledger import fade_weights


def belonging_of(board: Board, tree: Tree, jobs: Longs, pinned: Longs) -> Belonging:
    """Where these jobs stand. What the `pinned` ones hold counts toward their teams' shares and limits."""
    if board.settings["half_life_s"][0]:
        fade_weights(board)
        tree = replace(tree, weight=board.teams["weight"].copy())
    held_share, room = np.zeros(len(board.balances)).reshape(-1, len(board.teams)), np.floor(tree.limit)
    if len(pinned):
        own, gpus = board.jobs[pinned], np.zeros(room.shape)
        shares = board.throughput[pinned, own["seated"]] * own["share_of_speed"]
        np.add.at(held_share, (own["rank"], own["team"]), shares)
        np.add.at(gpus, (own["team"], own["seated"]), own["workers"])
        gpus[:, -1] = gpus.sum(axis=1)
        room = np.maximum(room - tree.sums(gpus), 0)
    groups = board.jobs["team"][jobs].astype(np.int64)
    _round_down(room, tree, groups, board.jobs["workers"][jobs])
    all_gpus = board.gpu_types["all_gpus"].astype(np.float64)
    return Belonging(tree, groups, all_gpus, held_share if len(held_share) > 1 else held_share[0], room)


def _round_down(room: Matrix, tree: Tree, groups: Longs, workers: Longs) -> None:
    """Lower each limit to the most that whole jobs can fill."""
    limited = np.flatnonzero(np.isfinite(room).any(axis=1))
    if not len(limited) or workers.max(initial=1) == 1:
        return
    order = np.argsort(groups, kind="stable")
    starts, stops = np.searchsorted(groups[order], [limited, tree.end[limited]])
    for node, start, stop in zip(limited, starts, stops, strict=True):
        round_down(room[node], workers[order[start:stop]].tolist())
