"""Solves the LP of Eqn 15 while handing the solver only the demands that are in doubt.

Given the LP's prices and boundaries, each demand's part of the optimum is plain to see. So with a
guess of those, most demands are *settled* and only summed, and the rest start from the basis that
the guess implies. The answer stands when the LP's own prices and boundaries leave every settled
demand as it was. Otherwise those that would change join the LP, and it is solved again.
"""

import math

import numpy as np

from ..._contract import Run
from ..._errors import SolverError, TimeLimitError
from ..._graph import Graph, levels_of
from ..._types import Floats
from .. import _prices
from .model import Bins, Guess
from .program import solve_part
from .response import respond

__all__ = ["Bins", "solve"]

# For this many rounds the open demands are chosen anew. After that they only grow, which ensures an end.
_FRESH_ROUNDS = 3


def solve(graph: Graph, bins: Bins, run: Run) -> tuple[Floats, _prices.Guess | None]:
    """The optimal shares, and a hint for the next solve."""
    demands = len(graph.top)
    try:
        guess, hint = _first_guess(graph, bins, run)
    except _prices.UnprovenError:
        return solve_part(graph, bins, None, np.ones(demands, bool), run)[0], None

    response, rounds = respond(graph, bins, guess), 0
    is_open, wanted = np.zeros(demands, bool), math.ceil(3 * math.sqrt(demands * max(graph.resources, 3)))
    while True:
        is_open[np.argpartition(response.margin, min(wanted, demands) - 1)[:wanted]] = True
        try:
            shares, guess = solve_part(graph, bins, response, is_open, run)
        except SolverError as error:  # Too few were open to make up for what the guess got wrong.
            if is_open.all() or isinstance(error, TimeLimitError):
                raise
            wanted *= 2
            continue
        if is_open.all():
            return shares, hint
        before, response = response, respond(graph, bins, guess)
        unmet = (response.state[2] < 0) | (graph.top < bins.limits(guess.boundaries)[0][bins.of] * (1 - 1e-9))
        changed = ~is_open & ((before.state != response.state).any(axis=0) | unmet)
        if not changed.any():
            return shares, hint
        rounds += 1
        is_open = changed | (is_open & (rounds > _FRESH_ROUNDS))


def _first_guess(graph: Graph, bins: Bins, run: Run) -> tuple[Guess, _prices.Guess]:
    """The max-min prices, scaled so that the water is worth what it costs; each boundary as high as they allow."""
    fair = _prices.solve(graph, run)
    levels, lowest = levels_of(graph, fair.shares), np.full(len(bins.typical), np.inf)
    np.minimum.at(lowest, bins.of, levels)
    boundaries = np.minimum.accumulate(lowest[::-1])[::-1][1:]
    water = fair.hint.water * (1 - 1e-9)
    rising = (graph.top > fair.hint.water) & (levels >= water) & (np.append(boundaries, np.inf)[bins.of] >= water)
    return Guess(fair.hint.prices * bins.worth[rising].sum(), boundaries), fair.hint
