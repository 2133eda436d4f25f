"""Tries levels with one LP in HiGHS. It is slower than `by_prices`, but does not mind many resources."""

from typing import Any

import numpy as np

from ..._support.types import Floats
from .._contract import Run
from .._graph import Graph, costs_of
from .._lp import Feasible
from .hierarchy import Hierarchy
from .search import Outlook, Trial
from .trajectory import Trajectory

# A level is measured in itself, or in this part of the demand's top if that is more.
_LEAST_UNIT = 1e-3
# A price below this part of the highest is the solver's rounding.
_NO_PRICE = 1e-9


class ByLps:
    """A `Solver`. All demands stretch, also those that are stopped, so that every LP is feasible."""

    method, precision, hint = "danna", 1e-10, None

    def __init__(self, graph: Graph, hierarchy: Hierarchy, run: Run) -> None:
        self._graph, self._run = graph, run
        self._basis: Any = None
        self.shares = np.zeros(len(graph.gain))

    def tighten(self, trajectory: Trajectory) -> None:
        """As the fallback, it leaves all that to its LPs."""

    def guess(self) -> Outlook:
        """The costs if every resource has a price of 1, and what all capacity is then worth."""
        return Outlook(costs_of(self._graph, np.ones(self._graph.resources)), self._graph.resources)

    def try_levels(self, levels: Floats, caps: Floats, evenly: bool) -> Trial:
        """The stretch is always even, and at most 1."""
        unit = np.maximum(levels, _LEAST_UNIT * self._graph.top)
        program = Feasible(self._graph, unit)
        # The objective is as large as the demands are many, so that each has a price well above the tolerance.
        stretch = program.columns(1, cost=len(levels), high=1)
        program.put(program.levels(low=0), stretch, -levels / unit)
        optimum = program.maximise(self._run, self._basis)
        self._basis, self.shares = optimum.basis, program.shares(optimum.columns)
        reached, prices = float(optimum.columns[stretch[0]]), optimum.duals[program.capacities]
        if reached >= 1 or not (prices > 0).any():
            return Trial(1.0, levels, None)
        prices = np.where(prices > _NO_PRICE * prices.max(), prices, 0)
        return Trial(reached, reached * levels, costs_of(self._graph, prices / prices.sum()))

    def settle(self, caps: Floats, total: float) -> Floats:
        """It keeps no state between stages, and so learns no further caps."""
        return caps
