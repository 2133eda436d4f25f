"""The LP of Eqns 4 and 16, in which a level is the sum of what it draws from each bin."""

import numpy as np

from .._errors import InputError
from .._graph import Graph
from .._types import Floats
from ._lp import Feasible

_MOST_COLUMNS = 5_000_000


class Binned(Feasible):
    """A column for each demand and each bin that begins below the demand's top."""

    def __init__(self, graph: Graph, estimate: Floats, boundaries: Floats, worth: Floats) -> None:
        """`boundaries` are the bins' upper ends, and `worth` is what a unit of level in each adds."""
        super().__init__(graph, estimate)
        self.floors = np.concatenate([[0], boundaries[:-1]])
        reached = np.searchsorted(self.floors, graph.top)
        if reached.sum() > _MOST_COLUMNS:
            raise InputError(f"these bins would need an LP with {reached.sum():,} columns; choose fewer or wider bins")
        self.demand = np.repeat(np.arange(len(reached)), reached)
        self.bin = np.arange(reached.sum()) - np.repeat(np.cumsum(reached) - reached, reached)
        widths = (boundaries - self.floors)[self.bin]
        self.unit = estimate[self.demand]
        self.full = widths / self.unit
        self.weight = graph.copies[self.demand] / graph.copies.mean() * self.unit
        cost = worth[self.bin] * self.weight / np.median(estimate)
        self.draws = self.columns(len(widths), cost, high=self.full)
        self.put(self.levels(low=0)[self.demand], self.draws, -1)

    def drawn(self, levels: Floats) -> Floats:
        """The columns' values when each demand fills its bins from the lowest up."""
        return np.clip((levels[self.demand] - self.floors[self.bin]) / self.unit, 0, self.full)
