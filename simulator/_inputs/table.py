"""Delimited text: finds the separator and the first row, and cuts out the wanted columns."""

import csv
import itertools
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from soroush_cs._config.files.lines import MOST_TITLE_LINES, SEPARATORS, Row, lines_of, title_note
from soroush_cs._config.files.text import Text
from soroush_cs._support.types import Flags, Ints

from .column import Column

_SPACE_AFTER_QUOTE = re.compile(r'(?<!")" +(?=[,;]|$)')
MOST_LINE = 1 << 17  # characters; the csv module's own limit for a cell


@dataclass(frozen=True)
class Table:
    """Columns by the reader's names for them."""

    columns: Mapping[str, Column]
    lines: Ints
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def where(self, keep: Flags) -> "Table":
        """Just these rows."""
        lines, flags = self.lines[keep], keep.tolist()
        columns = {
            name: replace(column, cells=list(itertools.compress(column.cells, flags)), lines=lines)
            for name, column in self.columns.items()
        }
        return Table(columns, lines, self.notes)


def first_rows(text: Text) -> Iterator[Row]:
    """Each of the first lines that hold something, cut at each separator that it has."""
    filled = ((n, line) for n, line in enumerate(itertools.islice(lines_of(text), 10_000), 1) if line.strip())
    for number, line in itertools.islice(filled, MOST_TITLE_LINES + 1):
        if len(line) > MOST_LINE:
            raise text.error(f"is longer than {MOST_LINE:,} characters, the limit", number)
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            if separator in line:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                yield Row(number, separator, [cell.strip() for cell in cells])


def read_table(text: Text, first: Row, places: Mapping[str, int], *, header: bool) -> Table:
    """Cut out the columns at `places`, from the row `first` on.

    Empty rows, comments and repeats of the header hold no job and are passed over.
    """
    width = max(index + 1 for index, cell in enumerate(first.cells) if cell or index in places.values())
    pick = operator.itemgetter(*places.values(), 0)
    picked, numbers = [], []
    for number, cells in _rows(text, first, header):
        if len(cells) != width and (len(cells) < width or "".join(cells[max(width, len(first.cells)) :]).strip()):
            raise text.error(f"has {len(cells)} fields, but line {first.line} has {width}", number)
        picked.append(pick(cells))
        numbers.append(number)

    lines = np.array(numbers, np.int64)
    columns = {
        name: Column(
            text.name,
            first.cells[place] if header else name,
            [row[index].strip() for row in picked],
            lines,
            comma_locale=first.separator == ";",
        )
        for index, (name, place) in enumerate(places.items())
    }
    if not header:  # Nothing marks the first job, so a broken one must not pass for a title.
        for number, line in enumerate(itertools.islice(lines_of(text), first.line - 1), 1):
            if sum(bool(cell.strip()) for cell in line.split(first.separator)) > 2 and not line.startswith("#"):
                raise text.error(f"is neither a title nor a row like line {first.line}", number)
    return Table(columns, lines, text.notes + title_note(text, first.line))


def _rows(text: Text, first: Row, header: bool) -> Iterator[tuple[int, list[str]]]:
    skipped = first.line - (not header)
    lines = itertools.islice(lines_of(text), skipped, None)
    # Programs that write tabs or bars do not quote, so a stray quote there must not swallow later rows.
    rows = _by_line(lines, first) if first.separator in "\t|" else _quoted(text, lines, first, skipped)
    for number, cells in rows:
        lead = cells[0].strip() if cells else ""
        if not lead and not "".join(cells).strip():
            continue
        if lead.startswith(("#", "```")) and sum(map(bool, cells)) == 1:
            continue
        if header and lead == first.cells[0] and [cell.strip() for cell in cells] == first.cells:
            continue
        yield number + skipped, cells


def _by_line(lines: Iterator[str], first: Row) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        cells: Sequence[str] = ()
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=first.separator, strict=True))
            except csv.Error:
                cells = ()
        yield number, list(cells) or line.rstrip("\n").split(first.separator)


def _quoted(text: Text, lines: Iterator[str], first: Row, skipped: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        (_SPACE_AFTER_QUOTE.sub('"', line) if '" ' in line else line for line in lines),
        delimiter=first.separator,
        skipinitialspace=True,
        strict=True,
    )
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise text.error(f"a quote is misplaced or never closed ({error})", number + skipped) from None
