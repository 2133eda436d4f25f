"""Runs independent tasks on threads, on local processes or on Ray. A task carries all of its data."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from typing import Any

from .ray_driver import start_ray as start_ray
from .threads import call_off_by

# A task whose worker dies is tried this many times more.
_RETRIES = 2
# Each task's place in the input, with its result or with what it raised.
Results = Iterator[tuple[int, Any]]


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Results:
    """For work that lets go of the interpreter. After Ctrl-C no more tasks start, and running ones are called off."""
    over = threading.Event()
    threads = ThreadPoolExecutor(cores(), initializer=call_off_by, initargs=(over,))
    try:
        for index, future in enumerate([threads.submit(function, task) for task in tasks]):
            yield index, future.exception() or future.result()
    finally:
        over.set()
        threads.shutdown(cancel_futures=True)


def on_processes(function: Callable[[Any], Any], tasks: Iterable[Any], workers: int | None = None) -> Results:
    """Each worker is a pool of its own, so that one that dies takes no other's task with it."""
    waiting, most = enumerate(tasks), workers or cores()
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Any], tuple[ProcessPoolExecutor, int, Any, int]] = {}

    def start(index: int, task: Any, tries: int) -> None:
        pool = idle.pop() if idle else ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
        with _ctrl_c_blocked():
            running[pool.submit(function, task)] = (pool, index, task, tries)

    try:
        while True:
            while len(running) < most and (entry := next(waiting, None)):
                start(*entry, 0)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, index, task, tries = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle += [] if died else [pool]
                if died and tries < _RETRIES:
                    start(index, task, tries + 1)
                else:
                    yield index, future.exception() or future.result()
    finally:
        for pool in (*idle, *(entry[0] for entry in running.values())):
            for process in list(pool._processes.values()):  # Python has no public way to do this before 3.14.
                process.kill()
            pool.shutdown()


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A worker that starts now inherits the block, so Ctrl-C reaches only its parent."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if os.name == "posix" else None
    try:
        yield
    finally:
        if before is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def on_ray(function: Callable[[Any], Any], tasks: Iterable[Any], address: str = "local") -> Results:
    """Ray itself runs a task again if its worker dies. Every node needs this package installed."""
    driver, waiting = start_ray(address), enumerate(tasks)
    running: dict[Future[Any], int] = {}
    try:
        while True:
            most = 2 * driver.cores()
            while len(running) < most and (entry := next(waiting, None)):
                running[driver.submit(function, entry[1], _RETRIES)] = entry[0]
            if not running:
                return
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:  # The cluster may grow meanwhile.
                yield running.pop(future), future.exception() or future.result()
    finally:
        for unfinished in running:
            driver.cancel(unfinished)
