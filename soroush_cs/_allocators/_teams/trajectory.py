"""Each demand's level as a function of the total that is poured into the tree, given the caps known so far."""

import math

import numpy as np

from ..._support.types import Floats
from .._graph import Graph
from . import budget
from .bounds import Known, set_bounds
from .budget import PricedRoutes
from .hierarchy import NODE, Hierarchy
from .limits import IMPLIED, MOST_HEIGHT, LimitRows, Limits, nested


class Trajectory:
    """The levels at any total, and the total at which they cost a given budget.

    A limit that would bind even with endless resources is built in: ten equal 1-GPU jobs under a limit of 4 GPUs
    never pass 0.4 each, at any total. That spares the search a stage for each such limit.

    Attributes:
        caps: By demand: its top, or the level at which a resource stops it.
        end: The total at which no demand can take more.
        last_levels: By demand: what it has at that total.
    """

    def __init__(self, graph: Graph, hierarchy: Hierarchy) -> None:
        """It works in the hierarchy's nodes."""
        self._graph, self._limits, self._leaves = graph, hierarchy.limits, hierarchy.leaves
        demands, routes = len(graph.top), len(graph.gain)
        self._nodes, self._curves, self.caps = hierarchy.nodes, hierarchy.curves, graph.top.copy()
        self._known = Known(self.caps, np.ones(routes, bool), np.zeros(demands, bool))
        self._never_busy = np.zeros(demands, bool)
        priced = PricedRoutes(graph.first, graph.gain, np.empty(routes), True, np.empty(demands, bool), self._curves)
        self._room = priced, np.empty((MOST_HEIGHT * (len(self._limits.rows) > 0), demands)), np.empty(1, NODE)
        self._last_costs: Floats | None = None
        self.lower_caps(self.caps)

    def levels_at(self, total: float) -> Floats:
        """By demand."""
        budget.pour_all(self._nodes, self._curves, total, self.caps, levels := np.empty(len(self.caps)))
        return levels

    def cost_of(self, levels: Floats, costs: Floats) -> float:
        """The least that these levels cost, if each route has one of the `costs`."""
        return budget.spent(self._nodes, self._priced(costs), levels)

    def total_for(self, costs: Floats, worth: float, guess: float = math.inf, precision: float = 1e-13) -> float:
        """The total at which the levels cost this much, or else the `end`."""
        return budget.afford(self._nodes, self._priced(costs), float(worth), float(guess), precision)

    def stop(self, levels: Floats, costs: Floats) -> None:
        """Given that no allocation costs more than these levels do, cap each demand that would pay more for more."""
        budget.stop(self._nodes, self._priced(costs), levels, self.caps, self._known.is_open, self._known.is_busy)
        self._last_costs = None

    def lower_caps(self, caps: Floats) -> None:
        """Take these caps where they are lower, and work out again how much each demand and team can take."""
        np.minimum(self.caps, caps, out=self.caps)
        set_bounds(self._nodes, self._limits, self._known, *self._room)
        self.end, self.last_levels = float(self._nodes["most"][0]), self._nodes["most"][self._leaves]
        if len(self._curves.shares):
            self.last_levels = self.levels_at(self.end)
        self._last_costs = None

    def add_limits(self, like: LimitRows, uses: Floats) -> None:
        """One for the span of each of these, which is a sum of others. `uses` are by route."""
        old, rows, routes = self._limits, like.copy(), np.flatnonzero(uses)
        start, stop = (self._graph.first[np.searchsorted(self._leaves, rows[end])] for end in ("start", "end"))
        rows["first_entry"], rows["stop_entry"] = len(old.route) + np.searchsorted(routes, [start, stop])
        rows["resource"], rows["height"] = IMPLIED, rows["stop_entry"] - rows["first_entry"] < stop - start
        entries = np.append(old.route, routes), np.append(old.use, uses[routes])
        self._limits = Limits(nested(np.append(old.rows, rows)), *entries, old.resources)
        self.lower_caps(self.caps)

    def _priced(self, costs: Floats) -> PricedRoutes:
        is_new, self._last_costs = costs is not self._last_costs, costs
        return PricedRoutes(self._graph.first, self._graph.gain, costs, is_new, self._never_busy, self._curves)
