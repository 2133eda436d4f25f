"""Equi-depth bins over estimated levels."""

import numpy as np

from .._graph import Graph
from .._types import Floats, Ints

# Estimates this close, relatively, differ only by rounding, which must not decide a demand's bin.
_SAME = 1e-9


def equi_depth(graph: Graph, levels: Floats, bins: int) -> Ints:
    """Each demand's bin, numbered from 0 with none empty.

    A merged demand counts as all of its copies. Demands with the same level share a bin, so the bins
    do not depend on the order of the input.
    """
    order = np.argsort(levels)
    ordered = levels[order]
    tie = np.concatenate([[0], np.cumsum(ordered[1:] > ordered[:-1] * (1 + _SAME))])
    sizes = np.bincount(tie, graph.copies[order])
    middles = np.cumsum(sizes) - sizes / 2
    rank = np.floor(middles * bins / sizes.sum())
    result = np.empty(len(levels), np.int64)
    result[order] = np.concatenate([[0], np.cumsum(rank[1:] > rank[:-1])])[tie]
    return result
