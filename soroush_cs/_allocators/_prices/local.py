"""Pivots for *local* resources: limits that each hold few demands, and that no overload need stretch.

While a limit's slack, or the one extra that fills it, is all of the basis that uses it, its row of the inverse is
lone. A pivot on that row moves only the limit's own price, and so looks only at its own demands. All such pivots are
made before each of the others, which cost a pass over all demands.
"""

from ..._support.jit import inlined, kernel, scalar
from ..._support.types import Floats, Record, signed
from . import basis
from .hull import reaches
from .pivots import FORGIVEN, INFEASIBLE, PAUSED, TOLERANCE, join_pair, pivot_once
from .program import EXTRA, NONE, OVERLOAD, PLACEHOLDER, SLACK, Program, along_pair, mix_of, uses_at, vacate
from .ratio_test import FAR, LEAST_PIVOT, add_breakpoint, walk
from .water import Range, set_affordable_water

_ROUNDING = 1e-13  # An entry that is this part of its row's largest is what rounding left of a zero.
_MOST_PIVOTS = 30  # on one row at a time


@kernel
def iterate(
    lp: Program, water: float, lowest: float, highest: float, tolerance: float, most_pivots: int, residual: Floats
) -> tuple[float, int, int, float]:
    """As that of `iteration`. Local pivots do not count toward the most."""
    water, status, count = set_affordable_water(lp, water, Range(lowest, highest), tolerance), PAUSED, 0
    for _ in range(most_pivots):
        made = _pivot_locally(lp)
        status, row = pivot_once(lp) if made != NONE else (INFEASIBLE, NONE)
        count += made + (status == PAUSED)
        if status != PAUSED:
            break
        for other in range(len(lp.slots)):
            if lp.slots[other].lone_for == NONE and (other == row or lp.slots[other].entry):
                _make_lone_if_it_is(lp, other)
    if status != INFEASIBLE:
        basis.refine(lp, residual)
    return water, status, count, lp.slots[0].value


@scalar
def _make_lone_if_it_is(lp: Program, row: int) -> None:
    slot, largest, second, index = lp.slots[row], 0.0, 0.0, NONE
    if slot.kind == OVERLOAD or (slot.kind == SLACK and not lp.resources[slot.owner].is_local):
        return
    for at in range(len(lp.slots)):
        size = abs(lp.inverse[row, at])
        if size > second:
            largest, second, index = max(largest, size), min(largest, size), at if size > largest else index
    if second < _ROUNDING * largest and lp.resources[index].is_local and lp.resources[index].lone_slot == NONE:
        slot.lone_for, slot.lone_entry, lp.resources[index].lone_slot = index, lp.inverse[row, index], row


@scalar
def _pivot_locally(lp: Program) -> int:
    """Return how many pivots that took, or NONE if a limit cannot be kept."""
    full = made = 0
    for row in range(len(lp.slots)):
        lp.resources[row].column, lp.full_rows[full] = 0.0, row
        full += lp.slots[row].lone_for == NONE
    for row in range(len(lp.slots)):
        slot = lp.slots[row]
        for _ in range(_MOST_PIVOTS):
            if slot.lone_for == NONE or not _prepare_to_leave(lp, slot):
                break
            unmet, made = _choose_entering(lp, row), made + 1
            if slot.kind != PLACEHOLDER:
                full = _replace_column(lp, row, full)
            elif unmet < FORGIVEN * abs(slot.lone_entry):
                trace = (unmet + TOLERANCE * abs(slot.lone_entry)) / slot.lone_entry
                lp.spare[slot.lone_for] += trace
                lp.resources[slot.lone_for].available += trace
            else:
                return NONE
    return made


@inlined
def _prepare_to_leave(lp: Program, slot: Record) -> bool:
    """Whether the slot's variable is negative, or a share that it takes from its pair. The slot then has that one."""
    value, least = slot.lone_entry * lp.spare[slot.lone_for], -TOLERANCE * abs(slot.lone_entry)
    if slot.kind != EXTRA:
        return slot.kind == PLACEHOLDER or value < least
    demand, gain = lp.demands[slot.owner], lp.gain[slot.point]
    if demand.extras > 1:  # Its pair's shares depend on other rows too.
        return False
    part, high_share, high_side = (
        along_pair(lp, demand, gain),
        along_pair(lp, demand, demand.level),
        reaches(gain, demand.level),
    )
    of_pair = (high_share / part if high_side else (1 - high_share) / (1 - part)) - value
    if of_pair < min(value, least):
        slot.lone_entry *= -part if high_side else part - 1
        join_pair(lp, slot, high_side)
    return min(of_pair, value) < least


@scalar
def _choose_entering(lp: Program, row: int) -> float:
    """As that of `ratio_test`."""
    slot = lp.slots[row]
    vacate(lp, slot)
    resource, value = lp.resources[slot.lone_for], slot.lone_entry * lp.spare[slot.lone_for]
    rate = slot.lone_entry = -slot.lone_entry if value > 0 else slot.lone_entry
    limit, slack = (resource.price / -rate, signed(slot.lone_for)) if rate < 0 else (FAR, NONE)
    least_pivot, count, last = LEAST_PIVOT * abs(rate), 0, NONE
    for user in range(resource.first_user, resource.stop_user):
        lp.cost_rate[lp.users[user].point] = rate * lp.users[user].amount
    for user in range(resource.first_user, resource.stop_user):
        demand = signed(lp.points[lp.users[user].point].demand)
        if demand != last:
            count, last = add_breakpoint(lp, lp.demands[demand], limit, least_pivot, count), demand
    step, unmet = walk(lp, row, count, abs(value), TOLERANCE * abs(rate), least_pivot, limit, slack, NONE, NONE)
    resource.price = 0.0 if slot.kind == SLACK else max(resource.price + step * rate, 0.0)
    for user in range(resource.first_user, resource.stop_user):
        point = lp.users[user].point
        lp.cost[point] += step * lp.cost_rate[point]
        lp.cost_rate[point] = 0
    return unmet


@scalar
def _replace_column(lp: Program, row: int, full: int) -> int:
    """As that of `basis`. Only the limit's own column of the inverse changes. Return the new count of `full_rows`."""
    slot = lp.slots[row]
    own = signed(slot.lone_for)
    if slot.kind == SLACK:
        slot.lone_entry = 1.0
        for at in range(full):
            lp.inverse[lp.full_rows[at], own] = 0.0
        return full
    for point, share in mix_of(lp, slot):
        for use in uses_at(lp, point):
            lp.resources[lp.uses[use].resource].column += share * lp.uses[use].amount
    slot.lone_entry, lp.resources[own].column = 1 / lp.resources[own].column, 0.0
    for at in range(full):
        lp.inverse[lp.full_rows[at], own] = 0.0
    for point, _ in mix_of(lp, slot):
        for use in uses_at(lp, point):
            index = lp.uses[use].resource
            resource = lp.resources[index]
            if resource.column and resource.lone_slot != NONE:  # The demand is under another limit too.
                lp.full_rows[full], full = resource.lone_slot, full + 1
                basis.write_out(lp, signed(resource.lone_slot))
            for at in range(full if resource.column else 0):
                other = lp.full_rows[at]
                lp.inverse[other, own] -= lp.inverse[other, index] * resource.column * slot.lone_entry
            resource.column = 0.0
    return full
