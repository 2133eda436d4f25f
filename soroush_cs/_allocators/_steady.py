"""One answer from a series of the waterfiller's fills, in which single demands swing about their levels.

Each fill fits the resources. So does a mean of fills, and so does any answer with smaller shares than that.
"""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from .._support.types import Floats
from ._graph import Graph, levels_of, owners

# For so many fills the levels are still on their way, and the last fill is usually the best.
EARLY_FILLS = 10
# From the `_SETTLED`th fill on, a fill *starves* a demand if each of the `_COMPARED` fills before it gave that demand
# `_STARVED` times as much.
_SETTLED, _COMPARED, _STARVED = 7, 3, 1.7
# A demand's mean level may be this many times the geometric mean of its levels.
_MOST_ABOVE_GEOMETRIC = 1.03


def steady_shares(graph: Graph, fills: Iterator[Floats]) -> Floats:
    """The shares to answer with, given those of each fill."""
    early = collections.deque(enumerate(itertools.islice(fills, EARLY_FILLS), 1), _COMPARED + 1)
    count, recent = early[-1][0], [shares for _, shares in early]
    if (following := next(fills, None)) is not None:
        return _running_mean(graph, recent[-1], itertools.chain([following], fills))
    return np.mean(recent, axis=0) if count >= _SETTLED and _last_starves(graph, recent) else recent[-1]


def _last_starves(graph: Graph, fills: list[Floats]) -> bool:
    """A route that was slow to run out can draw so much weight that the next fill starves those who rely on it."""
    bar, is_starved = _STARVED * levels_of(graph, fills[-1]), np.ones(len(graph.top), bool)
    for shares in reversed(fills[:-1]):
        is_starved &= levels_of(graph, shares) > bar
        if not is_starved.any():
            return False
    return True


def _running_mean(graph: Graph, last_early: Floats, later: Iterator[Floats]) -> Floats:
    """The newest fill counts for 3/4 at first and then less and less, which in effect forgets the early ones.

    Weights change by factors, so a demand that swings gets ten times its level as often as a tenth of it. The plain
    mean would be five times too high, and so it is scaled down to about the geometric one.
    """
    mean, mean_log = last_early, _log_levels(graph, last_early)
    for index, shares in enumerate(later):
        part = 3 / (4 + index)
        mean, mean_log = mean + part * (shares - mean), mean_log + part * (_log_levels(graph, shares) - mean_log)
    scale = _MOST_ABOVE_GEOMETRIC * np.exp(mean_log - _log_levels(graph, mean))
    return mean * np.minimum(scale, 1)[owners(graph)]


def _log_levels(graph: Graph, shares: Floats) -> Floats:
    return np.log(np.maximum(levels_of(graph, shares), 1e-300))
