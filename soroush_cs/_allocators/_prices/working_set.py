"""Chooses the demands for the working LP.

Near the right prices most demands have one pair that is clearly the cheapest. They are *settled*: the LP gets only
the sum of what they use. It decides for the others, among the points that are close to a tie.

If the guessed prices are poor, those others cannot relieve an overfull resource, and the LP would answer with wild
prices. So it also gets a few settled demands from each resource as *stand-ins* for the rest, scaled up and with all
of their points. If a stand-in moves, the answer will fail its proof, but its prices are a far better guess.
"""

import math
from typing import Annotated, Any, NamedTuple

from ..._support.jit import either, inlined, kernel, scalar
from ..._support.types import Record, record, signed, unsigned
from .choices import Choices, Points, Pricing, lay_out, least_useful_gain, margin_of
from .hull import IDLE, SAME_GAIN, line_through, position
from .program import NONE, Program
from .stage import Stage, gain_of, real_route, uses_of

# By resource: the lottery that draws the stand-ins.
LOTTERY = record(
    odds=float,  # a demand's chance to be drawn is this times what it takes of the resource
    due=float,  # the chances so far, less the demands that were drawn
)
Lottery = Annotated[Any, LOTTERY]


class Doubt(NamedTuple):
    """Which demands and points go into the working LP."""

    demand_margin: float  # the demands with a margin up to this, and those that have just changed their pair
    point_margin: float  # and of their points, those with a margin up to this
    lowest_water: float  # also, with all of their points, those that need another pair between these two waters
    highest_water: float
    stopped_at: float  # and those with a ceiling up to this: only they can make room on a resource that ran out before


EVERYTHING = Doubt(demand_margin=0.0, point_margin=0.0, lowest_water=0.0, highest_water=0.0, stopped_at=math.inf)
_WHOLE = -1.0  # from `_draw`: the demand is too large to stand in for others, and goes in as itself with all its points


@kernel
def gather(
    stage: Stage,
    pricing: Pricing,
    water: float,
    stride: int,
    doubt: Doubt,
    lottery: Lottery,
    choices: Choices,
    points: Points,
    lp: Program,
) -> tuple[int, int, int]:
    """Copy the demands in doubt into `lp`, and take what the others use from what is available.

    Returns how many demands, points and uses the LP has. With `EVERYTHING` in doubt, `choices` need not be made.
    """
    demands = 0
    for source in range(0, len(stage.ceiling), stride):
        choice, ceiling = choices[unsigned(source)], stage.ceiling[unsigned(source)]
        keeps_pair = (choice.lowest_water < doubt.lowest_water) & (doubt.highest_water < choice.highest_water)
        in_doubt, weight = True, _WHOLE
        if keeps_pair & (ceiling > doubt.stopped_at):
            has_changed = (choice.low != choice.last_low) | (choice.high != choice.last_high)
            in_doubt = has_changed | (choice.margin <= doubt.demand_margin)
            weight = _draw(stage, choice, water, ceiling, in_doubt, lottery, lp)
        if not (in_doubt or weight):
            continue
        start, stop, top = lay_out(stage, source, pricing, points)
        before_first = signed(stage.first[source]) - 1
        for place in range(start, stop):
            points.is_wanted[unsigned(place)] = weight == _WHOLE
        if weight != _WHOLE and in_doubt:
            least_gain = least_useful_gain(min(water, ceiling), top)
            _want_near_ties(choice, before_first, least_gain, pricing.tie, doubt.point_margin, points, start, stop)
        if weight == _WHOLE or in_doubt:
            _append(stage, source, source, 1.0, points, start, stop, lp, demands)
            demands += 1
        if weight > 0:  # A stand-in gets the points that the demand itself did not.
            for place in range(start, stop):
                points.is_wanted[unsigned(place)] ^= True
            points.is_wanted[_place(choice.low, before_first)] = points.is_wanted[choice.high - before_first] = True
            _append(stage, source, NONE, weight, points, start, stop, lp, demands)
            demands += 1
    point_count, use_count = _filled(lp, demands)
    _index_by_resource(lp, use_count)
    return demands, point_count, use_count


@inlined
def _place(route: int, before_first: int) -> int:
    """Where a route is among its demand's `Points`."""
    return unsigned(0 if route == IDLE else route - before_first)


@inlined
def _want_near_ties(
    choice: Record, before_first: int, least_gain: float, tie: float, most: float, points: Points, start: int, stop: int
) -> None:
    """Mark the points with a margin up to `most`, and those of the demand's pair now and before."""
    low, high = _place(choice.low, before_first), _place(choice.high, before_first)
    line = line_through(points.gain[low], points.cost[low], points.gain[high], points.cost[high])
    for place in range(unsigned(start), unsigned(stop)):
        margin = margin_of(
            points.gain[place], points.cost[place], line, tie * max(points.size[high], points.size[place])
        )
        points.is_wanted[place] = (points.gain[place] >= least_gain) & (margin <= most)
    for route in (choice.low, choice.high, choice.last_low, choice.last_high):
        points.is_wanted[_place(route, before_first)] = True


