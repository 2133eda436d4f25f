"""Goes through the lines of sacct's text, and puts together the records that take more than one."""

import itertools
import re
from collections.abc import Sequence

from soroush_cs._config.files.lines import lines_of, title_note
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import show
from soroush_cs._support.words import counted

from ..options import Options
from .fields import Records
from .layout import Delimited, FixedWidth, Header, Layout, header_at

_HEADER_WORDS = re.compile(r"jobid|alloctres", re.IGNORECASE)
_HOLDS_NO_JOB = re.compile(r'[\s,;|"-]*|\s*(?:#|```)[^|]*')
_MOST_LINES, _MOST_TRIES = 10_000, 200  # of one record


def records(text: Text, header: Header, options: Options) -> Records:
    """A line that belongs to no record is entered as unreadable, and reading goes on."""
    found = Records(text, options)
    found.notes += title_note(text, header.line)
    reader = _Reader(found, header)
    lines = itertools.islice(lines_of(text), header.line, None)
    for number, (line, below) in enumerate(itertools.pairwise(itertools.chain(lines, [""])), header.line + 1):
        line = line.rstrip("\n")
        if (
            not line[:1].isdigit()
            and _HEADER_WORDS.search(line)
            and (new := header_at(number, line, below.rstrip("\n")))
        ):
            reader.give_up()
            reader = _Reader(found, new)
        else:
            reader.take(number, line)
    reader.give_up()
    if found.continued:
        found.notes.append(
            f"{text.name}: {counted(len(found.continued), 'line')}, from line {found.continued[0]} on, "
            "counted as more of the free text that ends the row above."
        )
    return found


class _Reader:
    """For the lines under one header."""

    def __init__(self, found: Records, header: Header) -> None:
        found.begin(header)
        found.is_fixed_width |= not header.separator
        self._found, self._header, self._has_free_text = found, header, header.has_free_text
        self._layout: Layout = Delimited(header) if header.separator else FixedWidth(header)
        self._begun: list[str] = []  # the lines so far of a record that is not yet whole
        self._begun_at = self._tries = 0
        self._may_go_on = False  # The last record may have more lines, since it ends in free text.

    def take(self, number: int, line: str) -> None:
        layout = self._layout
        if not line[:1].isdigit() and not self._begun and _HOLDS_NO_JOB.fullmatch(line):
            return
        cells = layout.cut(line)
        if cells is not None and (not self._begun or layout.may_begin(line)):
            self.give_up()
            self._add(number, cells)
            return
        if not self._has_free_text:
            self._unreadable(number, line)
            return
        if self._begun and self._goes_on_with(line):
            return
        if self._begun and not layout.surely_begins(line):
            self._begun.append(line)
        elif layout.may_begin(line):
            self.give_up()
            self._begun, self._begun_at, self._tries = [line], number, 0
        elif self._may_go_on and not self._is_long_enough(line):
            self._found.continued.append(number)
        else:
            self._unreadable(number, line)

    def _goes_on_with(self, line: str) -> bool:
        """Whether the line makes the record whole that was begun."""
        if self._header.separator not in line:
            return False
        self._tries += 1
        if self._tries > _MOST_TRIES or len(self._begun) > _MOST_LINES:
            self.give_up()
        elif cells := self._layout.cut("\n".join([*self._begun, line])):
            self._begun = []
            self._add(self._begun_at, cells)
            return True
        return False

    def _add(self, number: int, cells: Sequence[str]) -> None:
        self._found.add(number, cells)
        self._may_go_on = self._layout.ends_in_text

    def give_up(self) -> None:
        """The record that was begun will not become whole."""
        if self._begun:
            for later, line in enumerate(self._begun):
                if not later or self._is_long_enough(line) or self._layout.may_begin(line):
                    self._unreadable(self._begun_at + later, line)
            self._begun, self._may_go_on = [], False

    def _is_long_enough(self, line: str) -> bool:
        """To be a record of its own."""
        return bool(self._header.separator) and line.count(self._header.separator) >= len(self._header.cells) - 1

    def _unreadable(self, number: int, line: str) -> None:
        cause = f"does not fit the columns of line {self._header.line}; found {show(line)}"
        self._found.add_unreadable(number, cause)
