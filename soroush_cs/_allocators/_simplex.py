"""Proves a vertex optimal on a program's own numbers, and pivots until that is so.

HiGHS takes whatever is below 10⁻¹⁰ for zero, yet a light demand's whole use of a resource, or a whole price, may be
less. Here there is no absolute tolerance. Each value is computed with its *doubt*: how far it would move if every
entry of the matrix were off by `_ROUNDING`. A value is zero if it is within its doubt, and counts otherwise, however
small it is. Each pivot factors the basis anew, so this is for finishing a solve, not for making one.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csc_array, eye_array, hstack
from scipy.sparse.linalg import splu

from .._support.errors import SolverError
from .._support.types import Floats, Ints
from ._contract import Run
from ._lp import AT_HIGH, AT_LOW, BASIC, Program

# Numbers this close, relatively, may be the same but for rounding, in the user's arithmetic or in ours.
_ROUNDING = 1e-14
# A doubt is the largest effect of this many random errors.
_PROBES = 6
_MOST_REFINEMENTS = 8
_MOST_PIVOTS = 200, 4  # at least, and for each row


@dataclass(frozen=True)
class Vertex:
    """A proven optimum. Each array has the program's columns, and then its rows."""

    statuses: Ints
    values: Floats
    doubts: Floats
    margins: Floats  # how fast the objective grows with the variable. Unless 0, every optimum has this same value


def prove(program: Program, statuses: Ints, run: Run) -> Vertex:
    """The optimum, by the primal simplex method from a basis that need not be feasible.

    Raises `SolverError` if the program has none, or if rounding hides the way to it.
    """
    matrix = hstack([program.matrix(), -eye_array(program.height, format="csc")], format="csc")
    cost, low, high = program.variables()
    statuses, random = statuses.copy(), np.random.default_rng(0)
    transposed, stalled = matrix.T, False
    sizes = abs(transposed)
    for _ in range(_MOST_PIVOTS[0] + _MOST_PIVOTS[1] * program.height):
        run.seconds_left()
        basic = np.flatnonzero(statuses == BASIC)
        basis = _Basis(matrix[:, basic], random)
        values, doubts = np.where((statuses == AT_HIGH) | np.isinf(low), high, low), np.zeros(len(cost))
        values[basic] = 0
        values[basic], errors = basis.solve(-(matrix @ values))
        doubts[basic] = _largest(errors)

        # While some variables are out of bounds, the objective is to bring them in.
        outside = (values < low - doubts).astype(float) - (values > high + doubts)
        objective = outside if outside.any() else cost
        duals, errors = basis.solve(objective[basic], "T")
        margins = objective - transposed @ duals
        margins[np.abs(margins) <= _largest(transposed @ errors) + _ROUNDING * (sizes @ np.abs(duals))] = 0
        margins[basic] = 0
        better = np.flatnonzero(np.where(margins > 0, values < high, (margins < 0) & (values > low)))
        if not len(better):
            if outside.any():
                raise SolverError("no allocation keeps the levels that were found so far")
            return Vertex(statuses, values, doubts, margins)

        # A random choice after a step of length 0 leads out of any cycle.
        entering = random.choice(better) if stalled else better[np.abs(margins[better]).argmax()]
        slopes, errors = basis.solve(-np.sign(margins[entering]) * matrix[:, [entering]].toarray().ravel())
        length, leaving, status = _step(values[basic], doubts[basic], low[basic], high[basic], slopes, _largest(errors))
        if length < high[entering] - low[entering]:
            statuses[entering], statuses[basic[leaving]] = BASIC, status
        else:
            statuses[entering] = AT_HIGH if margins[entering] > 0 else AT_LOW
        stalled = length == 0
    raise SolverError("the simplex method did not settle")


def _step(
    values: Floats, doubts: Floats, low: Floats, high: Floats, slopes: Floats, slope_doubts: Floats
) -> tuple[float, int, int]:
    """How far the basic variables can move along their slopes, which one then meets a bound, and its new status."""
    moving = np.abs(slopes) > slope_doubts
    below, above, rising = values < low - doubts, values > high + doubts, slopes > 0
    to_high = np.where(rising, ~below, above)
    gaps = (np.where(to_high, high, low) - values) * np.where(rising, 1, -1)
    stopping = np.flatnonzero(moving & np.isfinite(gaps) & ~np.where(rising, above, below))
    if not len(stopping):
        return np.inf, 0, BASIC
    gaps, speeds = gaps[stopping], np.abs(slopes[stopping])
    # Of those that stop first but for rounding, the one with the surest slope gives the best basis.
    first = gaps / speeds <= (np.maximum(gaps + doubts[stopping] / 8, 0) / speeds).min()
    best = np.where(first, slope_doubts[stopping] / speeds, np.inf).argmin()
    leaving = int(stopping[best])
    length = gaps[best] / speeds[best] if gaps[best] > doubts[leaving] else 0.0
    return length, leaving, AT_HIGH if to_high[leaving] else AT_LOW


def _largest(errors: Floats) -> Floats:
    return np.abs(errors.T, order="C").max(axis=0)


class _Basis:
    """A square matrix, factored."""

    def __init__(self, matrix: csc_array, random: np.random.Generator) -> None:
        sizes = abs(matrix)
        self._sides = {"N": (matrix, sizes), "T": (matrix.T, sizes.T)}
        self._noise = random.standard_normal((matrix.shape[0], _PROBES))
        try:
            self._factors = splu(matrix)
        except (RuntimeError, ValueError) as error:
            raise SolverError("the simplex method met a singular basis") from error

    def solve(self, target: Floats, side: Literal["N", "T"] = "N") -> tuple[Floats, Floats]:
        """The solution, with the transpose if `side` is "T", and columns of errors that rounding could cause in it."""
        solution, slack = self._refined(target, side, _ROUNDING / 16)
        return solution, self._refined(self._noise * 16 * slack[:, None], side, 1e-6)[0]

    def _refined(self, target: Floats, side: str, precision: float) -> tuple[Floats, Floats]:
        """A solution, and how closely it meets each equation: within `precision` of that equation's own terms.

        Elimination alone leaves traces of the largest terms in the smallest, and in those that should be 0.
        """
        matrix, sizes = self._sides[side]
        solution = self._factors.solve(target, side)
        if not np.isfinite(solution).all():
            raise SolverError("the simplex method met a singular basis")
        for refinements_left in reversed(range(_MOST_REFINEMENTS)):
            residual, allowed = target - matrix @ solution, precision * (sizes @ np.abs(solution))
            missed = np.abs(residual) > allowed
            if not (missed.any() and refinements_left):
                break
            correction = self._factors.solve(residual * missed, side)
            solution += correction
            solution[np.abs(solution) < 1e-8 * np.abs(correction)] = 0  # The next pass restores it, if it is real.
        return solution, np.maximum(allowed, np.abs(residual))
