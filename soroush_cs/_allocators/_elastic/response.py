"""What each demand would do at given prices and boundaries."""

from typing import NamedTuple

import numpy as np

from ..._graph import Graph
from ..._jit import compiled, inlined
from ..._types import Floats, Ints
from .._prices.pairs import cost_of, gain_of, next_on_hull, routes_of
from .._prices.state import IDLE
from .model import Bins, Guess

# What holds a demand's level: its request, on one route; its floor; its bin's lower boundary; or its upper one.
REQUEST, FLOOR, LOWER, UPPER = range(4)


class Response(NamedTuple):
    """Each demand goes up its cheapest routes for as long as a unit of level is worth more than it costs."""

    guess: Guess
    state: Ints  # 3 × demands: its low route, its high route and what holds it
    margin: Floats  # by demand: the relative change in the guess that would change its state
    shares: Floats  # by route
    speeds: Floats  # by route: how fast its share grows with the boundary that holds its demand


def respond(graph: Graph, bins: Bins, guess: Guess) -> Response:
    """The response to the guess, with its boundaries first made ones that every demand can meet."""
    highest = np.full(len(bins.typical), np.inf)
    np.minimum.at(highest, bins.of, graph.top)
    boundaries = np.minimum(guess.boundaries, highest[1:])
    lower, upper = bins.limits(boundaries)
    arrays = _respond(graph, bins.worth, bins.floor, lower[bins.of], upper[bins.of], guess.prices)
    return Response(Guess(guess.prices, boundaries), *arrays)


@compiled
def _respond(
    g: Graph, worth: Floats, floor: Floats, lower: Floats, upper: Floats, prices: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    state, margin = np.empty((3, len(worth)), np.int64), np.empty(len(worth))
    shares, speeds = np.zeros(len(g.gain)), np.zeros(len(g.gain))
    for k in range(len(worth)):
        least, low, high, held, level, slope = max(floor[k], lower[k]), IDLE, IDLE, REQUEST, 0.0, 0.0
        while True:
            low, high = high, next_on_hull(g, k, high, prices)
            if high != IDLE:
                slope = (cost_of(g, high, prices) - cost_of(g, low, prices)) / (gain_of(g, high) - gain_of(g, low))
            if high == IDLE or (slope >= worth[k] and low != IDLE and gain_of(g, low) >= least):
                high, held, level, slope = low, REQUEST, gain_of(g, low), worth[k]
                break
            held, level = (UPPER, upper[k]) if slope < worth[k] else (LOWER, lower[k])
            if level <= floor[k]:
                held, level = FLOOR, floor[k]
            if level < gain_of(g, high):
                break
        state[0, k], state[1, k], state[2, k] = low, high, held
        if held == REQUEST:
            shares[high], near = 1, min(_apart(least, level), _apart(level, upper[k]))
        else:
            span = 1 / (gain_of(g, high) - gain_of(g, low))
            shares[high], speeds[high] = (level - gain_of(g, low)) * span, span
            if low != IDLE:
                shares[low], speeds[low] = 1 - shares[high], -span
            near = min(_apart(gain_of(g, low), level), _apart(level, gain_of(g, high)))
            near = min(near, abs(_apart(slope, worth[k])), abs(_apart(floor[k], lower[k])), _apart(floor[k], upper[k]))
        margin[k] = min(near, _nearest_tie(g, k, low, high, slope, prices))
        if margin[k] < -1e-9:  # The boundaries leave it no level at all.
            state[2, k] = -1 - held
    return state, margin, shares, speeds


@inlined
def _apart(small: float, large: float) -> float:
    return (large - small) / (large + small) if 0 < large + small < np.inf else 1.0


@inlined
def _nearest_tie(g: Graph, k: int, low: int, high: int, slope: float, prices: Floats) -> float:
    nearest, gain, cost = 1.0, gain_of(g, high), cost_of(g, high, prices)
    for j in routes_of(g, k):
        if j != low and j != high:
            along = slope * (gain_of(g, j) - gain)
            nearest = min(nearest, _apart(cost + max(along, 0.0), cost_of(g, j, prices) - min(along, 0.0)))
    return nearest
