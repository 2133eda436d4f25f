"""The long-step ratio test: how far the prices move in one pivot, and which variable enters.

The prices move along the leaving variable's row of the inverse. On the way, points come down to the lines through
their demands' pairs. The textbook test would stop at the first. This one lets that demand switch pairs and goes on,
for as long as the leaving variable stays negative, so one pivot can move thousands of demands.
"""

from ..._support.jit import inlined, scalar
from ..._support.types import Floats, Record, signed, unsigned
from .hull import position, reaches
from .program import EXTRA, NONE, SLACK, Breakpoints, Program, along_pair, change_pair

# Nothing is pivoted on that is smaller than this, relative to the terms that it was summed from.
LEAST_PIVOT = 1e-11
# A step that stands for no limit. It is finite, so that products with it are numbers.
FAR = 1e150


@scalar
def choose_entering(lp: Program, row: int, shortfall: float, tolerance: float) -> float:
    """Move the prices, and put the entering variable into the slot `row`, whose value is `shortfall` below zero.

    Returns 0, or else what is left of the shortfall when nothing can enter.
    """
    least_pivot = _set_cost_rates(lp, row)
    limit, resource, demand, point = _furthest_step(lp, row, least_pivot)
    count = find_breakpoints(lp, 0, len(lp.switches), limit, least_pivot, 0)
    step, unmet = walk(lp, row, count, shortfall, tolerance, least_pivot, limit, resource, demand, point)
    _move_prices(lp, row, step)
    if lp.slots[row].kind == SLACK:
        lp.resources[lp.slots[row].owner].price = 0
    return unmet


