"""Sorting, for compiled code."""

import numpy as np

from .jit import allocating, inlined, scalar
from .types import Floats, Longs, Matrix

Key = tuple[float, float, float]  # Keys are compared part by part.


@allocating
def ranked(keys: Floats) -> Longs:
    """The order of the keys, largest first. Equal keys keep their order."""
    return np.argsort(-keys, kind="mergesort")


@allocating
def ranked_by_keys(keys: Matrix) -> Longs:
    """The same for rows that are each a `Key`. Numba has no `lexsort`."""
    order, merged = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        order[at] = at
    width = 1
    while width < len(keys):
        _merge_pairs(keys, order, merged, width)
        order, merged, width = merged, order, 2 * width
    return order


@scalar
def _merge_pairs(keys: Matrix, order: Longs, merged: Longs, width: int) -> None:
    for start in range(0, len(order), 2 * width):
        middle, stop = min(start + width, len(order)), min(start + 2 * width, len(order))
        left, right = start, middle
        for at in range(start, stop):
            if left == middle or (right < stop and key_at(keys, order[right]) > key_at(keys, order[left])):
                merged[at], right = order[right], right + 1
            else:
                merged[at], left = order[left], left + 1


@inlined
def key_at(keys: Matrix, row: int) -> Key:
    """Read one."""
    return keys[row, 0], keys[row, 1], keys[row, 2]


@inlined
def put_key(keys: Matrix, row: int, key: Key) -> None:
    """Write one."""
    keys[row, 0], keys[row, 1], keys[row, 2] = key[0], key[1], key[2]
