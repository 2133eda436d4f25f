"""What is believed of the speeds in some cells, as a normal distribution, and how measurements change that."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Matrix

Cell = tuple[str, int]

# Until more is known, a job's speed is taken to grow with this power of its size at first. The power falls by so much
# whenever the size grows e times.
_POWER, _FALL = 0.9, 0.2
# How far a kind may be from what is typical: on a GPU type, in that power, in its fall, and in that on one type.
_TYPE, _OF_POWER, _OF_FALL, _OF_FALL_ON_TYPE = 0.6, 0.1, 0.25, 0.1
OWN_PART = 0.2  # A job may be this part as far from its kind.
ANY_SCALE = 1e4  # the variance of a factor that could be anything, such as an unknown unit


class Belief(NamedTuple):
    """For some cells."""

    mean: Floats
    covariance: Matrix


def prior(cells: Sequence[Cell], typical: Mapping[str, float]) -> Belief:
    """Without the factor that all cells have in common. A GPU type that is not typical is like the others' mean."""
    logs = {name: np.log(speed) for name, speed in typical.items()}
    usual, names = np.mean([*logs.values()] or 0.0), {name: at for at, (name, _) in enumerate(cells)}
    types, sizes = np.array([names[name] for name, _ in cells]), np.log([size for _, size in cells])
    is_same, low, high = types[:, None] == types, np.minimum.outer(sizes, sizes), np.maximum.outer(sizes, sizes)
    bends = low**2 * (3 * high - low) / 6  # of a curve whose slope takes a random walk
    covariance = is_same * (_TYPE**2 + _OF_FALL_ON_TYPE**2 * bends) + _OF_POWER**2 * low * high + _OF_FALL**2 * bends
    # The power falls as a decay does, so that it never quite reaches 0.
    gains = _POWER**2 / _FALL * -np.expm1(-_FALL / _POWER * sizes)
    return Belief(np.array([logs.get(name, usual) for name, _ in cells]) + gains, covariance)


def given(belief: Belief, places: Ints, values: Floats, noise: Matrix) -> Belief:
    """After these values were measured in the cells at these places, with errors of this covariance."""
    across = belief.covariance[places]
    weights = np.linalg.solve(across[:, places] + noise, across)
    return Belief(belief.mean + (values - belief.mean[places]) @ weights, belief.covariance - across.T @ weights)


def rescaled(belief: Belief, places: Ints, values: Floats, variances: Floats) -> Belief:
    """The same for values in a unit of their own, which the result then has."""
    mean = belief.mean + (values - belief.mean[places]).mean()
    return given(Belief(mean, belief.covariance + ANY_SCALE), places, values, np.diag(variances))
