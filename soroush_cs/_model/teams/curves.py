"""Scaling curves, which say what share a speed is worth to an elastic job."""

from typing import NamedTuple

import numpy as np

from ..._support.jit import inlined
from ..._support.types import Matrix


class Curves(NamedTuple):
    """For each job, some points of a rising line from the origin. A job with fewer points repeats its last.

    Beyond that point both grow in proportion. A *level* is a speed, scaled so that it equals the share up to the first
    point. So a rigid job's curve has one point, and where there are no rows at all, every level is its share.
    """

    shares: Matrix
    levels: Matrix


NO_CURVES = Curves(np.zeros((0, 0)), np.zeros((0, 0)))


@inlined
def level_at(curves: Curves, job: int, share: float) -> float:
    """The level that is worth this share."""
    return _along(curves.shares, curves.levels, job, share) if len(curves.shares) else share


@inlined
def share_at(curves: Curves, job: int, level: float) -> float:
    """What this level is worth."""
    return _along(curves.levels, curves.shares, job, level) if len(curves.shares) else level


@inlined
def _along(xs: Matrix, ys: Matrix, row: int, x: float) -> float:
    low_x = low_y = 0.0
    for point in range(xs.shape[1]):
        if x < xs[row, point]:
            return low_y + (x - low_x) * ((ys[row, point] - low_y) / (xs[row, point] - low_x))
        low_x, low_y = xs[row, point], ys[row, point]
    return low_y * (x / low_x)
