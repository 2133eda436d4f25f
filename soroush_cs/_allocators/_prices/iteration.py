"""One iteration on the working LP: set the water that its prices allow, and pivot at that water."""

from ..._support.jit import kernel
from ..._support.types import Floats
from . import basis, pivots
from .program import Program
from .water import Range, set_affordable_water


@kernel
def iterate(
    lp: Program, water: float, lowest: float, highest: float, tolerance: float, most_pivots: int, residual: Floats
) -> tuple[float, int, int, float]:
    """Returns the new water, why the pivots stopped, their count, and the overload. `residual` is room to work in."""
    water = set_affordable_water(lp, water, Range(lowest, highest), tolerance)
    status, count = pivots.pivot(lp, most_pivots)
    if status != pivots.INFEASIBLE:
        basis.refine(lp, residual)
    return water, status, count, lp.slots[0].value
