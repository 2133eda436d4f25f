"""Checks a stage's answer against every demand and route, at the true prices and apart from the simplex method."""

from ..._support.jit import either, inlined, kernel
from ..._support.types import Floats, Record, signed, unsigned
from .choices import Choices
from .hull import SAME_GAIN, Line, height_above, line_through, position, reaches
from .stage import Stage, add_load, cost_of, gain_of, real_route, routes_of

# A route counts as one of the cheapest if it costs at most this much more than they do, relatively.
TOLERANCE = 1e-9


@inlined
def line_of(stage: Stage, choice: Record, prices: Floats) -> Line:
    """The line through the chosen pair."""
    low, high = signed(choice.low), signed(choice.high)
    route, counts = real_route(low, high)
    low_cost = counts * cost_of(stage, route, prices)
    return line_through(gain_of(stage, low), low_cost, gain_of(stage, high), cost_of(stage, high, prices))


@inlined
def side_of(line: Line, gain: float, cost: float) -> int:
    """1 if the point is above the line, -1 if it is below, and 0 if it is on the line but for rounding."""
    above = height_above(line, gain, cost)
    rounding = TOLERANCE * (cost + line.cost) + SAME_GAIN * abs(line.slope) * gain
    return signed(above > rounding) - signed(above < -rounding)


@kernel
def examine(
    stage: Stage, prices: Floats, water: float, choices: Choices, shares: Floats, load: Floats, start: int, stop: int
) -> tuple[int, int, int, float]:
    """Write these demands' shares, where the working LP has not, and add up their `load`.

    Returns how many of them miss their level; how many use a route that is not among their cheapest; how many
    could rise further at no cost; and how fast the cost of the others grows with the water.
    """
    missed = overpaying = rising = 0
    growth = 0.0
    for demand in range(start, stop):
        choice, ceiling = choices[unsigned(demand)], stage.ceiling[unsigned(demand)]
        level = min(water, ceiling)
        line = line_of(stage, choice, prices)
        if choice.is_split:
            has_level, on_line = _examine_split(stage, demand, level, line, prices, shares, load)
        else:
            low, high = signed(choice.low), signed(choice.high)
            high_gain = gain_of(stage, high)
            has_level, on_line = reaches(level, line.gain) & reaches(high_gain, level), True
            part = min(position(level, line.gain, high_gain), 1.0)
            for route in routes_of(stage, demand):
                shares[stage.origin[route]] = either(route == high, part, either(route == low, 1 - part, 0.0))
            low_route, counts = real_route(low, high)
            add_load(stage, low_route, counts * (1 - part), load)
            add_load(stage, high, part, load)
        is_free, below_ceiling = (line.cost == 0) & (line.slope == 0), not reaches(water, ceiling)
        missed += not has_level
        overpaying += not on_line or (not is_free and _has_cheaper(stage, demand, level, line, prices))
        rising += below_ceiling & is_free
        growth += below_ceiling * line.slope
    return missed, overpaying, rising, growth


@inlined
def _has_cheaper(stage: Stage, demand: int, level: float, line: Line, prices: Floats) -> bool:
    """Whether a point lies below the line, and the demand could use it. At its top it can use none of less gain."""
    cheaper_low, cheaper_high, top = stage.may_idle[unsigned(demand)] and side_of(line, 0.0, 0.0) < 0, False, 0.0
    for route in routes_of(stage, demand):
        gain = stage.gain[route]
        if side_of(line, gain, cost_of(stage, signed(route), prices)) < 0:
            cheaper_low, cheaper_high = True, cheaper_high | reaches(gain, level)
        top = max(top, gain)
    return cheaper_high or (cheaper_low and not reaches(level, top))


@inlined
def _examine_split(
    stage: Stage, demand: int, level: float, line: Line, prices: Floats, shares: Floats, load: Floats
) -> tuple[bool, bool]:
    """Add the demand's load. Return whether its shares give its level, and whether all that it uses is on the line."""
    idle, reached, on_line = 1.0, 0.0, True
    for route in routes_of(stage, demand):
        share = shares[stage.origin[route]]
        if share:
            idle, reached = idle - share, reached + share * stage.gain[route]
            on_line &= side_of(line, stage.gain[route], cost_of(stage, signed(route), prices)) == 0
            add_load(stage, signed(route), share, load)
    on_line &= idle < 100 * TOLERANCE or side_of(line, 0.0, 0.0) == 0
    return abs(reached - level) <= TOLERANCE * level and idle > -100 * TOLERANCE, on_line
