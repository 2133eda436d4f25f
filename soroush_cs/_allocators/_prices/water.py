"""Finds the highest water that given prices allow.

Any allocation that fits costs at most what all capacity is worth. So the water cannot be above the level at
which the demands' cheapest pairs cost exactly that much.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._support.jit import inlined, scalar
from ..._support.types import signed, unsigned
from .hull import cheapest_pair, reaches
from .program import EXTRA, Program, along_pair, set_pair, vacate

_MOST_STEPS = 200


class Range(NamedTuple):
    """The waters that may be tried."""

    lowest: float
    highest: float

    def near(self, water: float) -> "Range":
        """Those within a factor of two of this one."""
        return Range(max(self.lowest, water / 2), min(self.highest, water * 2))


def affordable_water(
    balance: Callable[[float], tuple[float, float]], water: float, waters: Range, tolerance: float
) -> float:
    """The one of the `waters` at which the demands spend what the capacity is worth, or the nearest.

    `balance(water)` gives the part of that worth which is left unspent, and how fast it falls as the water rises.
    The last call of `balance` is for the water that is returned.
    """
    below, above = 0.0, math.inf
    for _ in range(_MOST_STEPS):
        tried = water
        water, below, above = _next_water(tried, balance(tried), below, above, waters, tolerance)
        if water == tried:
            break
    return tried


@inlined
def set_affordable_water(lp: Program, water: float, waters: Range, tolerance: float) -> float:
    """The same for the demands of the working LP, which are left with their levels for that water.

    It has a loop of its own, since compiled code cannot be handed a Python function.
    """
    below, above, tried = 0.0, math.inf, water
    for _ in range(_MOST_STEPS):
        tried = water
        water, below, above = _compiled_next_water(tried, _set_water(lp, tried), below, above, waters, tolerance)
        if water == tried:
            break
    return tried


def _next_water(
    water: float, balance: tuple[float, float], below: float, above: float, waters: Range, tolerance: float
) -> tuple[float, float, float]:
    """The water to try next, or this one if it will do; and the two between which the right one now lies.

    The balance is piecewise linear with flat pieces, so this takes a Newton step, and bisects where that fails.
    """
    unspent, growth = balance
    if abs(unspent) <= tolerance * (1 + abs(growth) * water):
        return water, below, above
    below, above = (water, above) if unspent > 0 else (below, water)
    trial = water + unspent / growth if growth > 0 else math.copysign(math.inf, unspent)
    if not below < trial < above:
        trial = math.sqrt(max(below, above / 256) * above)  # With no water below yet, a sixteenth of this one.
    trial = min(max(trial, waters.lowest), waters.highest)
    is_worth_trying = below < trial < above and above - below > tolerance * water
    return (trial if is_worth_trying else water), below, above


_compiled_next_water = inlined(_next_water)


@scalar
def _set_water(lp: Program, water: float) -> tuple[float, float]:
    """Give the LP's demands their levels for this water, and add up afresh what is spare.

    Returns the `balance` of `affordable_water`, at the true prices.
    """
    unspent = growth = worth = 0.0
    for index in range(len(lp.resources)):
        resource = lp.resources[index]
        lp.spare[index] = resource.available - water * resource.settled_growth
        growth += resource.true_price * resource.settled_growth
    for index in range(len(lp.demands)):
        demand = lp.demands[unsigned(index)]
        demand.level = min(max(water, demand.floor), demand.ceiling)
        if reaches(lp.gain[demand.low], demand.level) or not reaches(lp.gain[demand.high], demand.level):
            _pair_anew(lp, index)
        part = along_pair(lp, demand, demand.level)
        speed = (water == demand.level) / (lp.gain[demand.high] - lp.gain[demand.low])
        growth += speed * (_take_and_price(lp, demand.high, part) - _take_and_price(lp, demand.low, 1 - part))
    for index in range(len(lp.resources)):
        unspent += lp.resources[index].true_price * lp.spare[index]
        worth += lp.resources[index].true_price
    return unspent / worth, growth / worth


@inlined
def _pair_anew(lp: Program, index: int) -> None:
    """The demand's level has left its pair. Its extras were ties with that pair, so they have to leave too."""
    demand = lp.demands[index]
    for row in range(len(lp.slots) if demand.extras else 0):
        if lp.slots[row].kind == EXTRA and lp.slots[row].owner == index:
            vacate(lp, lp.slots[row])
    low, high = cheapest_pair(lp.gain, lp.cost, signed(demand.start), signed(demand.stop), demand.level)
    set_pair(lp, index, signed(low), signed(high))


@inlined
def _take_and_price(lp: Program, point: int, share: float) -> float:
    """Take what this share of the request uses at this point. Return the point's cost at the true prices."""
    cost = 0.0
    for index in range(lp.points[point].first_use, lp.points[point].stop_use):
        use = lp.uses[index]
        lp.spare[use.resource] -= share * use.amount
        cost += use.amount * lp.resources[use.resource].true_price
    return cost
