"""The max-min fair allocation."""

import contextlib
import functools
from dataclasses import replace
from typing import TYPE_CHECKING

from . import _prices
from ._contract import Run, Solution
from ._graph import Graph

if TYPE_CHECKING:
    from ._teams.hierarchy import Hierarchy

PRICED = BUILDS_IN_CAPS = True
# Rounding spoils a proof in a few problems of a thousand. Another start takes other pivots, and LPs take far longer.
_STARTS_FOR_TEAMS = 4


def solve(graph: Graph, run: Run) -> Solution:
    """Solve by prices where resources are few and the proof holds, and otherwise as `danna`."""
    try:
        return _prices.solve(graph, run)
    except _prices.UnprovenError:
        from . import danna  # Its solver takes a while to import, and is seldom needed.

        return replace(danna.solve(graph, run), method="danna")


def solve_for_teams(graph: Graph, hierarchy: "Hierarchy", run: Run) -> Solution:
    """Likewise."""
    from ._teams.by_prices import ByPrices
    from ._teams.search import UnsettledError, exact_shares

    for start in range(_STARTS_FOR_TEAMS):
        with contextlib.suppress(_prices.UnprovenError, UnsettledError):
            return exact_shares(graph, hierarchy, run, functools.partial(ByPrices, start=start))
    from . import danna

    return danna.solve_for_teams(graph, hierarchy, run)