@inlined
def _filled(lp: Program, demands: int) -> tuple[int, int]:
    """How many points and uses the first so many demands have."""
    points = signed(lp.demands[demands - 1].stop) if demands else 0
    return points, signed(lp.points[points - 1].stop_use) if points else 0


@scalar
def _append(
    stage: Stage, source: int, name: int, weight: float, points: Points, start: int, stop: int, lp: Program, index: int
) -> None:
    """Make the wanted points of the demand `source`, with `weight` times their uses, the LP's demand `index`."""
    kept, uses = _filled(lp, index)
    demand, before_first, least, most = lp.demands[index], signed(stage.first[source]) - 1, math.inf, 0.0
    demand.source, demand.extras, demand.first_switch = name, 0, kept - 2 * index
    # With the same point twice it has no pair yet, and gets one when the water is set.
    demand.start = demand.low = demand.high = kept
    for place in range(unsigned(start), unsigned(stop)):
        if points.is_wanted[place]:
            at, gain, route = unsigned(kept), points.gain[place], before_first + place if place else IDLE
            lp.gain[at], lp.cost[at], lp.cost_rate[at] = gain, weight * points.cost[place], 0
            point = lp.points[at]
            point.demand = index
            point.size, point.route, point.is_extra, point.first_use = weight * points.size[place], route, False, uses
            for use in uses_of(stage, route):
                entry = lp.uses[unsigned(uses)]
                entry.amount, entry.resource, entry.point = weight * stage.use[use], stage.resource[use], kept
                uses += 1
            point.stop_use = uses
            kept, least, most = kept + 1, min(least, gain), max(most, gain)
    # Levels that would need a point which was left out are beyond the LP. The proof will object to those.
    demand.stop, demand.floor, demand.ceiling = kept, least * (1 + 2 * SAME_GAIN), min(stage.ceiling[source], most)


@inlined
def _index_by_resource(lp: Program, uses: int) -> None:
    """Fill `users` by a counting sort."""
    for index in range(len(lp.resources)):
        lp.resources[index].stop_user = 0
    for index in range(uses):
        lp.resources[lp.uses[unsigned(index)].resource].stop_user += 1
    first = 0
    for index in range(len(lp.resources)):
        resource = lp.resources[index]
        resource.first_user, resource.stop_user, first = first, first, first + signed(resource.stop_user)
    for index in range(uses):
        use = lp.uses[unsigned(index)]
        resource = lp.resources[use.resource]
        lp.users[resource.stop_user] = use
        resource.stop_user += 1


@inlined
def _draw(
    stage: Stage, choice: Record, water: float, ceiling: float, in_doubt: bool, lottery: Lottery, lp: Program
) -> float:
    """Take what the demand uses from what is available. Return for how many demands it is to stand in.

    That is mostly 0, and `_WHOLE` if nothing was taken. One pass does both, since both read the pair's uses.
    """
    low, high = signed(choice.low), signed(choice.high)
    low_gain, high_gain = gain_of(stage, low), gain_of(stage, high)
    part = position(min(water, ceiling), low_gain, high_gain)
    speed = (water <= ceiling) / (high_gain - low_gain)
    is_mostly_high = (low == IDLE) | (part > 0.5)
    main, share = either(is_mostly_high, high, low), either(is_mostly_high, part, 1 - part)
    chance, heaviest = 0.0, unsigned(0)
    for use in uses_of(stage, main):
        own = share * stage.use[use] * lottery[stage.resource[use]].odds
        chance, heaviest = max(chance, own), either(own > chance, stage.resource[use], heaviest)
    if chance >= 1:
        return _WHOLE
    weight, draw = 0.0, lottery[heaviest]
    draw.due += chance
    if draw.due > 0.5:
        weight, draw.due = 1 / chance, draw.due - 1
    # The LP takes a stand-in's use `weight` times over, which is given back here.
    part_at_zero, times = part - speed * water, (not in_doubt) - weight
    _reserve(stage, high, times * part_at_zero, times * speed, lp)
    low_route, counts = real_route(low, high)
    _reserve(stage, low_route, counts * times * (1 - part_at_zero), counts * times * -speed, lp)
    return weight


@inlined
def _reserve(stage: Stage, route: int, share_at_zero: float, speed: float, lp: Program) -> None:
    for use in uses_of(stage, route):
        resource = lp.resources[stage.resource[use]]
        resource.available -= share_at_zero * stage.use[use]
        resource.settled_growth += speed * stage.use[use]
