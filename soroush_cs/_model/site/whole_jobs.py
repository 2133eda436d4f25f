"""Lowers limits to the most that whole jobs can fill: 4-GPU jobs never hold more than 4 of 6.

Jobs that were promised more would make up for it on faster GPUs, which are others' shares.
"""

import numpy as np

from ..._support.jit import inlined, kernel
from ..._support.types import FlagMatrix, Longs, Matrix


def round_down(room: Matrix, owner: Longs, end: Longs, widths: Longs) -> None:
    """Row r of `room` is the limit on the jobs whose `owner` is from r up to `end[r]`."""
    if widths.max(initial=1) > 1:
        order = np.argsort(owner, kind="stable")
        before = np.searchsorted(owner[order], np.arange(len(room) + 1))
        _round_down(room, before, end, widths[order], np.empty((2, widths.sum() + 1), bool))


@kernel
def _round_down(room: Matrix, before: Longs, end: Longs, widths: Longs, flags: FlagMatrix) -> None:
    for row in range(len(room)):
        ones = widest = wanted = most = 0
        for job in range(before[row], before[end[row]]):
            ones, widest, wanted = ones + (widths[job] == 1), max(widest, widths[job]), wanted + widths[job]
        for column in range(room.shape[1]):
            most = max(most, int(room[row, column])) if room[row, column] < wanted else most
        if most and ones < widest - 1:  # Otherwise the 1-GPU jobs can fill any gap.
            _mark_sums(widths, before[row], before[end[row]], most, flags)
            for column in range(room.shape[1]):
                while room[row, column] <= most and not flags[0, int(room[row, column])]:
                    room[row, column] -= 1


@inlined
def _mark_sums(widths: Longs, start: int, stop: int, most: int, flags: FlagMatrix) -> None:
    """`flags[0, n]` says that some of these jobs hold n GPUs, and `flags[1, n]` that more of width n add no sum."""
    for gpus in range(most + 1):
        flags[0, gpus], flags[1, gpus] = gpus == 0, False
    for job in range(start, stop):
        width = widths[job]
        if width <= most and not flags[1, width]:
            is_new = False
            for gpus in range(most, width - 1, -1):
                is_new |= flags[0, gpus - width] and not flags[0, gpus]
                flags[0, gpus] |= flags[0, gpus - width]
            flags[1, width] = not is_new
