"""How close an allocation is to the exact one."""

from dataclasses import dataclass

import numpy as np

from ._allocation import Allocation
from ._errors import InputError
from ._types import Floats

# Levels below this part of the largest exact level count as equal: the ϑ of the paper's §4.1.
_FLOOR = 1e-4


@dataclass(frozen=True)
class Score:
    """All three are 1 for the exact allocation.

    Attributes:
        fairness: The geometric mean over demands of min(a/b, b/a), for level a and exact level b.
        worst_job: The smallest such ratio.
        efficiency: Total utility over that of the exact allocation. An unfair one can exceed 1.
    """

    fairness: float
    worst_job: float
    efficiency: float


def score(allocation: Allocation, exact: Allocation) -> Score:
    """Score `allocation` against the exact allocation of the same problem."""
    if len(allocation.levels) != len(exact.levels):
        raise InputError(
            f"the allocations answer different problems, of {len(allocation.levels)} and {len(exact.levels)} demands"
        )
    return score_levels(allocation.levels, exact)


def score_levels(levels: Floats, exact: Allocation) -> Score:
    """Like `score`, for levels that came from elsewhere."""
    if not exact.levels.any():
        return Score(1.0, 1.0, 1.0)
    gaps, weight = log_gaps(levels, exact.levels), exact.problem._arrays.weight
    efficiency = (levels * weight).sum() / (exact.levels * weight).sum()
    return Score(float(np.exp(-gaps.mean())), float(np.exp(-gaps.max())), float(efficiency))


def log_gaps(levels: Floats, exact: Floats) -> Floats:
    """|log(a/b)| for each demand."""
    floor = _FLOOR * exact.max()
    return np.abs(np.log(np.maximum(levels, floor) / np.maximum(exact, floor)))
