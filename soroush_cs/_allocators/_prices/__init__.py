"""Exact max-min fairness by prices, for problems with few resources. docs/prices.md explains it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._contract import Run, Solution
from ..._graph import Graph
from ..._threads import summed
from ..._types import Floats
from . import passes, pivots
from .start import SMOOTH, begin
from .state import SLOPE, State, new_state

# A pivot costs up to the cube of the resources, and the stages grow with them. Beyond this, sparse LPs are quicker.
MOST_RESOURCES = 100
# Each sample has a seventh of the next one's demands, and the first has at least this many.
_GROWTH, _SMALLEST_SAMPLE = 7, 24
_STEPS_BETWEEN_LOOKS = 100_000


class UnprovenError(Exception):
    """The method has no proven answer: the resources are too many, or rounding spoilt the proof."""


class Guess(NamedTuple):
    """The prices and the water at which the first stage ends. A poor guess costs only time."""

    prices: Floats
    water: float
    doubt: float  # how far, relatively, the water may be too high


def solve(graph: Graph, run: Run) -> Solution:
    """Raise the water stage by stage, and check each stage against its prices."""
    if graph.resources > MOST_RESOURCES:
        raise UnprovenError
    s = new_state(graph)
    c, demands = s.scalars[0], len(graph.top)
    usable = isinstance(run.hint, Guess) and len(run.hint.prices) == graph.resources
    status = _first_stage(graph, s, run, 1, run.hint if usable else sample(graph, s, run))
    hint = _guess(s, status, 0.02)
    prices = np.zeros(graph.resources)
    while status == pivots.BLOCKED:
        cost, growth, frozen, faults = summed(functools.partial(passes.prove, graph, s), demands)
        if faults or not frozen or not abs(cost / s.prices.sum() - 1) < passes.TOLERANCE:
            raise UnprovenError
        prices = np.where(prices > 0, prices, s.prices / growth)
        c["rising"] -= int(frozen)
        if not c["rising"]:
            break
        passes.begin_stage(graph, s)
        status = _climb(graph, s, run)
    shares = np.zeros(len(graph.gain))
    summed(functools.partial(passes.write_shares, graph, s, shares), demands)
    if not passes.write_extras(graph, s, shares):
        raise UnprovenError
    return Solution(shares, "prices", hint, prices)


def sample(graph: Graph, s: State, run: Run) -> Guess:
    """Solve the first stage of ever larger samples of the demands, each from the prices of the last."""
    guess, demands, stride = Guess(np.ones(graph.resources), 0.0, 0.0), len(graph.top), 1
    while demands >= stride * _GROWTH * _SMALLEST_SAMPLE:
        stride *= _GROWTH
    while stride > 1:
        size = demands / stride
        doubt = 0.0 if size * _GROWTH >= SMOOTH else 1.5 / math.sqrt(size)
        guess = _guess(s, _first_stage(graph, s, run, stride, guess), doubt)
        stride //= _GROWTH
    return guess


def _guess(s: State, status: int, doubt: float) -> Guess:
    water = float(s.scalars[0]["water"])
    return Guess(s.prices.copy(), water, doubt) if status == pivots.BLOCKED else Guess(s.guide.copy(), water, 0.0)


def _first_stage(graph: Graph, s: State, run: Run, stride: int, guess: Guess) -> int:
    """Start a little below the guess. If even that is too high, the prices that prove it give a lower start."""
    c, prices, water = s.scalars[0], guess.prices, guess.water * (1 - guess.doubt)
    for caution in (1.5, 3, math.inf, math.inf):
        begin(graph, s, stride, prices, water, sharpen=caution == 1.5)
        status = _climb(graph, s, run)
        if not c["undrained"]:
            return status
        prices = s.prices.copy()
        overload, growth = float(c["undrained"] * (prices @ s.excess)), float(prices @ s.sums[SLOPE])
        water = max(water - caution * (overload / growth + 0.01 * water), 0.0) if growth > 0 else 0.0
    raise UnprovenError


def _climb(graph: Graph, s: State, run: Run) -> int:
    most_pivots = 10_000 + 100 * len(graph.gain)  # Far more than any problem has needed.
    while (status := pivots.climb(graph, s, _STEPS_BETWEEN_LOOKS)) == pivots.PAUSED:
        run.seconds_left()
        if s.scalars[0]["pivots"] > most_pivots:
            break
    if status not in (pivots.ALL_FULL, pivots.BLOCKED):
        raise UnprovenError
    return status
