"""The cheapest way for one demand to reach a level, at given prices.

Draw each of the demand's routes as a point (gain, cost), with idling at the origin. A mix of routes is then a
weighted mean of points, so the cheapest mix for any level lies on the lower convex hull. It needs just two
points, the demand's *pair*: a *low* one whose gain is below the level, and a *high* one whose gain reaches it.
"""

from typing import NamedTuple

import numpy as np

from ..._support.jit import either, inlined
from ..._support.types import Floats, unsigned

# Gains that differ by less than this, relatively, differ only by rounding and count as the same.
SAME_GAIN = 1e-12
IDLE = -1  # the route of the point at the origin


class Line(NamedTuple):
    """The line through a demand's pair: the low point, and the cost of one more unit of level."""

    gain: float
    cost: float
    slope: float


@inlined
def line_through(low_gain: float, low_cost: float, high_gain: float, high_cost: float) -> Line:
    """The line through a pair."""
    return Line(low_gain, low_cost, (high_cost - low_cost) / (high_gain - low_gain))


@inlined
def height_above(line: Line, gain: float, cost: float) -> float:
    """How much more a point costs than the pair's mix of the same gain: its reduced cost."""
    return cost - line.cost - line.slope * (gain - line.gain)


@inlined
def reaches(gain: float, level: float) -> bool:
    """Whether a point with this gain can be the high one of a pair for this level."""
    return gain >= level * (1 - SAME_GAIN)


@inlined
def position(gain: float, low_gain: float, high_gain: float) -> float:
    """Where a gain lies along a pair: 0 at the low point and 1 at the high one.

    For a level, that is the share of the request that goes to the high point.
    """
    from_low = gain - low_gain
    part = either(abs(from_low) > SAME_GAIN * low_gain, from_low / (high_gain - low_gain), 0.0)
    return either(abs(gain - high_gain) > SAME_GAIN * high_gain, part, 1.0)


@inlined
def cheapest_pair(gains: Floats, costs: Floats, start: int, stop: int, level: float) -> tuple[int, int]:
    """The low and the high point of the cheapest mix of the points `start:stop`, which have a point on each side.

    It takes the best high point for the low one, then the best low point for that, until neither changes.
    """
    low = high = unsigned(start)
    while reaches(gains[low], level):
        low = unsigned(low + 1)
    for turn in range(stop - start):
        gain, cost, before, least, low_points = gains[low], costs[low], high, np.inf, 0
        for index in range(unsigned(start), unsigned(stop)):
            is_high = reaches(gains[index], level)
            slope = either(is_high, (costs[index] - cost) / (gains[index] - gain), np.inf)
            high, least = either(slope < least, index, high), min(least, slope)
            low_points += not is_high
        if low_points == 1 or (turn > 0 and high == before):
            break
        gain, cost, before, steepest = gains[high], costs[high], low, least
        for index in range(unsigned(start), unsigned(stop)):
            is_high = reaches(gains[index], level)
            slope = either(is_high, -np.inf, (costs[index] - cost) / (gains[index] - gain))
            low, steepest = either(slope > steepest, index, low), max(steepest, slope)
        if low == before:
            break
    return low, high
