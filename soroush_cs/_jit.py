"""Compiled loops, and where they are cached."""

import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_BARE = {"_nrt": False, "no_cpython_wrapper": True}


def compiled(function: F) -> F:
    """Compile `function` on its first call, and keep the machine code for later processes.

    If Python calls it, it must not return a named tuple: numba crashes the process if Ctrl-C comes
    while it builds one.
    """
    return _compile(function)


def scalar(function: F) -> F:
    """Like `compiled`, for a function that only compiled code calls and that allocates no array.

    It needs no reference counts, which would otherwise cost two atomic operations for each array
    in its arguments: often far more than its own work.
    """
    return _compile(function, **_BARE)


def inlined(function: F) -> F:
    """Like `scalar`, for a few lines in a hot loop."""
    return _compile(function, forceinline=True, **_BARE)


def _compile(function: F, **options: bool) -> F:
    folder = _cache_folder(function.__module__.partition(".")[0])
    # Numba reads its cache folder when a function is decorated. The setting is put back at once, so
    # other users of numba in this process are not affected.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = before


@functools.cache
def _cache_folder(package: str) -> Path | None:
    """The first folder that can be written to, or None if each process must compile for itself.

    Numba notices a change only in a function's own file, not in those of the functions that it
    calls. So the folder is named after all compiled source of the package.
    """
    root = Path(sys.modules[package].__path__[0])
    digest = hashlib.sha256()
    for file in sorted(root.rglob("*.py")):
        source = file.read_bytes()
        if b"_jit import" in source or file.name == "_jit.py":
            digest.update(source)
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "soroush-cs"
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    for parent in (*chosen, root / "__pycache__", user):
        folder = parent / f"{package}-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Notice(event.Listener):
    """Says once in a process why a call is slow. Loading cached code does not set it off."""

    given = False

    def on_start(self, started: event.Event) -> None:
        package = started.data["dispatcher"].py_func.__module__.partition(".")[0]
        if not self.given and package in ("soroush_cs", "simulator"):
            self.given = True
            kept = "Later runs start at once." if _cache_folder(package) else "Set NUMBA_CACHE_DIR to keep it."
            logging.getLogger("soroush_cs").warning("soroush-cs is compiling for first use. %s", kept)

    def on_end(self, ended: event.Event) -> None:
        """Numba's listeners must have both hooks; the end needs no notice."""


event.register("numba:compile", _Notice())
