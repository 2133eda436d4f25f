"""A DataFrame, written out as CSV so that it is read like the same table in a file."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from soroush_cs._config.files.cells import NESTED, as_csv, cell_text
from soroush_cs._config.files.place import TableName
from soroush_cs._config.files.text import Text

_ROWS_AT_ONCE = 16_384


def text_of_frame(frame: pd.DataFrame, most_bytes: int, needs_header: bool) -> Text:
    """A named index counts as a column, as it does in a Parquet file.

    Columns that are just numbered, as by `read_csv(header=None)`, get no header unless it is needed.
    """
    labels = frame.index
    levels = [level for level, name in enumerate(labels.names) if name is not None and name not in list(frame.columns)]
    names = [*(labels.names[level] for level in levels), *frame.columns]
    columns = [labels.get_level_values(level).to_series() for level in levels]
    columns += [column for _, column in frame.items()]
    header = [list(map(_name, names))] if needs_header or names != list(range(len(names))) else []

    def row_at(line: int) -> str | None:
        position = line - len(header) - 1
        if not 0 <= position < len(labels):
            return None
        (label,) = labels[position : position + 1].tolist()
        return f"row {label}" if labels.is_unique else f"row {label} (position {position})"

    name = TableName("trace (DataFrame)", row_at, len(header) + 1)
    return Text(name, as_csv(name, itertools.chain(header, _rows(columns, len(frame))), most_bytes))


def _name(label: Any) -> str:
    """The levels of a MultiIndex are joined."""
    return " ".join(map(cell_text, label)).strip() if isinstance(label, tuple) else cell_text(label)


def _rows(columns: Sequence[pd.Series], count: int) -> Iterator[Sequence[str]]:
    for first in range(0, count, _ROWS_AT_ONCE):
        yield from zip(*(_cells(column.iloc[first : first + _ROWS_AT_ONCE]) for column in columns), strict=True)


def _cells(column: pd.Series) -> list[str]:
    return [
        "" if is_missing else NESTED if pd.api.types.is_list_like(value) else cell_text(value)
        for value, is_missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
