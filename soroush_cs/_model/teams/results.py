"""What each team got in an allocation, and what stops it."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._support.types import Floats, Longs, Matrix
from ..arrays import Arrays
from .members import Members

# Within this part of a limit counts as at the limit.
_CLOSE = 1e-6
_LIMIT_OF = "limit of "


def gpus_held(arrays: Arrays, members: Members, rates: Floats) -> Matrix:
    """The GPUs that each node and all below it hold on average, with the columns of `Tree.limit`."""
    from . import walks

    gpus, held = rates * members.workers_by_route(arrays), np.zeros(members.room.shape)
    walks.add_gpus(arrays, gpus, members.group, members.path_type, held)
    return members.tree.sums(held)


def with_team_limits(
    limited_by: list[list[Hashable]], arrays: Arrays, members: Members, rates: Floats
) -> list[list[Hashable]]:
    """Add, to what stops each job, the limits that keep it from more time or from a faster GPU."""
    tree, room = members.tree, members.room
    if np.isinf(room).all():
        return limited_by
    job, is_full = _owners(arrays), gpus_held(arrays, members, rates) >= room * (1 - _CLOSE)
    total, gpu_type = np.bincount(job, rates, len(members.group)), members.path_type[arrays.path]
    has_spare, in_use = total < 1 - _CLOSE, rates > _CLOSE * total[job]
    slowest, fastest = np.full(len(total), np.inf), np.zeros(len(total))
    np.minimum.at(slowest, job[in_use], arrays.utility[in_use])
    np.maximum.at(fastest, job, arrays.utility)
    is_better = has_spare[job] | (arrays.utility > slowest[job])

    node = members.group
    while node.any():
        in_all = has_spare & (fastest > 0) & is_full[node, -1]
        by_type = np.bincount(job, is_better & is_full[node[job], gpu_type], len(total)) > 0
        too_wide = members.is_barred & (members.workers > room[node].min(axis=1))
        for index in np.flatnonzero(in_all | by_type | too_wide).tolist():
            # At a limit on all types, more GPUs would help a job only if they were faster than those that it has.
            is_moot = limited_by[index] == ["request"] or (in_all[index] and slowest[index] >= fastest[index])
            kept = [name for name in limited_by[index] if not is_moot or str(name).startswith(_LIMIT_OF)]
            limited_by[index] = [*kept, f"{_LIMIT_OF}{tree.names[node[index]]}"]
        node = np.maximum(tree.parent[node], 0)
    return limited_by


def team_columns(
    arrays: Arrays, members: Members, rates: Floats, levels: Floats, quotas: Floats, limited_by: list[list[Hashable]]
) -> dict[str, Any]:
    """The columns of `Allocation.team_frame`, with a row for each node. `limited_by` is that of the jobs."""
    tree, nodes = members.tree, len(quotas)
    share = tree.sums(np.bincount(members.group, levels * members.priority, nodes).astype(np.float64))
    causes: list[dict[Hashable, None]] = [{} for _ in range(nodes)]
    short = np.zeros(nodes)  # jobs that could use more
    for group, names in zip(members.group.tolist(), limited_by, strict=True):
        if names != ["request"]:
            causes[group] |= dict.fromkeys(names)
            short[group] += 1
    for node in range(nodes - 1, 0, -1):
        causes[tree.parent[node]] = causes[node] | causes[tree.parent[node]]
    is_sated = tree.sums(short) == 0
    return {
        "parent": [tree.names[parent] for parent in tree.parent.tolist()],
        "jobs": tree.sums(np.bincount(members.group, minlength=nodes).astype(np.float64)).astype(np.int64),
        "share": share,
        "gpus": gpus_held(arrays, members, rates)[:, -1],
        "quota": quotas,
        "borrowed": np.where(share > quotas * (1 + 1e-9), share - quotas, 0.0),
        "limited_by": [
            ["demand"] if is_sated[node] else ["limit" if name == f"{_LIMIT_OF}{team}" else name for name in names]
            for node, (team, names) in enumerate(zip(tree.names, causes, strict=True))
        ],
    }


def _owners(arrays: Arrays) -> Longs:
    return np.repeat(np.arange(len(arrays.weight)), np.diff(arrays.first))
