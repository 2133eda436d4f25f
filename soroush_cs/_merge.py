"""Finds identical demands."""

import numpy as np

from ._jit import compiled, inlined
from ._problem import Arrays
from ._types import Ints

_ODD = np.uint64(0x9E3779B97F4A7C15)


@compiled
def group(a: Arrays, merge: bool) -> tuple[Ints, Ints, Ints]:
    """Each demand's group; and each group's first demand and size."""
    demands = len(a.weight)
    request, weight = a.request.view(np.uint64), a.weight.view(np.uint64)
    utility, use = a.utility.view(np.uint64), a.use.view(np.uint64)
    keys = np.empty(demands, np.uint64)
    for k in range(demands):
        key = _stir(_stir(_ODD, request[k]), weight[k])
        for j in range(a.first[k], a.first[k + 1]):
            key = _stir(key, utility[j] + np.uint64(a.path[j]))
        for u in range(a.first_use[a.first[k]], a.first_use[a.first[k + 1]]):
            key = _stir(key, use[u])
        keys[k] = key

    slots = 2
    while merge and slots < 3 * demands:
        slots *= 2
    table = np.full(slots, -1, np.int32)
    member = np.empty(demands, np.uint32)
    leader = np.empty(demands, np.uint32)
    size = np.empty(demands, np.uint32)
    groups = 0
    for k in range(demands):
        key, found = keys[k], -1
        if merge:
            slot = np.int64(key & np.uint64(slots - 1))
            found = table[slot]
            while found >= 0 and not (keys[found] == key and _same(a, leader[found], k)):
                slot = (slot + 1) & (slots - 1)
                found = table[slot]
            if found < 0:
                table[slot] = groups
        if found < 0:
            found = groups
            leader[found], size[found], keys[found] = k, 0, key
            groups += 1
        member[k] = found
        size[found] += 1
    return member, leader[:groups], size[:groups]


@inlined
def _stir(key: np.uint64, bits: np.uint64) -> np.uint64:
    mixed = (key ^ bits) * _ODD
    return mixed ^ (mixed >> np.uint64(32))


@inlined
def _same(a: Arrays, one: int, other: int) -> bool:
    start, shift = np.int64(a.first[one]), np.int64(a.first[other]) - a.first[one]
    if a.request[one] != a.request[other] or a.weight[one] != a.weight[other]:
        return False
    if np.int64(a.first[other + 1]) - a.first[one + 1] != shift:
        return False
    use_shift = np.int64(a.first_use[start + shift]) - a.first_use[start]
    for j in range(start, a.first[one + 1]):
        if a.path[j] != a.path[j + shift] or a.utility[j] != a.utility[j + shift]:
            return False
        if np.int64(a.first_use[j + shift + 1]) - a.first_use[j + 1] != use_shift:
            return False
        for u in range(a.first_use[j], a.first_use[j + 1]):
            if a.resource[u] != a.resource[u + use_shift] or a.use[u] != a.use[u + use_shift]:
                return False
    return True
