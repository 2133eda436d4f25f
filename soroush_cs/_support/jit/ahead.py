"""Compiles many functions at once, with other processes to help. Numba compiles one at a time in each."""

import contextlib
import importlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.extending import is_jitted

from . import internals
from .cache import writable_folder
from .signatures import signature_of

# The dispatchers of the functions that Python calls: all that have been imported, and those that are not yet ready.
_known: list[Any] = []
_waiting: list[Any] = []

_MOST_PROCESSES = 4
# Bytes of Python bytecode that take as long to compile as a process takes to start.
_WORTH_A_PROCESS = 10_000
_one_at_a_time = threading.Lock()
_notice_given = False


def _renew_lock() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


if hasattr(os, "register_at_fork"):  # The thread that held it does not exist in the child.
    os.register_at_fork(after_in_child=_renew_lock)


def register(dispatcher: Any) -> None:
    """Have the next `compile_imported` make this function ready. A call that comes before that compiles it too."""
    dispatcher.compile = _ctrl_c_kept()(dispatcher.compile)
    _known.append(dispatcher)
    _waiting.append(dispatcher)


def compile_imported() -> None:
    """Load from the cache, or else compile, every function of the modules that have been imported."""
    if not _waiting:
        return
    with _one_at_a_time:
        batch = list(_waiting)
        for dispatcher in batch:  # Waits, if another thread is still importing it.
            importlib.import_module(dispatcher.py_func.__module__)
        missing = [dispatcher for dispatcher in batch if not dispatcher.signatures and not _folder_of(dispatcher)]
        if missing and not _is_listening:
            _give_notice(missing[0])
        _share_out(sorted(missing, key=_effort, reverse=True))
        for dispatcher in batch:  # If a helper failed, its part is compiled here.
            _compile(dispatcher)
        del _waiting[: len(batch)]


def _compile(dispatcher: Any) -> None:
    dispatcher.compile(signature_of(dispatcher.py_func))


@contextlib.contextmanager
def _ctrl_c_kept() -> Iterator[None]:
    """What the handler of Ctrl-C raises inside the block comes out of it unchanged.

    Numba calls LLVM through ctypes, which wraps it in an `ArgumentError`, or in a callback prints it and carries on.
    """
    handler, raised = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def noting(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        signal.signal(signal.SIGINT, noting)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is noting:  # The handler may have put another in its own place.
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def kept_in(package: str) -> Path | None:
    """The folder that holds most of the package's imported functions, or None if any of them is in none."""
    folders = [_folder_of(one) for one in _known if one.py_func.__module__.partition(".")[0] == package]
    return max(folders, key=folders.count) if folders and all(folders) else None


def _folder_of(dispatcher: Any) -> Path | None:
    if not internals.CAN_CACHE:
        return None
    folder: Path | None = dispatcher._cache.folder(signature_of(dispatcher.py_func), dispatcher.targetctx)
    return folder


def _share_out(dispatchers: list[Any]) -> None:
    """Each process takes the largest function that no other has, and leaves it in the cache."""
    names = [f"{one.py_func.__module__}:{one.py_func.__name__}" for one in dispatchers]
    processes = min(numba.config.NUMBA_NUM_THREADS, _MOST_PROCESSES, sum(map(_effort, dispatchers)) // _WORTH_A_PROCESS)
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and not a program that embeds it
    if processes < 2 or not is_python or not all(writable_folder(name.partition(".")[0]) for name in names):
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    environment["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR
    script = f"import sys; from {__name__} import _work; _work(sys.argv[1], sys.argv[2:])"
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as claims, contextlib.ExitStack() as running:
        helpers, command, quiet = [], [sys.executable, "-P", "-c", script, claims, *names], subprocess.DEVNULL
        for _ in range(processes - 1):
            helper = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
            running.enter_context(helper)
            running.callback(helper.kill)  # in case of Ctrl-C
            helpers.append(helper)
        _work(claims, names)
        for helper in helpers:
            helper.wait()


def _work(claims: str, names: list[str]) -> None:
    for number, name in enumerate(names):
        try:
            Path(claims, str(number)).mkdir()
        except FileExistsError:
            continue
        module, _, function = name.partition(":")
        _compile(getattr(importlib.import_module(module), function))


def _effort(dispatcher: Any) -> int:
    """The size of the function and of all that it calls."""
    found = [dispatcher]
    for caller in found:
        names, scope = caller.py_func.__code__.co_names, caller.py_func.__globals__
        scopes = [scope, *(vars(scope[name]) for name in names if isinstance(scope.get(name), ModuleType))]
        found += {one[name] for one in scopes for name in names if is_jitted(one.get(name))} - set(found)
    return sum(len(one.py_func.__code__.co_code) for one in found)


def _give_notice(dispatcher: Any) -> None:
    """Say once in a process why a call is slow."""
    global _notice_given
    package = str(dispatcher.py_func.__module__).partition(".")[0]  # A generated function may have no module.
    if _notice_given or package not in ("soroush_cs", "simulator"):
        return
    _notice_given = True
    if not internals.CAN_CACHE:
        tested = "{}.{}".format(*internals.NEWEST_TESTED)
        kept = f"With numba {numba.__version__} every run has to; install numba {tested} to keep the code."
    else:
        kept = "The next such run starts at once." if writable_folder(package) else "Set NUMBA_CACHE_DIR to keep it."
    logging.getLogger("soroush_cs").warning("soroush-cs is compiling for first use. %s", kept)


def _listen() -> bool:
    """Give notice whenever numba compiles, also for a call with unforeseen types. Returns whether it lets us."""
    try:
        from numba.core.event import Listener, register

        class Notice(Listener):
            def on_start(self, started: Any) -> None:
                _give_notice(started.data["dispatcher"])

            def on_end(self, ended: Any) -> None:
                """Numba's listeners must have both hooks; the end needs no notice."""

        register("numba:compile", Notice())
    except (ImportError, TypeError, ValueError):
        return False
    return True


_is_listening = _listen()
