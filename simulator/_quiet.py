"""Whether notes, warnings and progress may be printed. They may not in a call from Python."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

# Standard error is not redirected, since that would also silence the caller's other threads.
_QUIET = ContextVar("quiet", default=False)


def is_quiet() -> bool:
    """Whether this thread is inside `quietly`."""
    return _QUIET.get()


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Print nothing in the block."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
