"""Each demand's level as a function of the total that is poured into the tree, given the caps known so far."""

import math

import numpy as np

from ..._support.types import Flags, Floats
from .._graph import Graph
from . import budget
from .budget import PricedRoutes
from .hierarchy import Hierarchy


class Trajectory:
    """The levels at any total, and the total at which they cost a given budget.

    A limit that would bind even with endless resources is built in: ten equal 1-GPU jobs under a limit of 4 GPUs
    never pass 0.4 each, at any total. That spares the search a stage for each such limit.

    Attributes:
        caps: By demand: its top, or the level at which a resource stops it.
    """

    def __init__(self, graph: Graph, hierarchy: Hierarchy, counted: Flags) -> None:
        """`counted` says which of the limits are resources in the trials."""
        self._counted = counted
        self._graph, self._limits, self._leaves = graph, hierarchy.limits, hierarchy.leaves
        self._nodes, self.caps = hierarchy.nodes.copy(), graph.top.copy()
        self._is_open, self._is_busy = np.ones(len(graph.gain), bool), np.zeros(len(graph.top), bool)
        self._never_busy = self._is_busy.copy()
        self._last_costs: Floats | None = None
        self.lower_caps(self.caps)

    @property
    def end(self) -> float:
        """The total at which no demand can take more."""
        return float(self._nodes["most"][0])

    @property
    def last_levels(self) -> Floats:
        """By demand: what it has at that total."""
        return self._nodes["most"][self._leaves]

    def levels_at(self, total: float) -> Floats:
        """By demand."""
        budget.pour_all(self._nodes, total)
        return self._nodes["poured"][self._leaves]

    def cost_of(self, levels: Floats, costs: Floats) -> float:
        """The least that these levels cost, if each route has one of the `costs`."""
        self._nodes["poured"][self._leaves] = levels
        return budget.spent(self._nodes, self._priced(costs))

    def total_for(self, costs: Floats, worth: float, guess: float = math.inf, precision: float = 1e-13) -> float:
        """The total at which the levels cost this much, or else the `end`."""
        return budget.afford(self._nodes, self._priced(costs), float(worth), float(guess), precision)

    def stop(self, levels: Floats, costs: Floats) -> None:
        """Given that no allocation costs more than these levels do, cap each demand that would pay more for more."""
        self._nodes["poured"][self._leaves] = levels
        budget.stop(self._nodes, self._priced(costs), self.caps, self._is_open, self._is_busy)
        self._last_costs = None

    def lower_caps(self, caps: Floats) -> None:
        """Take these caps where they are lower, and work out again how much each demand and team can take."""
        self._nodes["most"][self._leaves] = np.minimum(self.caps, caps, out=self.caps)
        priced = self._priced(np.empty(len(self._graph.gain)))._replace(is_busy=np.empty_like(self._is_busy))
        budget.set_bounds(self._nodes, self._limits, self._counted, priced, self._is_open, self._is_busy)

    def _priced(self, costs: Floats) -> PricedRoutes:
        is_new, self._last_costs = costs is not self._last_costs, costs
        return PricedRoutes(
            first=self._graph.first, gain=self._graph.gain, cost=costs, is_new=is_new, is_busy=self._never_busy
        )