@scalar
def walk(
    lp: Program,
    row: int,
    count: int,
    shortfall: float,
    tolerance: float,
    least_pivot: float,
    limit: float,
    resource: int,
    demand: int,
    point: int,
) -> tuple[float, float]:
    """Pass as many of so many breakpoints as are needed, and fill the slot. Return the step, and what is still short.

    At the `limit` the slack of that `resource` enters, or else that `demand`'s `point`.
    """
    for index in range(count // 2 - 1, -1, -1):
        _sift_down(lp.breakpoints, index, count)
    step = 0.0
    while count:
        nearest = lp.breakpoints[0]
        step, switching = max(step, nearest.step), lp.demands[nearest.demand]
        low, high, relief = _switch(lp, switching, signed(nearest.point))
        if relief >= shortfall - tolerance or switching.extras:  # A part of this switch is enough, or must do.
            limit, resource, demand, point = step, NONE, signed(nearest.demand), signed(nearest.point)
            break
        shortfall -= relief
        change_pair(lp, signed(nearest.demand), low, high)
        if not _next_breakpoint(lp, switching, limit, least_pivot):
            count -= 1
            lp.breakpoints[0] = lp.breakpoints[count]
        _sift_down(lp.breakpoints, 0, count)

    if limit == FAR:
        return step, shortfall
    slot = lp.slots[row]
    if resource != NONE:
        slot.kind, slot.owner = SLACK, resource
    else:
        slot.kind, slot.owner, slot.point = EXTRA, demand, point
        lp.demands[demand].extras += 1
        lp.points[point].is_extra = True
    return limit, 0.0


@inlined
def _set_cost_rates(lp: Program, row: int) -> float:
    """Returns the rate below which a point of size 1 is taken not to move."""
    direction, largest = lp.inverse[row], 0.0
    for index in range(len(direction)):
        largest = max(largest, abs(direction[index]))
    for index in range(len(direction)):
        resource, rate = lp.resources[index], direction[index]
        if abs(rate) > 1e-15 * largest:
            for user in range(resource.first_user, resource.stop_user):
                lp.cost_rate[lp.users[user].point] += rate * lp.users[user].amount
    return LEAST_PIVOT * largest


@inlined
def _furthest_step(lp: Program, row: int, least_pivot: float) -> tuple[float, int, int, int]:
    """The first breakpoint that cannot be passed, with its resource, or else its demand and point.

    A price cannot fall below zero, and a demand with extras cannot switch pairs without changing the basis.
    """
    limit, resource, demand, point = FAR, NONE, NONE, NONE
    found = lp.breakpoints[0]  # A view, which `_next_breakpoint` overwrites.
    for index in range(len(lp.slots)):
        falls, price = -lp.inverse[row, index], lp.resources[index].price
        if falls > least_pivot and price < limit * falls:
            limit, resource = price / falls, index
        slot = lp.slots[index]
        if slot.kind == EXTRA and _next_breakpoint(lp, lp.demands[slot.owner], limit, least_pivot):
            limit, resource, demand, point = found.step, NONE, signed(found.demand), signed(found.point)
    return limit, resource, demand, point


@inlined
def _next_breakpoint(lp: Program, demand: Record, limit: float, least_pivot: float) -> bool:
    """Whether the demand has a breakpoint before the limit. If so, the first is now `breakpoints[0]`."""
    return add_breakpoint(lp, demand, limit, least_pivot, 0) > 0


@inlined
def add_breakpoint(lp: Program, demand: Record, limit: float, least_pivot: float, count: int) -> int:
    """As `find_breakpoints`, for one demand."""
    start = signed(demand.first_switch)
    return find_breakpoints(lp, start, start + signed(demand.stop - demand.start) - 2, limit, least_pivot, count)


@scalar
def find_breakpoints(lp: Program, start: int, stop: int, limit: float, least_pivot: float, count: int) -> int:
    """To a list of so many, add each demand's first breakpoint among these switches. Return the new count."""
    for index in range(unsigned(start), unsigned(stop)):
        switch = lp.switches[index]
        point, low, high, part = switch.point, switch.low, switch.high, switch.part
        above = max(_beyond_pair(lp.cost, point, low, high, part), 0.0)
        falls = -_beyond_pair(lp.cost_rate, point, low, high, part)
        if above < limit * falls:
            size = lp.points[point].size + abs(1 - part) * lp.points[low].size + abs(part) * lp.points[high].size
            step = above / falls
            if falls <= least_pivot * size or lp.points[point].is_extra or step >= limit:
                continue
            is_first = not count or lp.breakpoints[count - 1].demand != switch.demand
            count += is_first
            entry = lp.breakpoints[count - 1]
            if is_first or step < entry.step:
                entry.step, entry.demand, entry.point = step, switch.demand, switch.point
    return count


@inlined
def _switch(lp: Program, demand: Record, entering: int) -> tuple[int, int, float]:
    """The pair that the demand has once the point has entered, and how much that raises the leaving variable."""
    gain, low, high = lp.gain[entering], demand.low, demand.high
    falls = -_beyond_pair(lp.cost_rate, unsigned(entering), low, high, along_pair(lp, demand, gain))
    if reaches(gain, demand.level):
        return signed(low), entering, falls * position(demand.level, lp.gain[low], gain)
    return entering, signed(high), falls * (1 - position(demand.level, gain, lp.gain[high]))


@inlined
def _beyond_pair(values: Floats, point: int, low: int, high: int, part: float) -> float:
    """A point's cost, or cost rate, less that of the pair's mix of the same gain."""
    return values[point] - values[low] - part * (values[high] - values[low])


@inlined
def _move_prices(lp: Program, row: int, step: float) -> None:
    """Also clears the cost rates for the next pivot."""
    for index in range(len(lp.resources)):
        lp.resources[index].price = max(lp.resources[index].price + step * lp.inverse[row, index], 0.0)
    for index in range(len(lp.cost)):
        lp.cost[index] += step * lp.cost_rate[index]
        lp.cost_rate[index] = 0


@scalar
def _sift_down(heap: Breakpoints, index: int, count: int) -> None:
    """Restore the heap's order, nearest step first, below this entry."""
    step, demand, point = heap[index].step, heap[index].demand, heap[index].point
    while 2 * index + 1 < count:
        child = 2 * index + 1
        child += child + 1 < count and heap[child + 1].step < heap[child].step
        if heap[child].step >= step:
            break
        heap[index] = heap[child]
        index = child
    heap[index].step, heap[index].demand, heap[index].point = step, demand, point
