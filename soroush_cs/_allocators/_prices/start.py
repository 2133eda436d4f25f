"""Puts every demand on its cheapest pair at good prices, which is where the pivots begin."""

import functools
import math

import numpy as np

from ..._graph import Graph
from ..._threads import summed
from ..._types import Floats
from . import newton, passes
from .screening import drift_between
from .state import ROOM, SLOPE, State

# With fewer demands, use is too lumpy for Newton's method, and pivots are cheap.
SMOOTH = 600
_MOST_STEPS = 8


def begin(graph: Graph, s: State, stride: int, prices: Floats, water: float, sharpen: bool) -> None:
    """Set the state up for every `stride`-th demand. With `sharpen`, improve the prices and the water first."""
    s.scalars.fill(0)
    c, demands = s.scalars[0], len(graph.top) / stride
    c["stride"], c["water"], c["radius"] = stride, water, -1
    c["capacity"] = 1 if stride == 1 else graph.copies[::stride].sum() / graph.copies.sum()
    s.guide[:], s.sums[:] = prices, 0
    room = s.sums[ROOM]
    room += c["capacity"]

    sharpen = sharpen and demands >= SMOOTH and water > 0
    narrowest = min(30 * math.sqrt(graph.resources) / demands, 0.05) if sharpen else -1.0
    curvature = _respond(graph, s, math.inf, max(narrowest, min(2 / math.sqrt(demands), 0.05)) if sharpen else -1.0)
    misfit = newton.misfit(room, s.guide) / c["capacity"]
    for _ in range(_MOST_STEPS if sharpen and c["rising"] else 0):
        before = (s.guide.copy(), float(c["water"]))
        better = misfit * demands > 12 + demands / 20_000 and newton.step(*before, room, s.sums[SLOPE], curvature)
        if not better:
            break
        # The water is left a little low, since the pivots can only raise it.
        curvature = _move(graph, s, better[0], better[1] * (1 - min(0.03 * misfit, 0.01)), narrowest)
        misfit, earlier = newton.misfit(room, s.guide) / c["capacity"], misfit
        if misfit > 1.5 * earlier:
            _move(graph, s, *before, -1.0)
        if misfit > 0.9 * earlier:
            break

    np.maximum(-room, 0, out=s.excess)
    room += s.excess
    c["undrained"] = s.excess.any()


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
