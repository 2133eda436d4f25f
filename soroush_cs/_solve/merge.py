"""Finds identical demands."""

import numpy as np
from numpy.typing import NDArray

from .._model.arrays import Arrays
from .._support.jit import inlined, kernel
from .._support.types import Indices, unsigned

Bits = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)


def group(a: Arrays, merge: bool) -> tuple[Indices, Indices, Indices]:
    """Each demand's group; and each group's first demand and size."""
    demands = len(a.weight)
    if not merge:
        return np.arange(demands, dtype=np.uint32), np.arange(demands, dtype=np.uint32), np.ones(demands, np.uint32)
    keys, table = np.empty(demands, np.uint64), np.zeros(1 << (3 * demands).bit_length(), np.uint32)
    request, weight, utility, use = (values.view(np.uint64) for values in (a.request, a.weight, a.utility, a.use))
    _hash(a, request, weight, utility, use, keys)
    member, leader, size = (np.empty(demands, np.uint32) for _ in range(3))
    groups = _group(a, keys, table, member, leader, size)
    return member, leader[:groups], size[:groups]


@kernel
def _hash(a: Arrays, request: Bits, weight: Bits, utility: Bits, use: Bits, keys: Bits) -> None:
    for demand in range(len(keys)):
        key, start, stop = _stir(_stir(_ODD, request[demand]), weight[demand]), a.first[demand], a.first[demand + 1]
        for route in range(start, stop):
            key = _stir(key, utility[route] + np.uint64(a.path[route]))
        for index in range(a.first_use[start], a.first_use[stop]):
            key = _stir(key, use[index])
        keys[demand] = key


@kernel
def _group(a: Arrays, keys: Bits, table: Indices, member: Indices, leader: Indices, size: Indices) -> int:
    """`table` is an empty hash table of 1 + a group. Overwrites the first `keys` with those of the groups."""
    groups, mask = 0, unsigned(len(table) - 1)
    for demand in range(len(keys)):
        key = keys[demand]
        slot = unsigned(key & mask)
        while table[slot] and not (keys[table[slot] - 1] == key and _same(a, leader[table[slot] - 1], demand)):
            slot = unsigned((slot + 1) & mask)
        if not table[slot]:
            leader[groups], size[groups], keys[groups] = demand, 0, key
            groups += 1
            table[slot] = groups
        member[demand] = table[slot] - 1
        size[member[demand]] += 1
    return groups


@inlined
def _stir(key: np.uint64, bits: np.uint64) -> np.uint64:
    mixed = (key ^ bits) * _ODD
    return mixed ^ (mixed >> np.uint64(32))


@inlined
def _same(a: Arrays, one: int, other: int) -> bool:
    start, other_start = a.first[one], a.first[other]
    routes = unsigned(a.first[one + 1] - start)
    same = (a.request[one] == a.request[other]) & (a.weight[one] == a.weight[other])
    if not same or unsigned(a.first[other + 1] - other_start) != routes:
        return False
    first_use, other_first_use = a.first_use[start], a.first_use[other_start]
    for offset in range(routes):
        route, matching = unsigned(start + offset), unsigned(other_start + offset)
        same &= (a.path[route] == a.path[matching]) & (a.utility[route] == a.utility[matching])
        same &= a.first_use[route + 1] - first_use == a.first_use[matching + 1] - other_first_use
    for offset in range(unsigned(a.first_use[start + routes] - first_use if same else 0)):
        use, matching = unsigned(first_use + offset), unsigned(other_first_use + offset)
        same &= (a.resource[use] == a.resource[matching]) & (a.use[use] == a.use[matching])
    return same
