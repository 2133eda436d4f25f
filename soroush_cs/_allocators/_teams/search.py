"""The exact search: finds the total at which a resource runs out, caps the demands that need it, and goes on."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._support.types import Floats
from .._contract import Run, Solution
from .._graph import Graph, levels_of, owners
from .hierarchy import Hierarchy
from .limits import NO_RESOURCE, limit_loads, with_limits
from .trajectory import Trajectory

# Levels that can be stretched by a factor this near to 1 are just feasible.
_NEAR = 1e-9
_SAME = 1e-14  # Two totals this near, relatively, differ only by rounding.
_ROUGHLY = 1e-4  # the precision of a total that is only a first guess
# A limit that the trajectory does not build in slows the trials. Up to 8 such count from the start. With more, none
# does, and if the answer breaks one, the search starts again with those that were over 90% used.
_FEW_LIMITS, _NEARLY_BROKEN = 8, 0.9
MOST_LIMITS = 10_000  # With more, that holds for all.
_MOST_TRIALS, _MORE_TRIALS_FOR_EACH_RESOURCE = 100, 20


class UnsettledError(Exception):
    """Rounding keeps the search from finding where the trajectory ends."""


class Trial(NamedTuple):
    """How far some levels can be stretched together."""

    stretch: float  # at least 1 if they are feasible
    levels: Floats  # at that stretch
    costs: Floats | None  # by route: no allocation costs more than those levels do. None if no resource stops them


class Outlook(NamedTuple):
    """Prices that may be near the right ones."""

    costs: Floats  # by route
    worth: float  # what there is to spend
    total: float | None = None  # at which an earlier, similar problem had these prices


class Solver(Protocol):
    """Tries levels on a graph."""

    method: str
    precision: float  # of a cost, where all capacity is worth about 1
    shares: Floats  # by route: those of the last trial

    @property
    def hint(self) -> Any:
        """For the next solve."""

    def tighten(self, trajectory: Trajectory) -> None:
        """Build into it what limits demand together, if that spares trials."""

    def guess(self) -> Outlook:
        """Of the next resources to run out."""

    def try_levels(self, levels: Floats, caps: Floats, evenly: bool) -> Trial:
        """Stretch these levels, but none beyond its cap.

        Unless they must shrink `evenly`, those at their caps may stay there, as they do along the trajectory.
        """

    def settle(self, caps: Floats, total: float) -> Floats:
        """Take the last trial, of this total, as final for the demands that it stopped. Returns the new caps."""


def exact_shares(
    graph: Graph, hierarchy: Hierarchy, run: Run, solver_for: Callable[[Graph, Hierarchy, Run], Solver]
) -> Solution:
    """The definition's shares. A limit that an answer keeps to makes no difference to it, and so can be left out."""
    rows = hierarchy.limits.rows
    counted = (rows["resource"] != NO_RESOURCE) | (rows["is_simple"] & (len(rows) <= MOST_LIMITS))
    counted |= np.count_nonzero(~counted) <= _FEW_LIMITS
    while True:
        whole, limits = with_limits(graph, hierarchy.limits, counted)
        within = hierarchy._replace(limits=limits)
        solver, most_trials = (
            solver_for(whole, within, run),
            _MOST_TRIALS + _MORE_TRIALS_FOR_EACH_RESOURCE * whole.resources,
        )
        levels = _follow(Trajectory(graph, within), solver, run, most_trials)
        reached = levels_of(graph, solver.shares)
        trim = np.divide(levels, reached, out=np.ones(len(levels)), where=reached > levels)
        shares = solver.shares * trim[owners(graph)]
        if counted.all() or (counted | ((loads := limit_loads(limits, shares)) <= 1 + _NEAR)).all():
            return Solution(shares, solver.method, solver.hint or None)
        counted |= loads > _NEARLY_BROKEN


def _follow(trajectory: Trajectory, solver: Solver, run: Run, most_trials: int) -> Floats:
    """The levels at the end of the trajectory. The solver is left with shares that reach them.

    Say that a trial at a total of 10 has a stretch of 0.7, and that its stretched levels cost 1 at its prices. No
    allocation costs more. If the trajectory's levels cost 1 at a total of 8, no higher total is feasible, so 8 is tried
    next. That gives better prices, and so on, as in Newton's method. Once such a total is feasible, the prices that
    led to it say which demands it stops.
    """
    # `bound` holds the costs that led to `total`, or None if that is a guess.
    total, bound = _begin_stage(trajectory, solver, math.inf), None
    evenly = False
    for _ in range(most_trials):
        run.seconds_left()
        # 1. Try the levels at this total.
        levels = trajectory.levels_at(total)
        trial = solver.try_levels(levels, trajectory.last_levels, evenly)
        is_feasible, is_tight = trial.stretch >= 1 - _NEAR, trial.costs is not None and trial.stretch <= 1 + _NEAR
        # 2. If they cost too much, or were only a guess that proved too low, go to where the new costs lead.
        was_too_low = not is_tight and bound is None and total < trajectory.end
        if was_too_low and trial.costs is None:
            total = trajectory.end
            continue
        if trial.costs is not None and (was_too_low or trial.stretch < 1 - _SAME):
            worth = trajectory.cost_of(trial.levels, trial.costs)
            if was_too_low or trajectory.cost_of(levels, trial.costs) > worth + solver.precision:
                nearer = trajectory.total_for(trial.costs, worth, total * trial.stretch)
                if was_too_low or nearer < total * (1 - _SAME):
                    total, bound = nearer, trial.costs
                    continue
        # 3. The levels do not fit, yet they cost no more than the stretched ones. The demands that had to shrink then
        # take next to nothing, so their stretch says little. Try again, and let those at their caps shrink too.
        if not is_feasible and not evenly:
            evenly = True
            continue
        if is_feasible and total >= trajectory.end:
            return levels
        # 4. Stop the demands that cannot rise from here, and guess how far the others get.
        if is_feasible and bound is not None:
            trajectory.stop(np.minimum(levels, trial.levels), bound)
        if is_tight and trial.costs is not None:
            trajectory.stop(trial.levels, trial.costs)
        trajectory.lower_caps(solver.settle(trajectory.caps, total) if is_tight else trajectory.caps)
        total, bound, evenly = _begin_stage(trajectory, solver, total), None, False
    raise UnsettledError


def _begin_stage(trajectory: Trajectory, solver: Solver, near: float) -> float:
    """Return the total to try first. It is right if a few jobs more or fewer have left the prices as they were."""
    solver.tighten(trajectory)
    costs, worth, before = solver.guess()
    return trajectory.total_for(costs, worth, before) if before else trajectory.total_for(costs, worth, near, _ROUGHLY)
