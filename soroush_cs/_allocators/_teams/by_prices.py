"""Tries levels with one stage of the method of `exact`.

That method raises all demands to one level, the water. So each demand's gains are divided by the level that it is
to be tried at. If the water then gets to 0.8, all can have 0.8 times their levels: the water is the stretch.
"""

import numpy as np

from ..._support.jit import kernel
from ..._support.types import Floats, Indices, signed
from .._contract import Run
from .._graph import Graph, costs_of, owners
from .._prices import MOST_RESOURCES, Plan
from .._prices.answer import Answer, Guess, UnprovenError
from .._prices.closing import next_stage
from .._prices.hull import reaches
from .._prices.search import solve_stage
from .._prices.stage import Stage, cost_of, first_stage, routes_of, uses_of
from .._prices.workspace import Workspace
from .hierarchy import Hierarchy
from .local_limits import LocalLimits
from .search import MOST_LIMITS, Outlook, Trial
from .trajectory import Trajectory

# The demands that are stopped have their levels below this water, so that only the others stretch.
# It is a power of two, since scaling by that rounds nothing.
_LOW_WATER = 2.0**-44
_MOST_STRETCH = 2.0
# A demand that is at its cap is scaled to reach it at this water, so that a stretch of 0.8 shrinks only the others.
# In an even trial it reaches it at 1, and shrinks with them.
_CAPPED_WATER = 0.5
# A demand with a level of 0, such as a later job of a `fifo` team, is tried at this part of its top, to divide by.
_TRACE = 1e-16
_MOST_TIGHTENINGS = 12  # for each stage. What is left costs a stage for each span


class ByPrices:
    """A `Solver`. Raises `UnprovenError` as the method does."""

    method, precision = "prices", 1e-11

    def __init__(self, graph: Graph, hierarchy: Hierarchy, run: Run, start: int) -> None:
        """`start` counts the restarts after a failed proof.

        Each breaks ties anew, every other one stretches evenly, and from the third on no limit is local.
        """
        limits = hierarchy.limits.resources
        may_be_local = limits > 0 and start < 2
        if graph.resources - limits * may_be_local > MOST_RESOURCES or limits > MOST_LIMITS:
            raise UnprovenError
        stage, standing = first_stage(graph)
        stage = stage._replace(noise=np.roll(stage.noise, start)) if start else stage
        self._graph, self._owner, self._always_evenly = graph, owners(graph), start % 2 == 1
        self._stage = stage._replace(gain=stage.gain.copy(), ceiling=np.ones(len(graph.top)))
        self._standing = standing._replace(water=_LOW_WATER)
        self._space = Workspace(stage, len(standing.capacity), run)
        self.shares, self._stages = self._space.shares, list[Guess]()
        self._is_limit = np.zeros(len(standing.capacity), bool)
        self._is_limit[graph.resources - limits : -1] = True
        self._local = LocalLimits(graph, hierarchy, self._is_limit, self._space) if may_be_local else None
        fits = not start and isinstance(run.hint, list) and len(run.hint[0].prices) == len(standing.capacity) - limits
        self._plan: Plan = [self._with_limits(guess) for guess in run.hint] if fits else []
        self._found: list[Guess] = []  # by all trials so far
        self._start: Guess | None = None  # for the next trial
        self._last: tuple[Answer, Floats] | None = None  # the last answer, and the levels that it reached
        self._begin_stage()

    @property
    def hint(self) -> Plan:
        """Each stage's water is its total. It lacks the prices of limits, which may be others next time."""
        is_real = ~self._is_limit
        return [Guess(guess.prices[is_real], guess.true_prices[is_real], guess.water) for guess in self._stages]

    def _with_limits(self, guess: Guess) -> Guess:
        prices = np.zeros((2, len(self._is_limit)))
        prices[:, ~self._is_limit] = guess[:2]
        return Guess(prices[0], prices[1], guess.water)

    def tighten(self, trajectory: Trajectory) -> None:
        """Add limits until each span's demands can keep to all of its limits at their last levels."""
        if not (self._local and self._local.has_blocks):
            return
        self._local.begin_stage()
        for _ in range(_MOST_TIGHTENINGS):
            levels, graph = trajectory.last_levels, self._graph
            _scale(self._stage, self._owner, graph.gain, graph.top, levels, 1.0, levels.copy())
            like, prices = self._local.broken(self._stage, self._standing, self._demands(), levels)
            if len(like):
                trajectory.add_limits(like, costs_of(graph, prices))
            if (trajectory.last_levels == levels).all():
                break

    def guess(self) -> Outlook:
        """At the prices of the hint or of an earlier trial, or else at those where an average route costs its gain."""
        if self._start:
            prices = self._start.true_prices * self._standing.contested
        else:
            prices, uses = np.zeros((2, len(self._standing.capacity)))
            _add_gains(self._stage, self._graph.gain, prices, uses)
            prices = np.divide(prices, uses, out=prices, where=uses > 0) * ~self._is_limit
        is_planned = self._number < len(self._plan) and self._start is self._plan[self._number]
        total = self._plan[self._number].water if is_planned else None
        return Outlook(self._costs(prices), float(prices @ self._standing.spare), total)

    def try_levels(self, levels: Floats, caps: Floats, evenly: bool) -> Trial:
        """Only the demands that still rise in the stage stretch."""
        graph, stage, reached = self._graph, self._stage, levels.copy()
        capped_water = 1.0 if evenly or self._always_evenly else _CAPPED_WATER
        if not _scale(stage, self._owner, graph.gain, graph.top, caps, capped_water, reached):
            return Trial(_MOST_STRETCH, levels, None)
        start = self._start and Guess(self._start.prices, self._start.true_prices, 1.0)
        standing = self._local.marked(stage, self._standing) if self._local else self._standing
        answer = solve_stage(stage, standing, self._space, start, may_narrow=False)
        _stretch(stage, self._owner, answer.guess.water, reached)
        if answer.all_fit:
            return Trial(_MOST_STRETCH, reached, None)
        self._last, self._start = (answer, reached), answer.guess
        self._found.append(answer.guess)
        self._stages[self._number :] = [answer.guess]
        return Trial(answer.guess.water, reached, self._costs(answer.guess.true_prices))

    def settle(self, caps: Floats, total: float) -> Floats:
        """Go on to the next stage. A demand that stops rising is capped at the level that it has reached."""
        assert self._last
        answer, reached = self._last
        self._stages[-1] = self._stages[-1]._replace(water=total)
        caps, water = caps.copy(), answer.guess.water
        _cap_at_levels(self._stage, self._owner, water, reached, caps)
        stage, standing = next_stage(self._stage, self._standing, answer, self._space)
        self._stage, self._standing = stage, standing._replace(water=_LOW_WATER)
        _go_on(stage, self._owner, self._graph.gain, water, caps)
        self._begin_stage()
        return caps

    def _demands(self) -> Indices:
        """For each demand of the stage, its number in the graph."""
        return self._owner[self._stage.origin[self._stage.first[:-1]]]

    def _begin_stage(self) -> None:
        """Pick prices to start from: the hint's, or else an earlier trial's, which often name what runs out next."""
        self._number, contested = len(self._stages), self._standing.contested & ~self._is_limit
        guesses = (*self._plan[self._number : self._number + 1], *reversed(self._found))
        self._start = next((guess for guess in guesses if guess.true_prices[:-1] @ contested[:-1] > 0.01), None)

    def _costs(self, prices: Floats) -> Floats:
        costs = np.zeros(len(self._graph.gain))
        _set_costs(self._stage, self._graph.first, self._owner, prices, costs)
        return costs


