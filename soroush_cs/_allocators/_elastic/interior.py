"""Mehrotra's predictor-corrector method on the binner's LP. An iteration's work is linear in the demands."""

import numpy as np

from ..._support.jit import sweeping
from ..._support.types import Floats
from .._contract import Run
from .._graph import Graph, largest_on_route, loads, owners
from .model import Bins
from .newton import Newton
from .point import Point

# The objective must come this close to its optimum, relatively, and the equations this close to holding.
_TOLERANCE = 1e-7
# High bins count for so little that their levels can still be far off by then. So the method goes on until each
# demand's own part of the gap is this small against what its level is worth, but for at most so many more iterations.
_OWN_TOLERANCE, _MOST_EXTRA = 1e-4, 15
_MOST_ITERATIONS = 1000
# A share that adds less than this part of its demand's estimate is no part of the optimum.
_TRACE = 1e-7
# These and the start in `point` were chosen by counting iterations on many kinds of cluster. None affects the optimum.
# Where the predicted step is short, its curvature is wild for a few products, and making up for all of that would
# shorten the next step too. So it counts for at most this many mean products downwards and upwards.
# Within those bounds it counts a little more than in full, which was found to lengthen the steps.
_MOST_CURVATURE, _CURVATURE_WEIGHT = (4.0, 10.0), 1.25
_MOST_CENTRING = 0.15  # The target of a step is at most this part of the mean product.


def solve(graph: Graph, bins: Bins, start: Floats, run: Run) -> Floats | None:
    """The optimal shares, or None if rounding stops the method short of them."""
    point = Point(graph, bins, start)
    newton, extra, optimal = Newton(point), 0, None
    for _ in range(_MOST_ITERATIONS):
        own_error = point.reweigh()
        if optimal is None and point.error() < _TOLERANCE:
            point.measure_again()
        if point.error() < _TOLERANCE:  # Rounding may yet spoil a later point.
            optimal = point.slack[: len(start)].copy()
        extra += optimal is not None
        if extra > _MOST_EXTRA or (extra and own_error < _OWN_TOLERANCE) or not _advance(point, newton, run):
            break
    return None if optimal is None else _without_traces(point.graph, optimal)


def _without_traces(graph: Graph, shares: Floats) -> Floats | None:
    """Drop the shares that only the method kept from being zero, and give back what it kept from a whole request."""
    starts, owner = graph.first[:-1], owners(graph)
    kept = np.where(shares * graph.gain > _TRACE, shares, 0)
    rate = np.add.reduceat(kept, starts)
    kept /= np.where(rate > 1 - _TRACE, rate, 1)[owner]
    taken = loads(graph, kept)
    if taken.max(initial=0) > 1 + 100 * _TOLERANCE:
        return None  # That is more than a trace.
    return kept / np.maximum(largest_on_route(graph, taken[graph.resource]), 1)


def _advance(point: Point, newton: Newton, run: Run) -> bool:
    """One iteration. Returns false, and leaves the point as it is, if no step can be found."""
    slack, dual, changes = point.slack, point.dual, (newton.slack_change, newton.dual_change)
    _linearise(slack, dual, newton.give, newton.stiffness, newton.shift)
    newton.factor(run)

    # Predict: set the target of each slack × dual to zero, to see how much of the gap one step could close.
    if not newton.solve(is_precise=point.error() < 1e-6):
        return False
    left = _gap_after(slack, dual, *changes, *_longest_steps(slack, dual, *changes, 1.0)) / point.gap
    # Correct: the less it could close, the nearer to their mean the targets are. Add the prediction's curvature.
    _set_targets(
        slack, dual, *changes, point.weight, point.gap / point.total_weight, min(left**3, _MOST_CENTRING), newton.shift
    )
    run.seconds_left()
    if not newton.solve(is_precise=point.error() < 1e-4):
        return False

    # A step that ends close to a bound makes the next ones short. Near the optimum that no longer matters.
    primal_step, dual_step = _longest_steps(slack, dual, *changes, 0.97 if point.error() > 1e-5 else 0.999)
    if not max(primal_step, dual_step) > 1e-6:
        return False
    point.gap = _move(slack, dual, *changes, primal_step, dual_step)
    point.pull += dual_step * newton.pull_change
    point.note_step(primal_step, dual_step)
    return True


@sweeping
def _linearise(slack: Floats, dual: Floats, give: Floats, stiffness: Floats, shift: Floats) -> None:
    for index in range(len(slack)):
        give[index], stiffness[index] = slack[index] / dual[index], dual[index] / slack[index]
        shift[index] = -slack[index]


@sweeping
def _longest_steps(
    slack: Floats, dual: Floats, slack_change: Floats, dual_change: Floats, part: float
) -> tuple[float, float]:
    """This part of the primal and of the dual step at which something reaches zero, but at most 1."""
    primal_step = dual_step = 1 / part
    for index in range(len(slack)):
        if slack[index] + primal_step * slack_change[index] < 0:
            primal_step = -slack[index] / slack_change[index]
        if dual[index] + dual_step * dual_change[index] < 0:
            dual_step = -dual[index] / dual_change[index]
    return part * primal_step, part * dual_step


@sweeping
def _gap_after(
    slack: Floats, dual: Floats, slack_change: Floats, dual_change: Floats, primal_step: float, dual_step: float
) -> float:
    gap = 0.0
    for index in range(len(slack)):
        gap += (slack[index] + primal_step * slack_change[index]) * (dual[index] + dual_step * dual_change[index])
    return gap


@sweeping
def _set_targets(
    slack: Floats,
    dual: Floats,
    slack_change: Floats,
    dual_change: Floats,
    weight: Floats,
    mean: float,
    part: float,
    shift: Floats,
) -> None:
    """Set the shift that takes each product to this `part` of the `mean` one, times its weight."""
    for index in range(len(slack)):
        usual, curvature = mean * weight[index], _CURVATURE_WEIGHT * slack_change[index] * dual_change[index]
        curvature = min(max(curvature, -_MOST_CURVATURE[0] * usual), _MOST_CURVATURE[1] * usual)
        shift[index] = (part * usual - curvature) / dual[index] - slack[index]


@sweeping
def _move(
    slack: Floats, dual: Floats, slack_change: Floats, dual_change: Floats, primal_step: float, dual_step: float
) -> float:
    """Take the step, and return the new gap."""
    gap = 0.0
    for index in range(len(slack)):
        slack[index] += primal_step * slack_change[index]
        dual[index] += dual_step * dual_change[index]
        gap += slack[index] * dual[index]
    return gap
