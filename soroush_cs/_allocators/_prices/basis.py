"""The inverse of the basis: how it starts, what it says, and how a pivot changes it."""

from ..._support.jit import inlined, kernel, scalar, summing
from ..._support.types import Floats, signed
from .program import EXTRA, NONE, OVERLOAD, PLACEHOLDER, SLACK, Program, along_pair, mix_of, uses_at, work_out_column

# A price below this part of the largest is what rounding left of a zero.
_ZERO_PRICE = 1e-11


@summing
def dot(one: Floats, other: Floats) -> float:
    """The inner product."""
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@scalar
def add_row(target: Floats, source: Floats, times: float) -> None:
    """Add a multiple of one row to another."""
    for index in range(len(target)):
        target[index] += times * source[index]


@kernel
def start(lp: Program, prices: Floats) -> None:
    """Set up a basis that has these prices, whatever they are.

    Slot 0 holds the overload, in the place of the slack of the dearest contested resource. Any other resource
    with a price gets a placeholder for a slack, since a real one would force its price to be 0.
    """
    size, dearest = len(prices), len(prices) - 1
    for index in range(size):
        lp.resources[index].price = lp.resources[index].true_price = prices[index]
        if lp.resources[index].contested and prices[index] > prices[dearest]:
            dearest = index
    for row in range(size):
        slot, own = lp.slots[row], dearest if row == 0 else 0 if row == dearest else row
        slot.kind, slot.owner = OVERLOAD if row == 0 else PLACEHOLDER if prices[own] > 0 else SLACK, own
        slot.lone_entry, slot.lone_for, lp.resources[own].lone_slot = 1.0, own, row
        if not lp.resources[own].is_local:
            write_out(lp, row)
            lp.inverse[row, dearest] = -1.0 * lp.resources[own].contested


@scalar
def write_out(lp: Program, row: int) -> None:
    """Put the slot's row into the inverse, if it is lone."""
    slot = lp.slots[row]
    if slot.lone_for != NONE:
        for index in range(len(lp.slots)):
            lp.inverse[row, index] = 0.0
        lp.inverse[row, slot.lone_for] = slot.lone_entry
        lp.resources[slot.lone_for].lone_slot, slot.lone_for = NONE, NONE


@inlined
def _row_times(lp: Program, row: int, values: Floats) -> float:
    slot = lp.slots[row]
    return dot(lp.inverse[row], values) if slot.lone_for == NONE else slot.lone_entry * values[slot.lone_for]


@scalar
def evaluate(lp: Program) -> None:
    """Work out the value of each basic variable."""
    for row in range(len(lp.slots)):
        slot = lp.slots[row]
        slot.value = _row_times(lp, row, lp.spare)
        slot.squared_norm = dot(lp.inverse[row], lp.inverse[row]) if slot.lone_for == NONE else slot.lone_entry**2
    share_out(lp)


@scalar
def share_out(lp: Program) -> None:
    """Work out what the extras leave of the shares of their demands' pairs."""
    for row in range(len(lp.slots)):
        if lp.slots[row].kind == EXTRA:
            demand = lp.demands[lp.slots[row].owner]
            demand.high_share = along_pair(lp, demand, demand.level)
            demand.low_share = 1 - demand.high_share
    for row in range(len(lp.slots)):
        slot = lp.slots[row]
        if slot.kind == EXTRA:
            demand = lp.demands[slot.owner]
            part = along_pair(lp, demand, lp.gain[slot.point])
            demand.low_share -= (1 - part) * slot.value
            demand.high_share -= part * slot.value


@inlined
def replace_column(lp: Program, row: int) -> None:
    """Update the inverse for the variable that has just been put into this slot."""
    size = len(lp.slots)
    work_out_column(lp, lp.slots[row])
    for other in range(size):
        lp.slots[other].entry = 0
    for index in range(size):
        resource = lp.resources[index]
        if resource.column:
            if resource.lone_slot != NONE:
                write_out(lp, signed(resource.lone_slot))
            for other in range(size):
                if lp.slots[other].lone_for == NONE:
                    lp.slots[other].entry += lp.inverse[other, index] * resource.column
    for index in range(size):
        lp.inverse[row, index] /= lp.slots[row].entry
    for other in range(size):
        if other != row and lp.slots[other].entry:
            add_row(lp.inverse[other], lp.inverse[row], -lp.slots[other].entry)


@scalar
def refine(lp: Program, residual: Floats) -> None:
    """Set the true prices and correct the values, by one step of iterative refinement against the real columns.

    Without noise only the overload has a cost, so the true prices are its row of the inverse, negated. The inverse
    gathers rounding with each pivot; this removes it from the two results that must be precise.
    """
    size = len(lp.slots)
    for index in range(size):
        residual[index], lp.resources[index].true_price = lp.spare[index], -lp.inverse[0, index]
    for row in range(size):
        slot, reduced_cost = lp.slots[row], _take_column(lp, row, residual)
        if slot.lone_for != NONE:
            lp.resources[slot.lone_for].true_price -= reduced_cost * slot.lone_entry
        for index in range(size if slot.lone_for == NONE else 0):
            lp.resources[index].true_price -= reduced_cost * lp.inverse[row, index]
    largest = 0.0
    for row in range(size):
        lp.slots[row].value += _row_times(lp, row, residual)
        largest = max(largest, lp.resources[row].true_price)
    for index in range(size):
        if lp.resources[index].true_price < _ZERO_PRICE * largest:
            lp.resources[index].true_price = 0
    share_out(lp)


@inlined
def _take_column(lp: Program, row: int, residual: Floats) -> float:
    """Take what the slot's variable uses from the `residual`, and return its reduced cost."""
    slot, reduced_cost = lp.slots[row], 1.0 * (row == 0)
    if slot.kind == SLACK:
        reduced_cost -= lp.inverse[0, slot.owner]
        residual[slot.owner] -= slot.value
    elif slot.kind == EXTRA:
        for point, share in mix_of(lp, slot):
            for use in uses_at(lp, point):
                reduced_cost -= lp.inverse[0, lp.uses[use].resource] * share * lp.uses[use].amount
                residual[lp.uses[use].resource] -= slot.value * share * lp.uses[use].amount
    for index in range(len(residual) if slot.kind == OVERLOAD else 0):
        reduced_cost += lp.inverse[0, index] * lp.resources[index].contested
        residual[index] += slot.value * lp.resources[index].contested
    return reduced_cost
