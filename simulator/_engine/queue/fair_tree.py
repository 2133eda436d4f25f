"""Ranks associations as Slurm's Fair Tree does (https://slurm.schedmd.com/fair_tree.html).

Among siblings, an association has a part U of their past use and a part S of their weights. The one with the lowest U/S
goes first, with all below it. Where two tie, those below them are ranked together. That is the order of a dictionary,
if a user's word is the U/S of each association on the way down to them. One without a share is always last.
"""

import math

from soroush_cs._support.jit import inlined, scalar

from .state import NONE, Queue


@scalar
def add_use(q: Queue, seconds: float) -> None:
    """So much time passes, in which no job starts or ends."""
    mean_life = q.counts[0].half_life_s / math.log(2)
    faded = -math.expm1(-seconds / mean_life)
    for node in range(len(q.associations)):
        association = q.associations[node]
        association.use += (association.gpus * mean_life - association.use) * faded


@scalar
def count_gpus(q: Queue, j: int, change: int) -> None:
    """The job has started, or with a `change` of -1 has stopped."""
    node = q.jobs[j].association
    while node != NONE:
        q.associations[node].gpus += change * q.jobs[j].workers
        node = q.associations[node].parent


@scalar
def rank(q: Queue) -> None:
    """Sort `Queue.order`, by insertion since it changes little, and drop the associations in which no job waits."""
    kept = 0
    for at in range(q.counts[0].listed):
        node, place = q.order[at], kept
        q.associations[node].is_listed = q.associations[node].first != NONE
        if q.associations[node].is_listed:
            _set_key(q, node)
            while place and _goes_before(q, node, q.order[place - 1]):
                q.order[place] = q.order[place - 1]
                place -= 1
            q.order[place], kept = node, kept + 1
    q.counts[0].listed, number = kept, 0
    for at in range(kept):
        number += at > 0 and _goes_before(q, q.order[at - 1], q.order[at])
        q.associations[q.order[at]].rank = number


@inlined
def _set_key(q: Queue, node: int) -> None:
    association = q.associations[node]
    while association.parent != NONE:
        parent = q.associations[association.parent]
        key = association.use / parent.use / association.part if parent.use else 0.0
        q.keys[node, association.depth - 1] = key if association.part else math.inf
        association = parent


@inlined
def _goes_before(q: Queue, one: int, other: int) -> bool:
    for depth in range(q.keys.shape[1]):
        if q.keys[one, depth] != q.keys[other, depth]:
            return q.keys[one, depth] < q.keys[other, depth]
    return False
