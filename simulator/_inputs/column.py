"""One field of every row, and the numbers in it as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.files.place import located
from soroush_cs._support.checks import show
from soroush_cs._support.types import Flags, Floats, Ints

MISSING = frozenset({"", "none", "unknown", "null", "nan", "n/a", "na", "nat", "-"})
LARGEST = 1e18
MOST_NAMED = 5  # rows of one kind that a message names

_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ \xa0\u202f'\u2019]\d{3})+(?:[.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    ".": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}


@dataclass(frozen=True)
class Column:
    """The cells of one field, trimmed, and the line of each."""

    file: str
    field: str
    cells: Sequence[str]
    lines: Ints
    comma_locale: bool = False  # the file may come from where 1.234 is a thousand and more
    # If this is given, a row that breaks a rule is entered here by its place, and reading goes on.
    faults: dict[int, InputError | None] | None = None

    def refuse(self, bad: Flags, rule: str) -> None:
        """Raise for the first row that is `bad`, or enter them all in `faults`. Only the first few there say why."""
        if self.faults is None:
            self._refuse_file(bad, rule)
            return
        for count, row in enumerate(np.flatnonzero(bad).tolist()):
            self.faults.setdefault(row, self.error(row, rule) if count < MOST_NAMED else None)

    def _refuse_file(self, bad: Flags, rule: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), rule)

    def holding(self, cells: Sequence[str]) -> "Column":
        """The same column with other cells."""
        return replace(self, cells=cells)

    def error(self, row: int, rule: str) -> InputError:
        """An error that shows the cell and the rule that it breaks."""
        found = show(self.cells[row]) if self.cells[row] else "an empty cell"
        return located(self.file, f"{rule}; found {found}", int(self.lines[row]), self.field)

    def missing(self) -> Flags:
        """Which cells hold no value."""
        return np.array([len(cell) < 8 and cell.lower() in MISSING for cell in self.cells], bool)

    def names(self) -> Sequence[str]:
        """The cells, none of which may be empty."""
        self.refuse(np.array([not cell for cell in self.cells], bool), "must be a name")
        return self.cells

    def numbers(self, *, positive: bool = False, whole: bool = False, default: float | None = None) -> Floats:
        """Numbers that are not negative, or are above zero. A cell may be empty if there is a `default`."""
        values = self.floats(counts=whole)
        with np.errstate(invalid="ignore"):
            good = (values > 0 if positive else values >= 0) & (values % 1 == 0 if whole else values < np.inf)
        absent = self.missing() if default is not None and not good.all() else np.zeros(len(values), bool)
        kind = "a whole number" if whole else "a number"
        self.refuse(~good & ~absent, f"must be {kind} {'above' if positive else 'of at least'} 0")
        self.refuse(values > LARGEST, f"must be at most {LARGEST:g}")
        return np.where(absent, math.nan if default is None else default, values)

    def floats(self, *, counts: bool = False) -> Floats:
        """The value of each cell, or NaN where it is no number."""
        doubtful = self.comma_locale or self._points_may_group(counts)
        if not doubtful:
            try:
                return np.array([float(cell) if cell else math.nan for cell in self.cells], np.float64)
            except ValueError:
                pass
        bare = {cell: re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell for cell in set(self.cells)}
        mark = self._decimal_mark(bare, doubtful)
        values = {cell: _value(text.replace("\u2212", "-"), mark) for cell, text in bare.items()}
        return np.array([values[cell] for cell in self.cells], np.float64)

    def _points_may_group(self, counts: bool) -> bool:
        """Whether points may separate thousands, as in a count of 40.000, or in 1.500 beside a plain 900."""
        if not all(_EITHER.fullmatch(cell) for cell in self.cells if "." in cell):
            return False
        dotted = [cell for cell in self.cells if "." in cell]
        mixed = len(dotted) < len(self.cells) and any(cell.endswith("0") for cell in dotted)
        return bool(dotted) and (counts or mixed)

    def _decimal_mark(self, bare: dict[str, str], doubtful: bool) -> str:
        """The mark that the column's own values show. 1,234 alone shows none."""
        marked = [text for text in bare.values() if "," in text or "." in text]
        shown = {
            mark
            for mark, other in (".,", ",.")
            if any(_FORMS[mark].fullmatch(text) and not _FORMS[other].fullmatch(text) for text in marked)
        }
        if len(shown) == 1:
            return shown.pop()
        if shown:
            self._refuse_file(
                np.array([not _FORMS["."].fullmatch(bare[cell]) and "," in cell for cell in self.cells]),
                "mixes decimal commas and decimal points",
            )
        unclear = {text for text in marked if _EITHER.fullmatch(text) and ("," in text or doubtful)}
        self._refuse_file(
            np.array([bare[cell] in unclear for cell in self.cells], bool),
            "could have a decimal mark or a thousands separator; write it with no separator or a fourth decimal",
        )
        return "."


def _value(text: str, mark: str) -> float:
    if not _FORMS[mark].fullmatch(text):
        return math.nan
    try:
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return math.nan
