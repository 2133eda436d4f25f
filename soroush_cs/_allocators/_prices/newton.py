"""Sharpens a guess of the prices by Newton's method, so that few pivots remain. No answer depends on it.

Among thousands of demands, use is a nearly smooth function of the prices. Its curvature is estimated
from the demands that are close to a tie.
"""

import numpy as np

from ..._types import Flags, Floats

_LONGEST_STEP = 0.2  # relative, in the water and in each price that is above zero


def misfit(room: Floats, prices: Floats) -> float:
    """The largest overload, or room left on a resource that has a price."""
    return float(np.where(prices > 0, np.abs(room), -room).max(initial=0))


def step(
    prices: Floats, water: float, held: Flags, room: Floats, slope: Floats, curvature: Floats
) -> tuple[Floats, float] | None:
    """Prices and a water at which each priced resource should be just full; None if there is no telling."""
    size = len(prices)
    system = np.zeros((size + 1, size + 1))
    system[:size, :size] = curvature + np.diag(1e-3 * curvature.diagonal() + 1e-9 * curvature.trace())
    system[:size, size] = system[size, :size] = -slope  # The last row pins the scale of the prices, which is free.
    target, free = np.append(-room, 0), ((prices > 0) | (room < 0)) & ~held
    while free.any():
        fixed = np.flatnonzero(~free)
        system[fixed], target[fixed] = 0, -prices[fixed] * ~held[fixed]
        system[fixed, fixed] = 1
        try:
            change = np.linalg.solve(system, target)
        except np.linalg.LinAlgError:
            return None
        moved = np.where(free, prices + change[:size], prices * held)
        if not np.isfinite(change).all() or not moved[free].max() > 0:
            return None
        if moved.min() >= 0:
            kept = free & (prices > 0.05 * prices[free].max())
            length = max(np.abs(change[:size][kept] / prices[kept]).max(initial=0), abs(change[size]) / water)
            part = _LONGEST_STEP / length if length > _LONGEST_STEP else 1.0
            return (1 - part) * prices + part * moved, water + part * float(change[size])
        free[moved.argmin()] = False
    return None
