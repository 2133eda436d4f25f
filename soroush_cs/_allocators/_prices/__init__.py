"""Exact max-min fairness by prices. docs/methods.md explains the method and its words."""

import numpy as np

from ..._support.types import Floats
from .._contract import Run, Solution
from .._graph import Graph
from .answer import Answer, Guess, OverdrawnError, UnprovenError
from .closing import next_stage
from .search import ROUNDING, solve_stage
from .stage import Stage, Standing, first_stage
from .workspace import Workspace

__all__ = ["UnprovenError", "solve"]

# A pivot costs the square of the resources, in time and in memory. Beyond this, sparse LPs do better.
MOST_RESOURCES = 1000

Plan = list[Guess]  # for each of the first stages


def solve(graph: Graph, run: Run) -> Solution:
    """The max-min fair shares and their prices. The hint is the plan that would lead straight to them."""
    if graph.resources > MOST_RESOURCES:
        raise UnprovenError
    stage, standing = first_stage(graph)
    space = Workspace(stage, len(standing.capacity), run)
    plan = run.hint if isinstance(run.hint, list) and len(run.hint[0].prices) == len(standing.capacity) else []
    # Where routes cross several resources, narrow stages were measured to save little and often to be overdrawn.
    may_narrow = len(graph.use) <= len(graph.gain)
    while True:
        done: Plan = []
        try:
            return _solve_stages(stage, standing, space, plan, done, may_narrow)
        except OverdrawnError:  # The last stage that was done is narrow. Solve it whole, and all that follow.
            plan, may_narrow = done[:-1], False
        except UnprovenError:  # Another start takes other pivots, which rounding seldom spoils as well.
            return _solve_stages(stage, standing, space, [], [], may_narrow=False)


def _solve_stages(
    stage: Stage, standing: Standing, space: Workspace, plan: Plan, done: Plan, may_narrow: bool
) -> Solution:
    """Raise the water stage by stage, and note in `done` how each was solved.

    Unless it `may_narrow`, a stage is narrow only if the plan says so.
    """
    prices = np.zeros(len(standing.capacity))
    for number in range(len(prices)):  # Each stage gives a price to a resource that had none.
        guess = plan[number] if number < len(plan) else None
        answer = solve_stage(stage, standing, space, guess, may_narrow)
        done.append(answer.guess)
        if answer.all_fit:
            break
        prices = np.where(prices > 0, prices, _marginal_prices(answer))
        if not answer.some_rise:
            break
        if guess and ((guess.true_prices > 0) != (answer.guess.true_prices > 0)).any():
            plan = []  # The rest of it is for other stages than those that will follow.
        stage, standing = next_stage(stage, standing, answer, space)
        if not (stage.ceiling > standing.water).any():
            if standing.spare.min() < -ROUNDING:  # No later stage will check what a narrow one did not watch.
                raise OverdrawnError
            break
    else:
        raise UnprovenError
    return Solution(space.shares, "prices", done, prices[:-1])  # The last resource is the one that `first_stage` adds.


def _marginal_prices(answer: Answer) -> Floats:
    """What one more whole capacity of each resource would add to the water."""
    return answer.guess.true_prices / answer.growth if answer.growth > 0 else 0 * answer.guess.true_prices
