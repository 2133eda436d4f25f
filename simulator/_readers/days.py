"""Joins a plain table's times of day to the column that has their dates."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from soroush_cs._support.types import Floats

from .._inputs.numeric_dates import DAY_S
from .._inputs.table import Table
from .options import MOMENTS

ANY_DAY = "day"  # our name for a column that is just called date; that for submit_date is "day of arrival"
_TIME_OF_DAY = re.compile(r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?: ?[ap]m)?", re.ASCII | re.IGNORECASE)
_MIDNIGHT = re.compile(r"[T ]00:00(?::00)?$")


def with_days(table: Table) -> tuple[Table, dict[str, str]]:
    """The table with dates added to columns that hold only a time of day, and the column that each got them from."""
    columns, joined, day = dict(table.columns), {}, ANY_DAY
    for name in (name for name in MOMENTS if name in table):
        day = f"day of {name}" if f"day of {name}" in table else day
        times, is_missing = table[name], table[name].missing()
        if day in table and not is_missing.all() and _TIME_OF_DAY.fullmatch(times.cells[int(is_missing.argmin())]):
            pairs = zip(table[day].cells, times.cells, is_missing, strict=True)
            cells = ["" if absent else f"{_MIDNIGHT.sub('', date)} {time}" for date, time, absent in pairs]
            columns[name], joined[name] = (
                replace(times, field=f"{table[day].field} and {times.field}", cells=cells),
                day,
            )
    return replace(table, columns=columns), joined


def past_midnight(
    seconds: Mapping[str, Floats], joined: Collection[str], own_days: Collection[str]
) -> dict[str, Floats]:
    """A start or an end with no day of its own is on the next day if it would be before the time that it follows."""
    later, before = dict(seconds), None
    for name in (name for name in MOMENTS if name in later):
        if before is not None and name in joined and name not in own_days:
            later[name] = later[name] + DAY_S * np.nan_to_num(np.ceil(np.maximum(before - later[name], 0) / DAY_S))
        before = later[name]
    return later
