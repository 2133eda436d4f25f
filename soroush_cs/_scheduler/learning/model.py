"""What is believed of the speeds in some cells, as a normal distribution, and how measurements change that."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Matrix

Cell = tuple[str, int]

_SCALING = 0.8  # Until more is known, a job's speed is taken to grow with this power of its size.
# How far a kind may be from what is typical: on a GPU type, in that power, at some sizes, and at some on one type.
_TYPE, _POWER, _SIZE, _CELL = 0.6, 0.25, 0.15, 0.2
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
    is_same, near = types[:, None] == types, np.exp(-((sizes[:, None] - sizes) ** 2) / 2)
    covariance = is_same * (_TYPE**2 + _CELL**2 * near) + _POWER**2 * np.outer(sizes, sizes) + _SIZE**2 * near
    return Belief(np.array([logs.get(name, usual) for name, _ in cells]) + _SCALING * sizes, covariance)


def given(belief: Belief, places: Ints, values: Floats, noise: Matrix) -> Belief:
    """After these values were measured in the cells at these places, with errors of this covariance."""
    across = belief.covariance[places]
    weights = np.linalg.solve(across[:, places] + noise, across)
    return Belief(belief.mean + (values - belief.mean[places]) @ weights, belief.covariance - across.T @ weights)


def rescaled(belief: Belief, places: Ints, values: Floats, variances: Floats) -> Belief:
    """The same for values in a unit of their own, which the result then has."""
    mean = belief.mean + (values - belief.mean[places]).mean()
    return given(Belief(mean, belief.covariance + ANY_SCALE), places, values, np.diag(variances))
