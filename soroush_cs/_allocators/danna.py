"""Exact max-min fairness as a sequence of LPs, after Danna, Mandal and Singh (INFOCOM 2012)."""

from typing import Any

import numpy as np

from .._contract import Run, Solution
from .._errors import SolverError, TimeLimitError
from .._graph import Graph, safe_level
from .._types import Flags, Floats
from ._lp import Feasible

PRICED = True

# Two levels this close, relatively, are the same level: the solver's tolerance.
_SAME = 1e-10
# A dual above this part of the largest is no rounding error.
_CLEAR = 1e-7
# Levels that are frozen at an optimum leave no room for rounding. If the solver needs some, it gets this much.
_ROOM = (0, 1e-13, 1e-11)
# One LP raises the water at most this many times, so that its numbers stay near 1.
_MOST_RISE = 100.0


def solve(graph: Graph, run: Run) -> Solution:
    """Raise all levels together, and freeze each demand when its request or a resource stops it."""
    sequence = _Sequence(graph, run)
    frozen, water = sequence.frozen, safe_level(graph)
    prices = np.zeros(graph.resources)
    while (rising := frozen == 0).any():
        rise, duals, resource_duals = sequence.stretch(np.full(len(frozen), water), _MOST_RISE)
        margins = np.where(resource_duals > _CLEAR * resource_duals.max(initial=0), resource_duals * water, 0)
        water *= rise
        tops = np.unique(graph.top[rising])
        if water >= tops[0] * (1 - _SAME):
            water = sequence.highest_reachable(tops)
            full = rising & (graph.top <= water)
            frozen[full] = graph.top[full]
        elif rise < _MOST_RISE * (1 - _SAME):
            frozen[rising & _blocked(graph, water, np.where(rising, duals, 0), resource_duals)] = water
            prices = np.where(prices > 0, prices, margins)
    if not sequence.reached:
        sequence.stretch(frozen, 1)
    return Solution(sequence.shares, prices=prices)


def _blocked(graph: Graph, water: float, duals: Floats, resource_duals: Floats) -> Flags:
    """The demands that cannot rise above the water.

    A light demand's own dual is lost in rounding. It is known to be blocked if each route that could
    take it higher crosses a resource with a price.
    """
    priced = resource_duals > _CLEAR * resource_duals.max(initial=0)
    crossed = np.append(0, np.cumsum(priced[graph.resource]))[graph.first_use]
    free = (np.diff(crossed) == 0) & (graph.gain > water)
    return (duals >= _CLEAR * duals.max()) | ~np.logical_or.reduceat(free, graph.first[:-1])


class _Sequence:
    """LPs of one shape, each started from the basis of the last."""

    def __init__(self, graph: Graph, run: Run) -> None:
        self._graph, self._run = graph, run
        self._basis: Any = None
        self.frozen = np.zeros(len(graph.top))  # final levels; 0 while a demand still rises
        self.shares = np.zeros(len(graph.gain))
        self.reached = True  # whether the last LP gave every demand its target

    def stretch(self, targets: Floats, most: float) -> tuple[float, Floats, Floats]:
        """The largest multiple of their targets that all rising demands can have; the duals of levels and resources."""
        rising = self.frozen == 0
        for room in _ROOM:
            program = Feasible(self._graph, np.where(rising, targets, self.frozen))
            rows = program.levels(low=~rising * (1 - room))
            program.put(rows[rising], program.columns(1, cost=1, high=most), -1)
            try:
                optimum = program.maximise(self._run, self._basis)
                break
            except SolverError as error:
                if room == _ROOM[-1] or isinstance(error, TimeLimitError):
                    raise
        self._basis, self.shares = optimum.basis, program.shares(optimum.columns)
        self.reached = optimum.value >= 1 - _SAME
        return optimum.value, -optimum.duals[rows], optimum.duals[program.capacities]

    def highest_reachable(self, tops: Floats) -> float:
        """The highest of the sorted `tops` that the water reaches, given that it reaches the first.

        Gallops before it bisects, because an LP near the last one is cheap.
        """
        low, high, step = 0, len(tops), 1
        while high - low > 1:
            probe = min(low + step, (low + high) // 2)
            self.stretch(np.minimum(self._graph.top, tops[probe]), 1)
            low, high, step = (probe, high, 8 * step) if self.reached else (low, probe, step)
        return float(tops[low])
