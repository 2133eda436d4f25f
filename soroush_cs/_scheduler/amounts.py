"""Checks single numbers that a caller gives."""

from typing import Any

from .._support.checks import number, show
from .._support.errors import InputError

# Numbers that are further from 1 could make an allocation fail, and so stop all other jobs too.
LARGEST = 1e30
_MOST_WORKERS = 1_000_000_000
PLAIN = (int, float)


def amount(value: Any, what: str) -> float:
    """A throughput, or so many cores or so much memory."""
    if not is_usual(value) and (result := number(value, what)) and not 1 / LARGEST <= result <= LARGEST:
        raise InputError(f"{what} must be 0, or from {1 / LARGEST:g} to {LARGEST:g}, not {result:g}")
    return float(value)


def is_usual(value: Any) -> bool:
    """A quick test that nearly all valid amounts pass. A controller submits ten thousand jobs when it starts."""
    return type(value) in PLAIN and (not value or 1 / LARGEST <= value <= LARGEST)


def checked_workers(value: Any, what: str = "workers") -> int:
    """A job's size."""
    is_plain = type(value) is int and 0 < value <= _MOST_WORKERS
    if not is_plain and (number(value, what, positive=True) % 1 or value > _MOST_WORKERS):
        raise InputError(f"{what} must be a whole number up to {_MOST_WORKERS:,}, not {show(value)}")
    return int(value)
