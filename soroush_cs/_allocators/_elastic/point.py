"""Where the interior-point method stands, and where it starts."""

import math

import numpy as np

from ..._support.jit import kernel
from ..._support.types import Floats
from .._graph import Graph, costs_of, loads, owners
from .blocks import BEND, CEILING, EXCESS, FLOOR, LOWER, OWN, REQUEST, UPPER, ByInequality
from .model import Bins

# At the start no slack is below the *elbow room*, and that part of each demand's rate is spread evenly over its routes.
# The more uses a demand has, the further the optimum tends to lie from the estimate, and the more room it gets.
_LEAST_ROOM, _ROOM_PER_USE, _MOST_ROOM = 0.012, 0.0015, 0.05
_FIRST_PRODUCT = 0.013


class Point:
    """A positive slack and dual for each inequality, in the order of `ByInequality`. The equations need not hold yet.

    Attributes:
        weight: The products of slack and dual are kept in proportion to this. See `reweigh`.
        misfit: See `Step`.
        pull: By boundary: how much the duals would have it rise. At the optimum that is 0.
        gap: The sum of the products. Once the equations hold, the objective is within this of its optimum.
        primal_left: The part of the first primal misfits that is left; likewise `dual_left`.
    """

    def __init__(self, graph: Graph, bins: Bins, start: Floats) -> None:
        self._owner, self.bins = owners(graph), bins
        self.graph = graph._replace(gain=graph.gain / bins.unit[self._owner])
        self.slack, self.weight, self.misfit = np.empty((3, len(start) + OWN * len(bins.of) + graph.resources))
        self._worth, weight = bins.worth / bins.worth.mean(), self.split(self.weight)
        own_weight = self._worth**0.25 / (self._worth**0.25).mean()
        weight.routes[:], weight.own[:] = own_weight[self._owner], own_weight[:, None]
        weight.resources[:] = self._most_weight = math.sqrt(max(len(bins.of) / max(graph.resources, 1), 1))

        self._begin_primal(start)
        self.dual = _FIRST_PRODUCT * self.weight / self.slack
        self.pull = self._measure_dual_misfits(self._worth)
        self._views, self._misfits = (self.split(self.slack), self.split(self.dual), weight), self.split(self.misfit)
        self.total_weight = float(self.weight.sum())
        self.gap, self.primal_left, self.dual_left = _FIRST_PRODUCT * self.total_weight, 1.0, 1.0

    def split(self, values: Floats) -> ByInequality:
        """Views of an array that has a number for each inequality."""
        routes, end = len(self.graph.gain), len(values) - self.graph.resources
        return ByInequality(routes=values[:routes], own=values[routes:end].reshape(-1, OWN), resources=values[end:])

    def error(self) -> float:
        """0 at the optimum. The worths have a mean of 1, so the objective is about the number of demands."""
        return max(self.gap / len(self.bins.of), self.primal_left, self.dual_left)

    def note_step(self, primal_step: float, dual_step: float) -> None:
        """A step of 1 makes its equations hold, and a shorter one closes that part of their misfits."""
        self.primal_left, self.dual_left = self.primal_left * (1 - primal_step), self.dual_left * (1 - dual_step)
        _scale_misfits(self._misfits, 1 - primal_step, 1 - dual_step)

    def measure_again(self) -> None:
        """Steps only scale the misfits, as if they were exact. This finds what the dual ones really are."""
        self.pull = self._measure_dual_misfits(self._worth)
        slack, misfit = self.split(self.slack), self.split(self.misfit)
        of_excesses = abs(misfit.own[:, EXCESS]) @ slack.own[:, EXCESS]
        self.dual_left = float(abs(misfit.routes) @ slack.routes + of_excesses + abs(self.pull).sum()) / len(
            self._worth
        )

    def reweigh(self) -> float:
        """Move the weights towards the roots of what levels and resources are now worth, which saves many iterations.

        Returns the largest part of the gap that a demand has, over what its level is worth.
        """
        self.total_weight, error = _reweigh(self.graph, self._worth, self._most_weight, *self._views)
        return error

    def _begin_primal(self, start: Floats) -> None:
        """Start near the estimate, with each boundary at the top of the bin below it."""
        graph, bins, slack, misfit = self.graph, self.bins, self.split(self.slack), self.split(self.misfit)
        starts, (below, above) = graph.first[:-1], bins.boundary_scales()
        room = min(max(_ROOM_PER_USE * len(graph.use) / len(starts), _LEAST_ROOM), _MOST_ROOM)
        even = np.add.reduceat(start, starts) / np.diff(graph.first)
        slack.routes[:] = (1 - room) * start + room * even[self._owner]
        level, boundaries = np.add.reduceat(graph.gain * slack.routes, starts), np.zeros(len(bins.typical) + 1)
        np.maximum.at(boundaries, bins.of + 1, bins.unit / bins.typical[bins.of])

        # First what each slack should be, and then what that differs by from the slack that it gets.
        own = misfit.own
        own[:, REQUEST] = 1 - np.add.reduceat(slack.routes, starts)
        own[:, FLOOR], own[:, CEILING] = level - bins.floor, bins.ceiling - level
        own[:, LOWER] = level - below * boundaries[bins.of]
        own[:, UPPER] = np.where(above > 0, above * (boundaries[bins.of + 1] + bins.slack), 2 * bins.ceiling) - level
        own[:, EXCESS], own[:, BEND] = room, room + bins.bend - level
        misfit.resources[:] = 1 - loads(graph, slack.routes)
        self.slack[len(start) :] = np.maximum(self.misfit[len(start) :], room)
        self.misfit[len(start) :] -= self.slack[len(start) :]

    def _measure_dual_misfits(self, worth: Floats) -> Floats:
        """Set those of the shares and excesses, and return those of the boundaries."""
        graph, bins, dual, misfit = self.graph, self.bins, self.split(self.dual), self.split(self.misfit)
        own, (below, above), boundaries = dual.own.T, bins.boundary_scales(), len(bins.typical) + 1
        level_worth = worth + own[FLOOR] + own[LOWER] - own[CEILING] - own[UPPER] - own[BEND]
        costs = own[REQUEST][self._owner] + costs_of(graph, dual.resources)
        misfit.routes[:] = graph.gain * level_worth[self._owner] + dual.routes - costs
        misfit.own[:, EXCESS] = own[EXCESS] + own[BEND] - bins.discount * worth
        upwards = np.bincount(bins.of + 1, above * own[UPPER], boundaries).astype(np.float64)
        return upwards - np.bincount(bins.of, below * own[LOWER], boundaries)