@kernel
def _scale(
    stage: Stage, owner: Indices, gain: Floats, top: Floats, caps: Floats, capped_water: float, levels: Floats
) -> int:
    """Overwrite the levels of the demands that rise with what a water of 1 stands for. Return how many those are."""
    rising = 0
    for demand in range(len(stage.ceiling)):
        if stage.ceiling[demand] > _LOW_WATER:
            own, rising = owner[stage.origin[stage.first[demand]]], rising + 1
            level = max(levels[own], _TRACE * top[own])
            water = capped_water if level >= caps[own] else 1.0
            stage.ceiling[demand] = water * min(max(caps[own] / level, 1.0), _MOST_STRETCH)
            levels[own] = level = level / water
            for route in routes_of(stage, demand):
                stage.gain[route] = gain[stage.origin[route]] / level
    return rising


@kernel
def _stretch(stage: Stage, owner: Indices, water: float, levels: Floats) -> None:
    for demand in range(len(stage.ceiling)):
        if stage.ceiling[demand] > _LOW_WATER:
            levels[owner[stage.origin[stage.first[demand]]]] *= min(water, stage.ceiling[demand])


@kernel
def _cap_at_levels(stage: Stage, owner: Indices, water: float, levels: Floats, caps: Floats) -> None:
    """Those that rose. One that only a limit has kept below its cap is first lifted off its ceiling in the stage.

    It may rise later, once a resource has stopped its teammates.
    """
    for demand in range(len(stage.ceiling)):
        own, ceiling = owner[stage.origin[stage.first[demand]]], stage.ceiling[demand]
        if _LOW_WATER < ceiling < water * _MOST_STRETCH and not reaches(levels[own], caps[own]):
            stage.ceiling[demand] = water * _MOST_STRETCH
            for route in routes_of(stage, demand):
                stage.gain[route] *= max(water / ceiling, 1.0)
        caps[own] = levels[own] if ceiling > _LOW_WATER else caps[own]


@kernel
def _go_on(stage: Stage, owner: Indices, gain: Floats, water: float, caps: Floats) -> None:
    """Put the demands that have just stopped below the low water, and cap the others at their best open routes."""
    for demand in range(len(stage.ceiling)):
        if stage.ceiling[demand] > water:
            top = 0.0
            for route in routes_of(stage, demand):
                top = max(top, gain[stage.origin[route]])
            caps[owner[stage.origin[stage.first[demand]]]] = top
        elif stage.ceiling[demand] > _LOW_WATER:
            stage.ceiling[demand] *= _LOW_WATER / _MOST_STRETCH
            for route in routes_of(stage, demand):
                stage.gain[route] *= _LOW_WATER / _MOST_STRETCH


@kernel
def _set_costs(stage: Stage, first: Indices, owner: Indices, prices: Floats, costs: Floats) -> None:
    """Only for the demands that rise. The others pay what they did, and so are left out."""
    for demand in range(len(stage.ceiling)):
        if stage.ceiling[demand] > _LOW_WATER:
            own = owner[stage.origin[stage.first[demand]]]
            for route in range(first[own], first[own + 1]):
                costs[route] = np.inf
            for route in routes_of(stage, demand):
                costs[stage.origin[route]] = cost_of(stage, signed(route), prices)


@kernel
def _add_gains(stage: Stage, gain: Floats, gains: Floats, uses: Floats) -> None:
    """By resource, over the routes of the demands that rise."""
    for demand in range(len(stage.ceiling)):
        if stage.ceiling[demand] <= _LOW_WATER:
            continue
        for route in routes_of(stage, demand):
            for use in uses_of(stage, signed(route)):
                gains[stage.resource[use]] += gain[stage.origin[route]]
                uses[stage.resource[use]] += stage.use[use]
