"""The entry point: runs a command, and turns each way of failing into one message and an exit code."""

import errno
import gc
import os
import sys
from collections.abc import Sequence
from typing import Any

from . import _commands

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 1 if a policy failed, 2 for bad input and 130 after Ctrl-C."""
    before, sys.unraisablehook = sys.unraisablehook, _exit_if_interrupted
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except BaseException as error:
        if not _commands.is_interrupt(error):
            raise
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    finally:
        sys.unraisablehook = before


def _run(argv: Sequence[str]) -> int:
    command, arguments = _commands.parse(argv)

    # Imported only now, so that --help is quick.
    from soroush_cs import InputError, SolverError

    from ._reports.terminal import warn

    try:
        code = _commands.execute(command, arguments)
        sys.stdout.flush()
        return code
    except (InputError, SolverError) as error:
        warn(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        warn("error: this needs more memory than the machine has; try fewer jobs")
        return 1
    except BrokenPipeError:  # Whoever read the output, such as `head`, has had enough.
        _drop_unwritten_output()
        return 1
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _drop_unwritten_output()
        warn(f"error: {error.filename or 'standard output'}: cannot be written to: {error.strerror}")
        return 2


def _drop_unwritten_output() -> None:
    """Discard buffered output, which Python would otherwise try to write as it exits, with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _exit_if_interrupted(unraisable: Any) -> None:
    """Inside the compiler's callbacks Python cannot raise Ctrl-C, and would print it and carry on."""
    if _commands.is_interrupt(unraisable.exc_value):
        show_cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""
        print(f"{show_cursor}Interrupted.", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)
    sys.__unraisablehook__(unraisable)


def main_alone() -> int:
    """`main`, in a process of its own. Python's searches for garbage would take a quarter of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = main()
    gc.freeze()
    return code


if __name__ == "__main__":
    sys.exit(main_alone())