@kernel
def _scale_misfits(misfit: ByInequality, primal: float, dual: float) -> None:
    for route in range(len(misfit.routes)):
        misfit.routes[route] *= dual
    for demand in range(len(misfit.own)):
        for index in range(OWN):
            misfit.own[demand, index] *= dual if index == EXCESS else primal
    for resource in range(len(misfit.resources)):
        misfit.resources[resource] *= primal


@kernel
def _reweigh(
    g: Graph, worth: Floats, most: float, slack: ByInequality, dual: ByInequality, weight: ByInequality
) -> tuple[float, float]:
    """Each weight goes a quarter of the way, in logarithms. Returns their total, and the error of `Point.reweigh`."""
    total = own_total = error = dearest = 0.0
    for demand in range(len(worth)):
        duals, gap = dual.own[demand], 0.0
        at_stake = worth[demand] + max(duals[FLOOR] + duals[LOWER] - duals[CEILING] - duals[UPPER], 0.0)
        old = weight.own[demand, 0]
        new = math.sqrt(old * math.sqrt(old * math.sqrt(at_stake)))
        for index in range(OWN):
            weight.own[demand, index], gap = new, gap + slack.own[demand, index] * duals[index]
        for route in range(g.first[demand], g.first[demand + 1]):
            weight.routes[route], total = new, total + new
        own_total, error = own_total + new, max(error, gap / at_stake)
    for resource in range(g.resources):
        dearest = max(dearest, dual.resources[resource])
    for resource in range(g.resources):
        old = weight.resources[resource]
        target = most * own_total / len(worth) * math.sqrt(dual.resources[resource] / dearest)
        weight.resources[resource] = math.sqrt(old * math.sqrt(old * max(target, 1e-4)))
        total += weight.resources[resource]
    return total + OWN * own_total, error
