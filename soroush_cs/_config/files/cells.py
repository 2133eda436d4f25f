"""Writes the typed cells of a workbook, a Parquet file or a DataFrame as the text that the readers parse."""

import csv
import datetime
import io
from collections.abc import Iterable, Sequence
from typing import Any

from .sources import check_size

NESTED = "(nested)"  # in place of a list or a record


def cell_text(value: Any) -> str:
    """A cell as the readers expect it, on one line, so that a message's line is the sheet's row."""
    if isinstance(value, str):
        return " ".join(value.splitlines()).replace("\0", "")
    if value is None or value != value:  # The second holds for NaN.
        return ""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.datetime) and value.year == 1900:  # A length of over a day, formatted as a time.
        # Excel counts a 29 February 1900, which there never was.
        value -= datetime.datetime(1899, 12, 31 if value.month < 3 else 30, tzinfo=value.tzinfo)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 9), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
        return f"-{clock}" if value.total_seconds() < 0 else clock
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return cell_text(value.decode(errors="backslashreplace")) if isinstance(value, bytes) else str(value)


def as_csv(name: str, rows: Iterable[Sequence[str]], most_bytes: int) -> str:
    """The rows with commas between their cells. Too large a table is refused as it grows."""
    content, size = io.StringIO(), 0
    writer = csv.writer(content, lineterminator="\n")
    for row in rows:
        size += writer.writerow(row)
        check_size(name, size, most_bytes)
    return content.getvalue()
