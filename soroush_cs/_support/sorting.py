"""Sorting, for compiled code."""

import numpy as np

from .jit import allocating, inlined, scalar
from .types import Floats, LongMatrix, Longs, Matrix

Key = tuple[float, float, float]  # Keys are compared part by part.

_FEW = 12  # So many keys in one bucket are left to an insertion sort.
_HUGE = 1e300  # in place of infinity
# The rows of a sort's `room`: where each bucket ends, and for each place its bucket and the row of its key.
_ENDS, _BUCKETS, _ROWS = range(3)


@allocating
def ranked(keys: Floats) -> Longs:
    """The order of the keys, largest first. Equal keys keep their order."""
    return np.argsort(-keys, kind="mergesort")


@allocating
def ranked_by_keys(keys: Matrix) -> Longs:
    """The same for rows that are each a `Key`. Numba has no `lexsort`."""
    count = len(keys)
    order, room = np.empty(count, np.int64), np.empty((3, count), np.int64)
    for at in range(count):
        order[at] = at
    _sort(keys, order, room, np.empty((count // _FEW + 1, 3), np.int64))
    return order


@scalar
def _sort(keys: Matrix, order: Longs, room: LongMatrix, spans: LongMatrix) -> None:
    """A bucket sort. `spans` is a stack: a start and a stop in `order`, and the part of the keys to go by there."""
    spans[0, 0], spans[0, 1], spans[0, 2], left = 0, len(order), 0, 1
    while left:
        left -= 1
        start, stop, part = spans[left, 0], spans[left, 1], spans[left, 2]
        while part < 3 and stop - start > _FEW and not _spread(keys, part, order, start, stop, room):
            part += 1
        first = start
        for bucket in range(stop - start if part < 3 and stop - start > _FEW else 0):
            if room[_ENDS, bucket] - first > _FEW:
                spans[left, 0], spans[left, 1], spans[left, 2], left = first, room[_ENDS, bucket], part, left + 1
            first = room[_ENDS, bucket]
    for at in range(1, len(order)):  # No key is more than a few places from its own.
        row, place = order[at], at
        while place and key_at(keys, order[place - 1]) < key_at(keys, row):
            order[place], place = order[place - 1], place - 1
        order[place] = row


@inlined
def _spread(keys: Matrix, part: int, order: Longs, start: int, stop: int, room: LongMatrix) -> bool:
    """Into as many buckets as there are keys, by this part of each. Return False if it is the same in all."""
    lowest, highest, count = _HUGE, -_HUGE, stop - start
    for at in range(start, stop):
        value = min(max(keys[order[at], part], -_HUGE), _HUGE)
        lowest, highest, room[_ENDS, at - start] = min(lowest, value), max(highest, value), 0
    if not lowest < highest:
        return False
    for at in range(start, stop):
        value = min(max(keys[order[at], part], -_HUGE), _HUGE)
        bucket = int((highest - value) / (highest - lowest) * (count - 1)) if value == value else 0
        room[_BUCKETS, at], room[_ROWS, at] = bucket, order[at]
        room[_ENDS, bucket] += 1
    first = start
    for bucket in range(count):
        room[_ENDS, bucket], first = first, first + room[_ENDS, bucket]
    for at in range(start, stop):
        order[room[_ENDS, room[_BUCKETS, at]]] = room[_ROWS, at]
        room[_ENDS, room[_BUCKETS, at]] += 1
    return True


@inlined
def key_at(keys: Matrix, row: int) -> Key:
    """Read one."""
    return keys[row, 0], keys[row, 1], keys[row, 2]


@inlined
def put_key(keys: Matrix, row: int, key: Key) -> None:
    """Write one."""
    keys[row, 0], keys[row, 1], keys[row, 2] = key[0], key[1], key[2]
