"""Elastic jobs in a problem. Each is one demand, with a route for each of its sizes on each pool."""

from dataclasses import replace

import numpy as np

from .._support.jit import inlined, kernel
from .._support.types import Cube, Floats, LongMatrix, Longs, Matrix
from .problem import Problem
from .teams.curves import Curves, share_at

# A size is used only where it is so many times as fast as every smaller one. A flatter curve could not be inverted.
_LEAST_GAIN = 1.005


def useful(speeds: Cube) -> Cube:
    """Jobs × sizes × GPU types, the smallest size first: with 0 for a size that gains nothing."""
    kept, best = speeds.copy(), np.zeros(speeds[:, 0].shape)
    for column in range(speeds.shape[1]):
        kept[:, column] *= speeds[:, column] > _LEAST_GAIN * best
        best = np.maximum(best, kept[:, column])
    return kept


def joined(problem: Problem, owner: Longs, sizes: LongMatrix, speeds: Cube) -> Problem:
    """From a problem with teams that has a demand for each size of each job, in order. Its `owner` is that job.

    `sizes` is jobs × sizes, with zeros after a job's last. The `speeds` must be `useful`.
    """
    a, members, firsts = problem._arrays, problem._members, np.flatnonzero(np.diff(owner, prepend=-1))
    assert members
    shares, mean_speeds = np.empty((2, *sizes.shape))
    _fill_curves(sizes, speeds, members.gpus / (members.gpus.sum() or 1), shares, mean_speeds)
    speed_of_share, priority = mean_speeds[:, 0] / shares[:, 0], members.priority[firsts]
    own = {name: getattr(members, name)[firsts] for name in ("group", "workers", "is_barred")}
    members = replace(
        members,
        **own,
        priority=priority,
        route_workers=members.workers_by_route(a),
        curves=Curves(shares, mean_speeds / speed_of_share[:, None]),
    )
    a = a._replace(request=a.request[firsts], weight=priority * speed_of_share, first=a.first[np.append(firsts, -1)])
    ranks = None if problem._ranks is None else problem._ranks[firsts]
    caps = problem._caps and problem._caps._replace(order=problem._caps.order[firsts])
    return Problem(a, range(len(firsts)), problem.paths, problem.resources, members, ranks, caps)


def shares_of(curves: Curves, levels: Floats) -> Floats:
    """By job."""
    _set_shares(curves, shares := levels.copy())
    return shares


@kernel
def _set_shares(curves: Curves, values: Floats) -> None:
    for job in range(len(values)):
        values[job] = share_at(curves, job, values[job])


@kernel
def _fill_curves(sizes: LongMatrix, speeds: Cube, parts: Floats, shares: Matrix, mean_speeds: Matrix) -> None:
    """A job's speed on so many average GPUs is the mean over all GPUs of its best speed on so many of their type."""
    for job in range(len(sizes)):
        size, fastest = 1, 0.0
        for column in range(sizes.shape[1]):
            mean = 0.0
            for gpu_type in range(len(parts)):
                mean += parts[gpu_type] * _best_speed(sizes, speeds, job, gpu_type, sizes[job, column])
            if mean > fastest:
                size, fastest = sizes[job, column], mean
            shares[job, column], mean_speeds[job, column] = size, fastest or 1.0  # One that runs nowhere needs a curve.


@inlined
def _best_speed(sizes: LongMatrix, speeds: Cube, job: int, gpu_type: int, gpus: int) -> float:
    """With so many GPUs on average, by taking turns between a smaller size, or none, and a larger one."""
    best = 0.0
    for low in range(-1, sizes.shape[1]):
        size, speed = (sizes[job, low], speeds[job, low, gpu_type]) if low >= 0 else (0, 0.0)
        if size <= gpus and (speed or low < 0):
            best = max(best, speed)
            for high in range(low + 1, sizes.shape[1] if size < gpus else 0):
                if sizes[job, high] > gpus:
                    part = (gpus - size) / (sizes[job, high] - size)
                    best = max(best, speed + part * (speeds[job, high, gpu_type] - speed))
    return best
