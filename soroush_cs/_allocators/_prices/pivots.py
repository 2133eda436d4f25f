"""The dual simplex method on the working LP, at a fixed water.

Each demand is always on its cheapest pair at the current prices, so the basis is always dual feasible. A pivot
takes a variable that is negative, such as the slack of an overfull resource, and moves the prices until it is zero.
"""

import math

from ..._support.jit import inlined, scalar
from ..._support.types import Record, signed
from . import basis
from .hull import reaches
from .program import EXTRA, NONE, OVERLOAD, PLACEHOLDER, Program, along_pair, change_pair, vacate
from .ratio_test import choose_entering

OPTIMAL, PAUSED, INFEASIBLE = range(3)

# A variable counts as negative only if it would take a change of this much in the capacities to make it zero.
TOLERANCE = 2e-14
# Earlier stages leave some resources exactly full. Rounding can then make the LP infeasible by up to this much.
FORGIVEN = 1e-11


@scalar
def pivot(lp: Program, most: int) -> tuple[int, int]:
    """Pivot until no variable is negative, but at most so many times. Returns why it stopped, and the count."""
    for count in range(most):
        status = pivot_once(lp)[0]
        if status != PAUSED:
            return status, count
    return PAUSED, most


@scalar
def pivot_once(lp: Program) -> tuple[int, int]:
    """Returns PAUSED and the slot if it has made one."""
    basis.evaluate(lp)
    row, pair_leaves = _choose_leaving(lp)
    if row == NONE:
        return OPTIMAL, row
    basis.write_out(lp, row)
    if pair_leaves:
        _swap_with_pair(lp, row)
    vacate(lp, lp.slots[row])

    direction = lp.inverse[row]
    value, norm = basis.dot(direction, lp.spare), math.sqrt(basis.dot(direction, direction))
    if value > 0:  # Only a placeholder can leave from above, and its sign means nothing.
        basis.add_row(direction, direction, -2.0)  # This negates the row.
    unmet = choose_entering(lp, row, abs(value), TOLERANCE * norm)
    if lp.slots[row].kind != PLACEHOLDER:
        basis.replace_column(lp, row)
    elif unmet < FORGIVEN * norm:
        _forgive(lp, row, (unmet + TOLERANCE * norm) / norm**2)
    else:
        return INFEASIBLE, row
    return PAUSED, row


@inlined
def _choose_leaving(lp: Program) -> tuple[int, bool]:
    """The slot of the most negative variable by the steepest-edge rule, or NONE.

    The flag says that the variable is not the slot's extra, but the point of that demand's pair that lies on the
    same side of the level. Where a share of a pair is negative, so is one that can be named in this way.
    """
    best, worst, pair_leaves = NONE, TOLERANCE**2, False
    for row in range(len(lp.slots)):
        slot = lp.slots[row]
        own = slot.value**2 / slot.squared_norm if slot.value < 0 and slot.kind != OVERLOAD else 0.0
        of_pair = 0.0
        if slot.kind == PLACEHOLDER:
            own = slot.value**2 / slot.squared_norm + 2 * TOLERANCE**2
        elif slot.kind == EXTRA:
            demand, gain = lp.demands[slot.owner], lp.gain[slot.point]
            part = along_pair(lp, demand, gain)
            share = demand.high_share / part if reaches(gain, demand.level) else demand.low_share / (1 - part)
            of_pair = share**2 / slot.squared_norm if share < 0 else 0.0
        if max(own, of_pair) > worst:
            best, worst, pair_leaves = row, max(own, of_pair), of_pair > own
    return best, pair_leaves


@inlined
def _swap_with_pair(lp: Program, row: int) -> None:
    """Let the slot's extra change places with the point of its pair on the same side. No share changes."""
    slot = lp.slots[row]
    demand = lp.demands[slot.owner]
    high_side = reaches(lp.gain[slot.point], demand.level)
    # The pair's share falls by a multiple of each of the demand's extras, so its row is that sum of their rows.
    for turn in range(len(lp.slots)):
        other = lp.slots[(row + turn) % len(lp.slots)]
        if other.kind == EXTRA and other.owner == slot.owner:
            part = along_pair(lp, demand, lp.gain[other.point])
            times = -part if high_side else part - 1
            basis.write_out(lp, (row + turn) % len(lp.slots))
            source = lp.inverse[(row + turn) % len(lp.slots)]
            for index in range(len(source)):
                lp.inverse[row, index] = times * source[index] + (lp.inverse[row, index] if turn else 0.0)
    join_pair(lp, slot, high_side)


@inlined
def join_pair(lp: Program, slot: Record, high_side: bool) -> None:
    """The rest of such a swap, once the slot's row has been changed."""
    demand, joins = lp.demands[slot.owner], signed(slot.point)
    low, high = signed(demand.low), signed(demand.high)
    lp.points[joins].is_extra, slot.point = False, high if high_side else low
    change_pair(lp, signed(slot.owner), low if high_side else joins, joins if high_side else high)


@inlined
def _forgive(lp: Program, row: int, amount: float) -> None:
    """Add a trace of capacity along the row, which makes its placeholder positive. It then leaves the other way."""
    for index in range(len(lp.spare)):
        lp.spare[index] += amount * lp.inverse[row, index]
        lp.resources[index].available += amount * lp.inverse[row, index]
