"""What an allocation is told of the teams."""

from dataclasses import replace

import numpy as np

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
    held_share, room = np.zeros(len(board.teams)), np.floor(tree.limit)
    if len(pinned):
        own, gpus = board.jobs[pinned], np.zeros(room.shape)
        np.add.at(held_share, own["team"], board.throughput[pinned, own["seated"]] * own["share_of_speed"])
        np.add.at(gpus, (own["team"], own["seated"]), own["workers"])
        gpus[:, -1] = gpus.sum(axis=1)
        room = np.maximum(room - tree.sums(gpus), 0)
    groups = board.jobs["team"][jobs].astype(np.int64)
    _round_down(room, tree, groups, board.jobs["workers"][jobs])
    return Belonging(tree, groups, board.gpu_types["all_gpus"].astype(np.float64), held_share, room)


def _round_down(room: Matrix, tree: Tree, groups: Longs, workers: Longs) -> None:
    """Lower each limit to the most that whole jobs can fill: 4-GPU jobs never hold more than 4 of a limit of 6.

    A team that was promised more would make up for it on faster GPUs, which are other teams' shares.
    """
    limited = np.flatnonzero(np.isfinite(room).any(axis=1))
    if not len(limited) or workers.max(initial=1) == 1:
        return
    order = np.argsort(groups, kind="stable")
    starts, stops = np.searchsorted(groups[order], [limited, tree.end[limited]])
    for node, start, stop in zip(limited, starts, stops, strict=True):
        widths = workers[order[start:stop]].tolist()
        columns = np.flatnonzero(room[node] < sum(widths))
        most, sums = int(room[node, columns].max(initial=0)), 1  # Bit n of `sums` says that some jobs hold n GPUs.
        up_to_most = (2 << most) - 1
        for width in widths if most else ():
            sums = (sums | sums << width) & up_to_most
        for column in columns:
            room[node, column] = (sums & (2 << int(room[node, column])) - 1).bit_length() - 1
