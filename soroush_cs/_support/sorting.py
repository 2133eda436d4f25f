"""Sorting, for compiled code."""

import numpy as np

from .jit import allocating, either, inlined, scalar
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
            first, second = order[min(left, middle - 1)], order[min(right, stop - 1)]
            takes_second = (left == middle) | ((right < stop) & _is_larger(key_at(keys, second), key_at(keys, first)))
            merged[at], left, right = (
                either(takes_second, second, first),
                left + (not takes_second),
                right + takes_second,
            )


@inlined
def _is_larger(one: Key, other: Key) -> bool:
    """Without a jump, which would be a toss-up."""
    by_rest = (one[1] > other[1]) | ((one[1] == other[1]) & (one[2] > other[2]))
    return (one[0] > other[0]) | ((one[0] == other[0]) & by_rest)


@inlined
def key_at(keys: Matrix, row: int) -> Key:
    """Read one."""
    return keys[row, 0], keys[row, 1], keys[row, 2]


@inlined
def put_key(keys: Matrix, row: int, key: Key) -> None:
    """Write one."""
    keys[row, 0], keys[row, 1], keys[row, 2] = key[0], key[1], key[2]
