"""Turns a proven stage into the next one.

The levels so far cost all that the capacity is worth. So an allocation that keeps them can use only cheapest
routes, and all others are closed. A demand whose level costs something is stopped at that level. One that is left
with a single way to its level is final, and no later stage looks at it.
"""

import math

import numpy as np

from ..._support.jit import inlined, kernel
from ..._support.types import Flags, Floats, signed, unsigned
from .answer import Answer
from .choices import Choices
from .hull import SAME_GAIN, reaches
from .proof import line_of, side_of
from .stage import Stage, Standing, add_load, cost_of, routes_of, trimmed, uses_of
from .workspace import Workspace

# The routes that a stopped demand uses get this part of their noise, so that it stays on them unless it is in the
# way. With none at all its routes would tie exactly, and the simplex method could go round in circles.
_QUIET = 1 / 32


def next_stage(stage: Stage, standing: Standing, answer: Answer, space: Workspace) -> tuple[Stage, Standing]:
    """The next stage and where it starts. It may overwrite this one."""
    prices, water, is_proven = answer.guess.true_prices, answer.guess.water, answer.guess.watched is None
    final, held = np.zeros((2, len(prices)))
    contested = np.zeros(len(prices), bool)
    contested[-1] = True
    sizes = _close(stage, prices, water, answer.choices, space.shares, space.later_stage, final, held, contested)
    spare = standing.capacity - final - held
    spare[(prices > 0) | ((spare < 0) & is_proven)] = 0  # Anything else there is rounding.
    following = Standing(water=water, capacity=spare + held, spare=spare, contested=contested, is_proven=is_proven)
    return trimmed(space.later_stage, *sizes), following


@kernel
def _close(
    stage: Stage,
    prices: Floats,
    water: float,
    choices: Choices,
    shares: Floats,
    following: Stage,
    final: Floats,
    held: Floats,
    contested: Flags,
) -> tuple[int, int, int]:
    """Fill `following`, and return how many demands, routes and uses it has.

    Adds the load of the demands that are final to `final`, and that of the other stopped ones to `held`.
    The two stages may be the same arrays: nothing is overwritten with another value before it has been read.
    """
    demands = routes = uses = 0
    for demand in range(len(stage.ceiling)):
        line, ceiling = line_of(stage, choices[demand], prices), stage.ceiling[demand]
        level, rises = min(water, ceiling), not (line.cost or line.slope or reaches(water, ceiling))
        at_top = not rises and reaches(level, _top_of(stage, demand))
        first_route, first_use, open_top = routes, uses, 0.0
        least_gain = level * (1 - SAME_GAIN) * at_top  # At its top it has no use for a route of less gain.
        for route in routes_of(stage, demand):
            gain, noise, cost = stage.gain[route], stage.noise[route], cost_of(stage, signed(route), prices)
            is_open = cost == 0
            if not rises:
                is_used = shares[stage.origin[route]] > 0
                is_open = is_used or (gain >= least_gain and side_of(line, gain, cost) <= 0)
                noise = _noise_of_stopped(noise, is_used)
            if is_open:
                place, own_uses = unsigned(routes), uses_of(stage, signed(route))
                following.gain[place], following.noise[place] = gain, noise
                following.origin[place], following.first_use[place] = stage.origin[route], uses
                for use in own_uses:
                    at, uses = unsigned(uses), uses + 1
                    following.resource[at], following.use[at] = stage.resource[use], stage.use[use]
                routes, open_top = routes + 1, max(open_top, gain)
        following.first_use[routes] = uses
        rises &= not reaches(water, open_top)
        may_idle = stage.may_idle[demand] and not at_top and side_of(line, 0.0, 0.0) == 0
        # Two points, or at its top one, leave a single mix that gives the level.
        is_final = not rises and routes - first_route + may_idle <= 2 - at_top
        if rises:
            for use in range(first_use, uses):
                contested[following.resource[unsigned(use)]] = True
        else:
            least_open = _add_stopped(following, first_route, routes, shares, final if is_final else held)
            # A pair needs a low point. Idling will do: if it costs more, the full resources rule it out anyway.
            may_idle |= reaches(least_open, level) or reaches(level, open_top)
        if is_final:
            routes, uses = first_route, first_use
            continue
        following.first[demands], following.may_idle[demands] = first_route, may_idle
        following.ceiling[demands] = open_top if rises else level
        demands += 1
    following.first[demands], following.first_use[routes] = routes, uses
    return demands, routes, uses


@inlined
def _noise_of_stopped(noise: float, is_used: bool) -> float:
    """An earlier stage may have made the route quiet already."""
    usual = noise if noise > _QUIET else noise / _QUIET
    return usual * _QUIET if is_used else usual


@inlined
def _add_stopped(stage: Stage, start: int, stop: int, shares: Floats, load: Floats) -> float:
    """Add the load of these routes, and return their least gain."""
    least = math.inf
    for route in range(start, stop):
        add_load(stage, route, shares[stage.origin[route]], load)
        least = min(least, stage.gain[route])
    return least


@inlined
def _top_of(stage: Stage, demand: int) -> float:
    top = 0.0
    for route in routes_of(stage, demand):
        top = max(top, stage.gain[route])
    return top
