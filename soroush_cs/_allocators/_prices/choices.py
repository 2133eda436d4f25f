"""Each demand's cheapest pair at guessed prices, and how close it is to choosing another."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import either, inlined, kernel
from ..._support.types import Flags, Floats, Record, record, signed, unsigned
from .hull import IDLE, SAME_GAIN, Line, cheapest_pair, height_above, line_through, reaches
from .stage import Stage, routes_of

CHOICE = record(
    # Between these two waters the pair stays the cheapest, and costs `base_cost + cost_slope * water`.
    lowest_water=float,
    highest_water=float,
    base_cost=float,
    cost_slope=float,
    low=np.int32,  # the pair, as routes of the stage
    high=np.int32,
    last_low=np.int32,  # its pair at the prices before these. If that differs, the right prices may well lie between
    last_high=np.int32,
    margin=np.float32,  # the least of its other routes' margins: see `margin_of`
    is_split=bool,  # it uses more than its pair, and the working LP has written its shares
)
Choices = Annotated[Any, CHOICE]
# What has happened since the choices were last made.
NEW_DEMANDS, NEW_PRICES, NEW_WATER = range(3)


class Pricing(NamedTuple):
    """What routes cost."""

    prices: Floats
    noise: float  # a route costs this times its size times its `Stage.noise` more than the prices say
    tie: float  # costs that differ by less than this times the route's size may differ only through the noise


class Points(NamedTuple):
    """Room for the points of one demand. The first is for idling, and stays all zeros."""

    gain: Floats
    cost: Floats
    size: Floats  # what it would cost if every price were 1
    is_wanted: Flags  # by the working LP


def room_for_points(routes: int) -> Points:
    """Enough for a demand with so many routes."""
    gain, cost, size = np.zeros((3, routes + 1))
    return Points(gain=gain, cost=cost, size=size, is_wanted=np.zeros(routes + 1, bool))


@kernel
def choose(
    stage: Stage,
    pricing: Pricing,
    water: float,
    news: int,
    choices: Choices,
    points: Points,
    start: int,
    stop: int,
    stride: int,
) -> tuple[float, float]:
    """Bring the choices of these demands up to date. Return what they cost, and how fast that grows with the water.

    If the `news` is only that the water has changed, most choices stand. `points` is room to work in.
    """
    cost = growth = 0.0
    for demand in range(start, stop, stride):
        choice = choices[unsigned(demand)]
        if news != NEW_WATER or not choice.lowest_water < water <= choice.highest_water:
            low, high = choice.low, choice.high
            _choose_one(stage, demand, pricing, water, choice, points)
            if news == NEW_PRICES:
                choice.last_low, choice.last_high = low, high
            elif news == NEW_DEMANDS or (choice.last_low == low and choice.last_high == high):
                choice.last_low, choice.last_high = choice.low, choice.high
        cost += choice.base_cost + choice.cost_slope * water
        growth += choice.cost_slope
    return cost, growth


@inlined
def _choose_one(stage: Stage, demand: int, pricing: Pricing, water: float, choice: Record, points: Points) -> None:
    start, stop, top = lay_out(stage, demand, pricing, points)
    ceiling, before_first = stage.ceiling[unsigned(demand)], signed(stage.first[unsigned(demand)]) - 1
    level = min(water, ceiling)
    low, high = cheapest_pair(points.gain, points.cost, start, stop, level)
    choice.low, choice.high, choice.is_split = either(low > 0, before_first + low, IDLE), before_first + high, False

    low_gain, high_gain, rises = points.gain[low], points.gain[high], water <= ceiling
    line = line_through(low_gain, points.cost[low], high_gain, points.cost[high])
    choice.lowest_water = either(rises, low_gain, ceiling)
    choice.highest_water = either(rises, min(high_gain * (1 + SAME_GAIN), ceiling), math.inf)
    choice.cost_slope = either(rises, line.slope, 0.0)
    choice.base_cost = line.cost + line.slope * (either(rises, 0.0, level) - low_gain)

    least_gain, least = least_useful_gain(level, top), 1.0
    points.cost[low] = points.cost[high] = 1e300  # The pair is no alternative to itself.
    for place in range(unsigned(start), unsigned(stop)):
        margin = margin_of(
            points.gain[place], points.cost[place], line, pricing.tie * max(points.size[high], points.size[place])
        )
        least = margin if (margin < least) & (points.gain[place] >= least_gain) else least
    choice.margin, points.cost[0] = least, 0


@inlined
def lay_out(stage: Stage, demand: int, pricing: Pricing, points: Points) -> tuple[int, int, float]:
    """Put the demand's routes into `points`. Return the start and the end of those it may use, and their top gain."""
    stop, top = 1, 0.0
    for route in routes_of(stage, demand):
        place, cost, size = unsigned(stop), 0.0, 0.0
        for use in range(stage.first_use[route], stage.first_use[unsigned(route + 1)]):
            cost += stage.use[use] * pricing.prices[stage.resource[use]]
            size += stage.use[use]
        points.gain[place], points.size[place] = stage.gain[route], size
        points.cost[place] = cost + pricing.noise * stage.noise[route] * size
        stop, top = stop + 1, max(top, stage.gain[route])
    return signed(not stage.may_idle[unsigned(demand)]), stop, top


@inlined
def least_useful_gain(level: float, top: float) -> float:
    """A demand whose level is its largest gain has no use for a point of less gain, however cheap."""
    return level * (1 - SAME_GAIN) if reaches(level, top) else 0.0


@inlined
def margin_of(gain: float, cost: float, line: Line, tie: float) -> float:
    """About the relative change in the prices that would bring a point down to the line through its demand's pair.

    Servers of one GPU type often cost exactly the same, so that thousands of demands tie. Only some of them are
    needed to even out the load. So a tie is measured against the noise, which ranks ties among other close calls.
    """
    above, scale = height_above(line, gain, cost), cost + line.cost
    return above / (min(tie, scale) if above < 3 * tie else scale)
