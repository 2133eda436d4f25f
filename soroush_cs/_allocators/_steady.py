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
# From this many fills on, a demand that gets far less than in each of the three fills before is *starved*.
_SETTLED = 7
# The two fills before the last then make up a part of the answer. That part is 0 if the worst loss is by the first of
# these factors, and grows to `_MOST_BLENDED` for a loss by the second.
_STARVED = (1.4, 2.5)
_MOST_BLENDED = 0.75
# A demand's mean level may be this many times the geometric mean of its levels.
_MOST_ABOVE_GEOMETRIC = 1.03
_RANKED_FILLS = 13  # for the lower quartile
_TINY = 1e-200  # stands for a level of 0


def steady_shares(graph: Graph, fills: Iterator[Floats]) -> Floats:
    """The shares to answer with, given those of each fill."""
    count, recent = 0, collections.deque[Floats](maxlen=4)
    for shares in itertools.islice(fills, EARLY_FILLS):
        count += 1
        recent.append(shares)
    if (following := next(fills, None)) is not None:
        return _running_mean(graph, recent[-1], itertools.chain([following], fills))
    return _without_starving(graph, *reversed(recent)) if count >= _SETTLED else recent[-1]


def _without_starving(graph: Graph, last: Floats, *earlier: Floats) -> Floats:
    """A route that was slow to run out can draw so much weight that the next fill starves those who rely on it.

    The `earlier` fills are given newest first.
    """
    levels, least = np.maximum(levels_of(graph, last), _TINY), np.full(len(graph.top), np.inf)
    for shares in earlier:
        least = np.minimum(least, levels_of(graph, shares))
        if (least <= _STARVED[0] * levels).all():
            return last
    part = float(np.interp((least / levels).max(), _STARVED, (0, _MOST_BLENDED)))
    return (1 - part) * last + part * (earlier[0] + earlier[1]) / 2


def _running_mean(graph: Graph, last_early: Floats, later: Iterator[Floats]) -> Floats:
    """The newest fill counts for 3/4 at first and then less and less, which in effect forgets the early ones.

    Weights change by factors, so a demand that swings gets ten times its level as often as a tenth of it. The plain
    mean would be five times too high, and so it is scaled down to about the geometric one. But one fill that gave
    next to nothing would drag that down, so it counts as at least the lower quartile of the last fills.
    """
    mean, mean_log = last_early, _log_levels(graph, last_early)
    logs = collections.deque([mean_log], _RANKED_FILLS)
    for index, shares in enumerate(later):
        part = 3 / (4 + index)
        logs.append(_log_levels(graph, shares))
        mean, mean_log = mean + part * (shares - mean), mean_log + part * (logs[-1] - mean_log)
    usual_log = np.maximum(mean_log, np.sort(logs, axis=0)[len(logs) // 4])
    scale = _MOST_ABOVE_GEOMETRIC * np.exp(usual_log - _log_levels(graph, mean))
    return mean * np.minimum(scale, 1)[owners(graph)]


def _log_levels(graph: Graph, shares: Floats) -> Floats:
    return np.log(np.maximum(levels_of(graph, shares), _TINY))
