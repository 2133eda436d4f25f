"""Runs a command as a library call: without output, and leaving the caller's process as it was."""

import contextlib
import logging
import os
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from soroush_cs._support.errors import InputError, SolverError

from .. import _quiet
from .._commands import is_interrupt
from .keywords import Keywords

# The record of opened files, the filters of warnings and the patches of cvxpy belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def library_call(command: str, flags: Mapping[str, Any]) -> Iterator[Namespace]:
    """Yield the command's arguments. An error from the block names keywords where it would name flags."""
    keywords = Keywords(command)
    try:
        with _ONE_AT_A_TIME, _silent(), _leaving_no_trace():
            yield keywords.parse(flags)
    except (InputError, SolverError) as error:
        error.args = (keywords.reworded(str(error)),)
        raise
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        raise


@contextlib.contextmanager
def _silent() -> Iterator[None]:
    """Python prints a logged message only if it finds no handler. Any that the caller has set up still get it."""
    with contextlib.ExitStack() as undo, _quiet.quietly(), warnings.catch_warnings(action="ignore"):
        for name in ("soroush_cs", "matplotlib"):  # Both log that their first use is slow.
            logger, handler = logging.getLogger(name), logging.NullHandler()
            logger.addHandler(handler)
            undo.callback(logger.removeHandler, handler)
        yield


@contextlib.contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """A command remembers the files that it opens, and adds the current folder to the path for a user's policy."""
    from soroush_cs._config.files import sources

    path_before = set(sys.path)
    sources.forget()
    try:
        yield
    finally:
        sources.forget()
        with contextlib.suppress(OSError, ValueError):  # The folder is gone, or was not added.
            if os.getcwd() not in path_before:
                sys.path.remove(os.getcwd())
