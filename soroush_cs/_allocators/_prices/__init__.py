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
from .start import Guess, begin
from .state import SLOPE, State, new_state

__all__ = ["Guess", "UnprovenError", "solve"]

# A pivot costs up to the cube of the resources, and the stages grow with them. Beyond this, sparse LPs are quicker.
MOST_RESOURCES = 100
# Each sample has a seventh of the next one's demands, and the first has at least this many.
_GROWTH, _SMALLEST_SAMPLE = 7, 24
_STEPS_BETWEEN_LOOKS = 100_000


class UnprovenError(Exception):
    """The method has no proven answer: the resources are too many, or rounding spoilt the proof."""


def solve(graph: Graph, run: Run) -> Solution:
    """Raise the water stage by stage, and check each stage against its prices."""
    if graph.resources > MOST_RESOURCES:
        raise UnprovenError
    s = new_state(graph)
    usable = isinstance(run.hint, Guess) and len(run.hint.prices) == graph.resources
    try:
        return _solve_from(graph, s, run, run.hint if usable else sample(graph, s, run))
    except UnprovenError:  # Another start takes other pivots, which rounding seldom spoils as well.
        return _solve_from(graph, s, run, Guess.blind(graph.resources))


def sample(graph: Graph, s: State, run: Run) -> Guess:
    """Solve ever larger samples of the demands, each from the prices of the last."""
    guess, demands, stride = Guess.blind(graph.resources), len(graph.top), 1
    while demands >= stride * _GROWTH * _SMALLEST_SAMPLE:
        stride *= _GROWTH
    while stride > 1:
        size = demands / stride
        guess = _guess(s, _stages(graph, s, run, stride, guess)[1], 1.5 / math.sqrt(size))
        stride //= _GROWTH
    return guess


class _Stage(NamedTuple):
    water: float
    prices: Floats  # the water that one more whole capacity would add
    frozen: int


def _solve_from(graph: Graph, s: State, run: Run, guess: Guess) -> Solution:
    graph, stages = _stages(graph, s, run, 1, guess)
    shares = np.zeros(len(graph.gain))
    summed(functools.partial(passes.write_shares, graph, s, shares), len(graph.top))
    if not passes.write_extras(graph, s, shares):
        raise UnprovenError
    return Solution(shares, "prices", _guess(s, stages, 0.02), _first_prices(stages, graph.resources))


def _stages(graph: Graph, s: State, run: Run, stride: int, guess: Guess) -> tuple[Graph, list[_Stage]]:
    """Run all stages. Returns the graph without the routes that they closed, and what each proved."""
    c, stages = s.scalars[0], []
    status = _first_stage(graph, s, run, stride, guess)
    while status == pivots.BLOCKED:
        cost, growth, frozen, faults = summed(functools.partial(passes.prove, graph, s), len(graph.top), stride)
        if faults or not frozen or not abs(cost / s.prices.sum() / c["capacity"] - 1) < passes.TOLERANCE:
            raise UnprovenError
        stages.append(_Stage(float(c["water"]), s.prices * (c["capacity"] / growth), int(frozen)))
        c["rising"] -= int(frozen)
        if not c["rising"]:
            break
        graph = graph._replace(gain=graph.gain.copy(), top=graph.top.copy())
        passes.begin_stage(graph, s)
        status = _climb(graph, s, run)
    return graph, stages


def _first_prices(stages: list[_Stage], resources: int) -> Floats:
    """Each resource's price in the first stage that gave it one."""
    prices = np.zeros(resources)
    for stage in reversed(stages):
        prices = np.where(stage.prices > 0, stage.prices, prices)
    return prices


def _guess(s: State, stages: list[_Stage], doubt: float) -> Guess:
    """Aim at the stage that froze most demands. To those, a resource that ran out before is simply dear."""
    if not stages:
        water = float(s.scalars[0]["water"])
        return Guess(s.steer.copy(), np.ones(len(s.steer), bool), water, water, 0.0)
    main = max(range(len(stages)), key=lambda index: stages[index].frozen)
    guess = Guess(stages[main].prices, np.zeros(len(s.steer), bool), stages[main].water, stages[main].water, doubt)
    for stage in reversed(stages[:main]):
        guess = guess.after(stage.prices, stage.water)
    return guess


def _first_stage(graph: Graph, s: State, run: Run, stride: int, guess: Guess) -> int:
    """Start a little below the guess. If even that is too high, the prices that prove it give a lower start."""
    c = s.scalars[0]
    for caution in (1.5, 3, math.inf, math.inf):
        guess = begin(graph, s, stride, guess)
        status, water = _climb(graph, s, run), float(c["water"])
        if not c["undrained"]:
            return status
        overload, growth = float(c["undrained"] * (s.prices @ s.excess)), float(s.prices @ s.sums[SLOPE])
        lower = max(water - caution * (overload / growth + 0.01 * water), 0.0) if growth > 0 else 0.0
        if ((s.prices > 0) >= (guess.prices > 0)).all():
            guess = Guess(s.prices.copy(), np.ones(len(s.prices), bool), lower, lower, 0.0)
        else:  # Some resources run out before the others.
            guess = guess.after(s.prices, lower)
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
