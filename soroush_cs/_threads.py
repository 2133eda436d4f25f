"""Shares a long pass among threads. The pieces are fixed, so no result depends on how many threads there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from ._types import Floats

# Enough demands for a few milliseconds of work, beside which starting a thread costs nothing.
PIECE = 1 << 16


def summed(work: Callable[[int, int], Floats], count: int, stride: int = 1) -> Floats:
    """The sum of `work(start, stop)` over pieces of `range(count)`, of which it visits every `stride`-th.

    `work` must be compiled, so that it lets go of the interpreter. NUMBA_NUM_THREADS sets the threads.
    """
    piece = PIECE * stride
    if count <= piece:
        return work(0, count)
    starts = range(0, count, piece)
    with ThreadPoolExecutor(min(numba.config.NUMBA_NUM_THREADS, len(starts))) as threads:
        return np.sum(list(threads.map(lambda start: work(start, min(start + piece, count)), starts)), axis=0)
