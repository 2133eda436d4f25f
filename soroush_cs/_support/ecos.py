"""ECOS, Gavel's solver: what stands in where it is missing, and how to stop it.

While it solves, ECOS replaces the process's Ctrl-C handler with one that only sets a flag, which it reads once an
iteration. It keeps the old handler in one global variable, so two solves at once leave its own in place for good.
It has no time limit.
"""

import contextlib
import ctypes
import functools
import importlib.util
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .errors import TimeLimitError

# As accurate, and also an interior-point solver, so it spreads what is left over in much the same way.
STAND_IN = "CLARABEL"

_ONE_AT_A_TIME = threading.RLock()
_POLL_EVERY_S = 0.01
_OPTIMAL, _STOPPED = 0, -4  # ECOS's exit codes
_NO_SIGNAL = -1  # ECOS's flag holds the number of the signal. Any value but 0 stops it.


def installed() -> bool:
    """It has no wheels for ARM, nor for Python 3.13 and later."""
    return importlib.util.find_spec("ecos") is not None


def guarded(solve: Callable[[], Any], check_time: Callable[[], object]) -> Any:
    """What `solve`, one call of `ecos.solve`, returns. Ctrl-C reaches the program's own handler.

    `check_time` raises `TimeLimitError` when the time is up, which ends the solve after its current iteration.
    """
    while not _ONE_AT_A_TIME.acquire(timeout=_POLL_EVERY_S):
        check_time()
    try:
        while True:
            check_time()
            with _watched(check_time):
                result = solve()
            code = result["info"]["exitFlag"]
            pressed = _took_ctrl_c(code)
            if pressed:
                _press_ctrl_c()
            check_time()
            if not pressed or code == _OPTIMAL:  # Otherwise the handler chose to go on, or runs on another thread.
                return result
    finally:
        _ONE_AT_A_TIME.release()


@functools.cache
def _flag() -> ctypes.CDLL | None:
    """ECOS's own functions that set and read its flag. Its build for Windows does not export them."""
    import _ecos

    library = ctypes.CDLL(_ecos.__file__)
    return library if hasattr(library, "handle_ctrlc") and hasattr(library, "check_ctrlc") else None


@contextlib.contextmanager
def _watched(check_time: Callable[[], object]) -> Iterator[None]:
    flag, over = _flag(), threading.Event()

    def watch() -> None:
        while flag and not over.wait(_POLL_EVERY_S):
            try:
                check_time()
            except TimeLimitError:
                if not flag.check_ctrlc():  # Again and again, since ECOS clears the flag once it has set up.
                    flag.handle_ctrlc(_NO_SIGNAL)

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        yield
    finally:
        over.set()
    watcher.join()


def _took_ctrl_c(code: int) -> bool:
    """The flag is surer than the exit code, which may be "close to optimal" after Ctrl-C."""
    flag = _flag()
    if flag is None:
        return code == _STOPPED
    pressed = flag.check_ctrlc() == signal.SIGINT
    flag.handle_ctrlc(_NO_SIGNAL)  # So that one press is passed on once.
    return bool(pressed)


def _press_ctrl_c() -> None:
    if os.name == "posix":  # Only this wakes a main thread that waits for us.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
