"""Puts every demand on its cheapest pair at good prices, which is where the pivots begin."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._graph import Graph
from ..._threads import summed
from ..._types import Flags, Floats
from . import newton, passes
from .screening import drift_between
from .state import ROOM, SLOPE, State

# With fewer demands, use is too lumpy for Newton's method, and pivots are cheap.
_SMOOTH = 600
# What a resource that runs out in an earlier stage is taken to cost, against those of the next.
_DEAR = 30.0
_MOST_STEPS = 8


class Guess(NamedTuple):
    """Where the main stage ends, and the first. A poor guess costs only time."""

    prices: Floats
    held: Flags  # by resource: its price is not to be improved
    water: float
    first_water: float
    doubt: float  # how far, relatively, those may be too high

    @classmethod
    def blind(cls, resources: int) -> "Guess":
        """Equal prices and no water."""
        return cls(np.ones(resources), np.ones(resources, bool), 0.0, 0.0, 0.0)

    def after(self, prices: Floats, water: float) -> "Guess":
        """With an earlier stage that ends at these prices and this water."""
        dear = prices * (_DEAR * self.prices.max() / prices.max())
        return Guess(np.where(prices > 0, dear, self.prices), self.held | (prices > 0), self.water, water, self.doubt)


def begin(graph: Graph, s: State, stride: int, guess: Guess) -> Guess:
    """Set the state up for every `stride`-th demand, just below the first stage's end. Returns a sharper guess."""
    s.scalars.fill(0)
    c, demands = s.scalars[0], len(graph.top) / stride
    smooth = demands >= _SMOOTH and not guess.held.all()
    start = guess.first_water * (1 - guess.doubt)
    c["stride"], c["water"], c["radius"] = stride, guess.water if smooth else start, -1
    c["capacity"] = 1 if stride == 1 else graph.copies[::stride].sum() / graph.copies.sum()
    s.guide[:], s.sums[:] = guess.prices, 0
    room = s.sums[ROOM]
    room += c["capacity"]
    if smooth:
        _sharpen(graph, s, demands, guess.held)
        staged, guess = guess.first_water < guess.water, guess._replace(prices=s.guide.copy(), water=float(c["water"]))
        if staged and start < guess.water:
            _move(graph, s, guess.prices, start, -1.0)
    else:
        _respond(graph, s, math.inf, -1.0)
    s.steer[:] = s.guide
    np.maximum(-room, 0, out=s.excess)
    room += s.excess
    c["undrained"] = s.excess.any()
    return guess


def _sharpen(graph: Graph, s: State, demands: float, held: Flags) -> None:
    c, room = s.scalars[0], s.sums[ROOM]
    narrowest = min(30 * math.sqrt(graph.resources) / demands, 0.05)
    curvature = _respond(graph, s, math.inf, max(narrowest, min(2 / math.sqrt(demands), 0.05)))
    misfit = newton.misfit(room * ~held, s.guide) / c["capacity"]
    for _ in range(_MOST_STEPS):
        before = (s.guide.copy(), float(c["water"]))
        worth_it = c["rising"] and misfit * demands > 12 + demands / 20_000
        better = worth_it and newton.step(*before, held, room, s.sums[SLOPE], curvature)
        if not better:
            break
        # The water is left a little low, since the pivots can only raise it.
        curvature = _move(graph, s, better[0], better[1] * (1 - min(0.03 * misfit, 0.01)), narrowest)
        misfit, earlier = newton.misfit(room * ~held, s.guide) / c["capacity"], misfit
        if misfit > 1.5 * earlier:
            _move(graph, s, *before, -1.0)
        if misfit > 0.9 * earlier:
            break


def _move(graph: Graph, s: State, prices: Floats, water: float, narrowest: float) -> Floats:
    c = s.scalars[0]
    rise = water - float(c["water"])
    drift = max(drift_between(s.guide, prices), 1.001 * abs(rise) / float(c["water"]))
    s.sums[ROOM] -= rise * s.sums[SLOPE]
    s.guide[:], c["water"] = prices, water
    return _respond(graph, s, drift, max(narrowest, min(drift / 2, 0.05)) if narrowest > 0 else 0.0)


def _respond(graph: Graph, s: State, drift: float, band: float) -> Floats:
    """Update the pairs and their sums, and return the curvature."""
    c, rows = s.scalars[0], len(s.sums)
    work = functools.partial(passes.respond, graph, s, drift, band)
    totals = summed(work, len(graph.top), int(c["stride"]))
    s.sums[:] += totals[:rows, : graph.resources]
    c["rising"] += int(totals[-1, 0])
    return totals[rows:-1]
