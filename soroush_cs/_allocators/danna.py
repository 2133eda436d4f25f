"""Exact max-min fairness as a sequence of LPs, after Danna, Mandal and Singh (INFOCOM 2012).

The demands that still rise share one level, the *water*. Each stage raises it until a resource stops it. HiGHS
only proposes where that is: `_simplex.prove` decides, and its prices say what every later stage must keep.
A route that they prove dear is closed, a priced resource stays full, and a priced demand stays at this stage's
water. That alone holds the water where it is, so no LP has to meet a level that was rounded.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.errors import SolverError, TimeLimitError
from .._support.types import Flags, Floats
from ._contract import Run, Solution
from ._graph import Graph, levels_of, owners, safe_level
from ._lp import AT_LOW, BASIC, Feasible, Optimum, basis_of, statuses_of
from ._simplex import Vertex, prove

if TYPE_CHECKING:
    from ._teams.hierarchy import Hierarchy

PRICED = True

# Two levels this close, relatively, are the same to HiGHS.
_SAME = 1e-10
# HiGHS is asked for this much of a level that may be just reachable, so that it does not stop on a tie.
_NEARLY = 1 - 10 * _SAME
# Two gains this close, relatively, differ only by rounding.
_TIE = 1e-14
# Levels are right to this part.
_PRECISION = 1e-6
# A doubt supposes some hundred times the rounding that there is.
_MOST_DOUBT = 20 * _PRECISION
# One LP raises the water at most this many times, so that its numbers stay near 1.
_MOST_RISE = 100.0
# An LP with more rows would take too long without HiGHS.
_MOST_ROWS_ALONE = 1000
_RISING, _FULL = -1, -2
_LAST_DIGITS = "a level depends on the last digits of the problem's numbers"


def solve(graph: Graph, run: Run) -> Solution:
    """Raise all levels together, and freeze each demand when its request or a resource stops it."""
    sequence = _Sequence(graph, run)
    while sequence.rising.any():
        sequence.freeze(*sequence.prove(sequence.propose()))
    if not np.allclose(levels_of(graph, sequence.shares), sequence.levels, rtol=_PRECISION / 2, atol=0):
        raise _unproven("the last allocation misses a level that was found earlier")
    return Solution(sequence.shares, prices=sequence.prices)


def solve_for_teams(graph: Graph, hierarchy: "Hierarchy", run: Run) -> Solution:
    """A few LPs for each resource that runs out. Their answers are those of HiGHS, and are not proven again."""
    from ._teams.by_lps import ByLps
    from ._teams.search import UnsettledError, exact_shares

    try:
        return exact_shares(graph, hierarchy, run, ByLps)
    except UnsettledError:
        raise _unproven(_LAST_DIGITS) from None


def _unproven(reason: object) -> SolverError:
    return SolverError(f"{reason}, so the levels cannot be proven. Bring the weights and utilities closer together")


class _Sequence:
    """What the stages so far have settled, and the LPs of the next. Each starts from the basis of the last."""

    def __init__(self, graph: Graph, run: Run) -> None:
        self._graph, self._run, self._owner = graph, run, owners(graph)
        demands, routes = len(graph.top), len(graph.gain)
        self.levels = np.zeros(demands)  # 0 while a demand still rises
        self.shares, self.prices = np.zeros(routes), np.zeros(graph.resources)
        self._stage = np.full(demands, _RISING)  # the stage that froze the demand, or _FULL if it has its top
        self._stages = 0
        self._open = np.ones(routes, bool)
        self._tight = np.zeros(graph.resources + 2 * demands, bool)  # by row: whether it must stay at its bound
        self._tops = graph.top  # the largest gain among each demand's open routes
        self._water = self._proven_water = safe_level(graph)
        self._basis: Any = None
        self._at_proof = False  # whether the basis is the last stage's proven one

    @property
    def rising(self) -> Flags:
        return self._stage == _RISING

    def propose(self) -> Flags:
        """Raise the water with HiGHS until a resource seems to stop it. Returns who reached their tops on the way."""
        full = np.zeros(len(self.levels), bool)
        try:
            while (rising := self.rising & ~full).any():
                rise = self._stretch(full, self._water, _MOST_RISE).value
                self._water *= max(rise, 1)
                tops = np.unique(self._tops[rising])
                if self._water >= tops[0] * (1 - _SAME):
                    self._water = self._highest_reachable(full, tops)
                    full |= rising & (self._tops <= self._water)
                elif rise < _MOST_RISE * (1 - _SAME):
                    return full
            self._stretch(full, self._water, _MOST_RISE)
        except SolverError as error:
            if isinstance(error, TimeLimitError) or len(self._tight) > _MOST_ROWS_ALONE:
                raise
        return full

    def prove(self, full: Flags) -> tuple[Flags, Feasible, Vertex]:
        """The stage's proven optimum. If the water does not reach the tops of all the `full`, fewer are tried."""
        while True:
            program = self._program(full, self._water, _MOST_RISE)
            try:
                vertex = self._optimum(program)
                highest = (vertex.values + vertex.doubts)[program.width - 1] * self._water
                if (self._tops[full] <= highest).all():
                    return full, program, vertex
            except TimeLimitError:
                raise
            except SolverError as error:
                if not full.any():
                    raise _unproven(error) from error
            full = full & (self._tops < np.median(self._tops[full]))
            self._water = self._tops[full].max(initial=self._proven_water)

    def freeze(self, full: Flags, program: Feasible, vertex: Vertex) -> None:
        """Keep, from now on, all that is so in every optimum of this stage."""
        water, rows = program.width - 1, slice(program.width, None)
        if vertex.doubts[water] >= _MOST_DOUBT * vertex.values[water]:
            raise _unproven(_LAST_DIGITS)
        self._open = self._usable(full) & (vertex.margins[program.routes] == 0)
        self.shares = program.shares(vertex.values) * self._open
        priced = (vertex.margins[rows] != 0) & ~self._tight
        self._tight |= priced
        resources = priced[program.capacities]
        self.prices[resources] = vertex.margins[rows][program.capacities][resources] * self._water
        self._water = self._proven_water = self._water * vertex.values[water]
        self._check_ties(full, program, vertex)
        self._stage[full], self.levels[full] = _FULL, self._tops[full]
        self._tops = np.maximum.reduceat(self._graph.gain * self._open, self._graph.first[:-1])
        columns = vertex.statuses[: program.width]
        if columns[water] == BASIC:  # Else the water rose as far as one LP lets it, and nothing stopped it.
            blocked = self.rising & priced[-len(full) :]
            if not blocked.any():
                raise _unproven(_LAST_DIGITS)
            self._stage[blocked], self.levels[blocked] = self._stages, self._water
            self._stages += 1
            columns = np.append(columns, AT_LOW)
        self._basis = basis_of(columns, vertex.statuses[rows])
        self._at_proof = True

    def _check_ties(self, full: Flags, program: Feasible, vertex: Vertex) -> None:
        """Raise if a rising demand takes so little of a full resource that rounding hides whether that stops it.

        It is plain enough if the resource has a price, unless a demand reaches its top at this very water.
        """
        graph, rows = self._graph, program.width + program.capacities
        doubts = vertex.doubts[rows] + 10 * _TIE
        at_water = (self._tops[full] >= self._water * (1 - 10 * _TIE)).any()
        tied = (vertex.values[rows] >= 1 - doubts) & (at_water | ~self._tight[program.capacities])
        counted = self.rising[self._owner] & (vertex.values > vertex.doubts)[program.routes]
        taken = graph.use * np.repeat(self.shares * counted, np.diff(graph.first_use))
        if ((taken > 0) & (taken < (doubts * tied)[graph.resource])).any():
            raise _unproven(_LAST_DIGITS)

    def _usable(self, full: Flags) -> Flags:
        """The open routes, of which a demand at its top can use only the best."""
        return self._open & (self._graph.gain >= (self._tops * full * (1 - _TIE))[self._owner])

    def _program(self, full: Flags, targets: Floats | float, most: float, least: float = 0) -> Feasible:
        """Maximise the multiple of their targets that all rising demands have. It is the last column.

        The columns are the routes and then each stage's water; the rows are the capacities, requests and levels.
        """
        stage = np.where(full, _FULL, np.where(self.rising, self._stages, self._stage))
        program = Feasible(self._graph, np.where(full, self._tops, np.where(self.rising, targets, self.levels)))
        rows = program.levels(low=stage == _FULL)
        waters = np.append(program.columns(self._stages), program.columns(1, cost=1, low=least, high=most))
        program.put(rows[stage >= 0], waters[stage[stage >= 0]], -1)
        fixed = np.concatenate([~self._usable(full), np.zeros(len(waters), bool), self._tight])
        program.fix(fixed, np.concatenate([np.zeros(program.width), np.ones(rows[0]), stage == _FULL]))
        return program

    def _stretch(self, full: Flags, targets: Floats | float, most: float) -> Optimum:
        """The optimum according to HiGHS. From a proven vertex, which is feasible, the primal simplex is quicker."""
        program = self._program(full, targets, most, least=_NEARLY if self._at_proof else 0)
        optimum = program.maximise(self._run, self._basis, primal=self._at_proof)
        self._basis, self._at_proof = optimum.basis, False
        return optimum

    def _highest_reachable(self, full: Flags, tops: Floats) -> float:
        """The highest of the sorted `tops` that the water reaches, given that it reaches the first.

        Gallops before it bisects, because an LP near the last one is cheap. One that needs no pivot is cheapest.
        """
        low, high, step, easy = 0, len(tops), 1, False
        while high - low > 1:
            probe = min(low + step, high - 1 if easy else (low + high) // 2)
            optimum = self._stretch(full, np.minimum(self._tops, tops[probe]), _NEARLY)
            reached = optimum.value >= _NEARLY - _SAME
            easy = high == len(tops) and reached and not optimum.pivots
            low, high, step = (probe, high, 8 * step) if reached else (low, probe, step)
        return float(tops[low])

    def _optimum(self, program: Feasible) -> Vertex:
        """Prove the last basis. If that leads nowhere, a small program is solved from the beginning."""
        if self._basis is not None:
            try:
                return prove(program, statuses_of(self._basis), self._run)
            except SolverError:
                if program.height > _MOST_ROWS_ALONE:
                    raise
        nothing = np.repeat([AT_LOW, BASIC], [program.width, program.height])
        return prove(program, nothing, self._run)
