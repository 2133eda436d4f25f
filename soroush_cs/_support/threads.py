"""Shares a long pass among threads. The pieces are fixed, so no result depends on how many threads there are."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

# Enough demands for a few milliseconds of work, beside which starting a thread costs nothing.
PIECE = 1 << 16

_OWN, _NEVER_SET = threading.local(), threading.Event()


def called_off() -> threading.Event:
    """What is set when this thread's work is no longer wanted. Ctrl-C itself reaches only the main thread."""
    return getattr(_OWN, "called_off", _NEVER_SET)


def call_off_by(event: threading.Event) -> None:
    """Make `event` what `called_off` gives on this thread."""
    _OWN.called_off = event


def summed(work: Callable[[int, int], tuple[Any, ...]], count: int, stride: int = 1) -> tuple[Any, ...]:
    """The sums of what `work(start, stop)` returns over pieces of `range(count)`, of which it visits every `stride`-th.

    `work` must spend its time in compiled code, which lets go of the interpreter. NUMBA_NUM_THREADS sets the threads.
    """
    piece = PIECE * stride
    if count <= piece:
        return work(0, count)
    starts = range(0, count, piece)
    with ThreadPoolExecutor(min(numba.config.NUMBA_NUM_THREADS, len(starts))) as threads:
        results = threads.map(lambda start: work(start, min(start + piece, count)), starts)
        return tuple(map(sum, zip(*results, strict=True)))
