"""Cuts one record of sacct's into its fields.

Slurm escapes nothing, so a job's name or comment may hold the delimiter, or a line break. The other fields have known
forms, and those show where the free text ends.
"""

import csv
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from soroush_cs._config.files.lines import MOST_TITLE_LINES, Row, bare, lines_of
from soroush_cs._config.files.text import Text

from ..._inputs.table import MOST_LINE

_ONLY_SLURMS = {"alloctres", "reqtres", "elapsedraw", "jobidraw", "allocgres", "reqgres", "alloccpus"}
_WITH_JOB_ID = {"exitcode", "nodelist", "ncpus", "nnodes", "partition", "timelimit", "eligible"}
_FREE_TEXT = set(
    "jobname comment admincomment systemcomment constraints submitline workdir extra stdout stderr stdin container "  # noqa: SIM905
    "wckey licenses reason".split()
)
_LISTS = {"nodelist", "partition", "flags", "reservation", "reqreservation", "qos", "qosreq"}  # with commas
_STATES = (
    "boot_fail cancelled completed completing configuring deadline failed node_fail out_of_memory pending preempted "
    "requeued requeue_fed requeue_hold resizing resv_del_hold revoked running signaling special_exit stage_out stopped "
    "suspended timeout bf ca cd cf cg dl f nf oom pd pr r rq rs rv s to"
)
_MISSING = r"|unknown|none|n/?a|"
_TRES = r"billing|cpu|mem|node|energy|pages|vmem|(?:gres|license|bb|fs|ic)/[^=]+"
_FORMS = {
    name: re.compile(rf"\s*(?:{form})\s*", re.IGNORECASE | re.ASCII)
    for names, form in {
        "jobid jobidraw": r"\d+(?:[_+.][^\s|]*)?",
        "submit eligible start end": r"[\w ,./+-]{4,30}\d:\d\d[\w :.,+-]{0,20}|\d[\d.]{4,19}" + _MISSING,
        "elapsedraw alloccpus ncpus reqcpus nnodes allocnodes priority uid gid restarts": r"[\d.]*k?|invalid",
        "elapsed suspended timelimit timelimitraw": r"[\d:.-]*|invalid|unlimited|partition_limit",
        "alloctres reqtres": rf"(?:{_TRES})=\S*" + _MISSING,
        "state": rf"(?:{'|'.join(_STATES.split())})(?: by \d+)?|[a-z_ \d]{{4,}}\+",
        "exitcode derivedexitcode": r"\d+:\d+|",
    }.items()
    for name in names.split()
}
_WORD = re.compile(r"[^\n]*")
_RESOURCE = re.compile(rf"({_TRES})=|(gpu|mps|mic|\d{{7}}):")
_OPEN_RANGE = re.compile(r"[\w.-]*\[[\d,:%-]*")
_FEATURE = re.compile(r"[\w.&*()\[\]-]+")
_MOST_PIECES = 5000


@dataclass(frozen=True)
class Header(Row):
    """Its separator is empty if the columns have fixed widths."""

    ends: tuple[int, ...] = ()  # with fixed widths, where each column ends

    @property
    def has_free_text(self) -> bool:
        """Whether it has a field such as JobName or Comment, without which no record takes more than one line."""
        return not _FREE_TEXT.isdisjoint(map(bare, self.cells))


def header_at(number: int, line: str, below: str) -> Header | None:
    """The header that this line is, if it is one of sacct's."""
    words = re.findall(r"[A-Za-z]+", line[:MOST_LINE])
    names = set(map(str.lower, words))
    if not (names & _ONLY_SLURMS or ({"jobid", "state"} <= names and names & _WITH_JOB_ID)):
        return None
    if re.fullmatch(r"-+(?: -+)+ *", below):
        ends = tuple(dashes.end() for dashes in re.finditer("-+", below))
        cells = [line[start:end].strip() for start, end in zip((0, *ends), ends, strict=False)]
        return Header(number, "", cells, ends)
    between = re.findall(r"(?<=[A-Za-z])[^A-Za-z]+(?=[A-Za-z])", line)
    marks = [mark.replace('"', "").strip(" ") for mark in between]
    separator = max(filter(None, marks), key=marks[:200].count, default="")
    if not separator or re.search(r"\d\d:\d\d|sacct ", line):  # A record, or the command in a title.
        return None
    cells = [cell.strip().strip('"').strip() for cell in line.split(separator)]
    found = set(map(bare, cells))
    return Header(number, separator, cells) if found & (_ONLY_SLURMS | {"jobid"}) else None


def find_header(text: Text) -> Header | None:
    """The header among the first lines, if the text is sacct's."""
    lines = [line.rstrip("\n") for line in itertools.islice(lines_of(text), 4 * MOST_TITLE_LINES)]
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()][: MOST_TITLE_LINES + 2]
    for (number, line), (_, below) in itertools.pairwise([*filled, (0, "")]):
        if header := header_at(number, line, below):
            return header
    return None


class Layout(Protocol):
    """How the records under one header are cut."""

    ends_in_text: bool  # If so, a line that is no record may continue the last field of the one above.

    def cut(self, record: str) -> Sequence[str] | None:
        """The fields, or None if this is no whole record."""

    def may_begin(self, line: str) -> bool:
        """Whether a record that has a line break in it could begin so."""

    def surely_begins(self, line: str) -> bool:
        """Whether it is too much like the beginning of a record to be free text."""


class FixedWidth:
    """What sacct prints without -P. It pads by bytes, not by characters."""

    def __init__(self, header: Header) -> None:
        names = list(map(bare, header.cells))
        self._spans = list(zip((0, *header.ends), header.ends, strict=False))
        self._ids = [span for name, span in zip(names, self._spans, strict=True) if name.startswith("jobid")]
        self._least = (
            self._spans[-1][0] if names[-1] in _FORMS.keys() - {"alloctres", "reqtres"} else self._spans[-2][0]
        )
        self._starts_in_text, self.ends_in_text = names[0] in _FREE_TEXT, names[-1] in _FREE_TEXT

    def cut(self, record: str) -> Sequence[str] | None:
        data = record.encode(errors="replace")
        if len(data.rstrip()) > self._spans[-1][1] or len(data) <= self._least or not self._fit(data):
            return None
        return [data[start:end].decode(errors="replace") for start, end in self._spans]

    def may_begin(self, line: str) -> bool:
        data = line.encode(errors="replace")
        return self._starts_in_text or (len(data) > self._spans[0][1] and self._fit(data))

    def surely_begins(self, line: str) -> bool:
        return False

    def _fit(self, data: bytes) -> bool:
        """As far as the data go, there are gaps between the columns, and ids where they belong."""
        return not any(data[end : end + 1].strip() for _, end in self._spans) and all(
            _FORMS["jobid"].fullmatch(data[start:end].decode(errors="replace"))
            for start, end in self._ids
            if start < len(data) - 1
        )


class Delimited:
    """What sacct prints with -P or -p, and what a spreadsheet makes of that."""

    def __init__(self, header: Header) -> None:
        names = list(map(bare, header.cells))
        self._separator, self._cells = header.separator, len(names)
        while not names[-1]:
            names.pop()
        self._names = names
        is_free = [name in _FREE_TEXT or (name in _LISTS and self._separator == ",") for name in names]
        # Groups of neighbouring columns: fixed-form ones (ids, times) at even places, free text at odd ones.
        # An empty group is added at either end if need be, so that the first and the last are fixed-form.
        runs = [list(run) for _, run in itertools.groupby(range(len(names)), is_free.__getitem__)]
        none: list[list[int]] = [[]]
        self._runs = none * is_free[0] + runs + none * is_free[-1]
        self.ends_in_text = names[-1] in _FREE_TEXT
        # One line of a record with line breaks in its free text may happen to have as many pieces as a whole record.
        # Checking the form of a few columns near both ends tells the two apart.
        formed = [(at, _FORMS[name]) for at, name in enumerate(names) if name in _FORMS and _FREE_TEXT & set(names)]
        self._anchors = formed[:1] + [(at, form) for at, form in formed[1:-2] if names[at] == "jobid"] + formed[-2:]

    def cut(self, record: str) -> Sequence[str] | None:
        if '"' in record and len(self._separator) == 1 and (cells := self._unquoted(record)):
            return cells
        pieces = self._pieces(record)
        if "\n" not in record and self._is_whole(pieces):
            return pieces
        # The delimiters at the end may be those of -p, or a spreadsheet's, or those before empty fields.
        spare = len(pieces) - len(list(itertools.dropwhile(lambda piece: not piece.strip(), reversed(pieces))))
        for dropped in dict.fromkeys(
            (min(self._cells - len(self._names), spare), spare, max(len(pieces) - len(self._names), 0))
        ):
            if dropped <= spare and (cells := self._assigned(pieces[: len(pieces) - dropped])):
                return cells
        return None

    def may_begin(self, line: str) -> bool:
        pieces = self._pieces(line)[:-1]
        known = self._runs[0][: len(pieces)]
        return not self._runs[0] or (bool(pieces) and self._fit(known, pieces, 0))

    def surely_begins(self, line: str) -> bool:
        pieces = self._pieces(line)[:-1]
        has_form = any(self._names[at] in _FORMS and pieces[at].strip() for at in self._runs[0][: len(pieces)])
        return has_form and len(pieces) > 3 and bool(pieces[0].strip()) and self.may_begin(line)

    def _pieces(self, record: str) -> list[str]:
        pieces = record.split(self._separator)
        return _with_lists_whole(pieces) if self._separator == "," else pieces

    def _unquoted(self, record: str) -> Sequence[str] | None:
        try:
            cells = next(csv.reader([record], delimiter=self._separator, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        return cells if self._is_whole(cells) else None

    def _is_whole(self, cells: Sequence[str]) -> bool:
        is_as_wide = len(cells) == self._cells and not "".join(cells[len(self._names) :]).strip()
        return is_as_wide and all(form.fullmatch(cells[at]) for at, form in self._anchors)

    def _fit(self, columns: Sequence[int], pieces: Sequence[str], at: int) -> bool:
        return all(_FORMS.get(self._names[column], _WORD).fullmatch(pieces[at + k]) for k, column in enumerate(columns))

    def _fitting(self, run: Sequence[int], pieces: Sequence[str], shifts: range) -> list[int]:
        """An empty piece fits many a column, so the shifts that fill the most columns are taken."""
        formed = [at for at in run if self._names[at] in _FORMS]
        filled = {
            shift: sum(bool(pieces[at + shift].strip()) for at in formed)
            for shift in shifts
            if not run or self._fit(run, pieces, run[0] + shift)
        }
        most = max(filled.values(), default=0)
        return [shift for shift, count in filled.items() if count == most]

    def _assigned(self, pieces: list[str]) -> list[str] | None:
        """The fields, if the columns of known form fit the pieces in just one way that matters.

        Under JobID|JobName|Start|Comment|State, the record 7|a|b|2025-03-01T10:00|c|RUNNING has one piece to spare.
        JobID is first and State last, so they are shifted by 0 and 1. Start fits only if shifted by 1, so the name is
        a|b. Where the least and the most shifts that fit would give a column other values, the record is unreadable.
        """
        spare = len(pieces) - len(self._names)
        if not 0 <= spare <= _MOST_PIECES or (spare and len(self._runs) == 1):
            return None
        known = self._runs[::2]
        # For each run of known form, by how many pieces the free text before it may have pushed it on.
        choices = [range(spare + 1)] * len(known)
        choices[0], choices[-1] = range(1), range(spare, spare + 1)
        fitting = [self._fitting(run, pieces, shifts) for run, shifts in zip(known, choices, strict=True)]
        least, most = _in_order(fitting, min), _in_order(fitting[::-1], max)[::-1]
        if len(least) < len(known):
            return None
        for run, low, high in zip(known, least, most, strict=True):
            if any(self._names[at] in _FORMS and pieces[at + low] != pieces[at + high] for at in run):
                return None
        cells: list[str] = []
        for index, (run, shift) in enumerate(zip(known, most, strict=True)):  # If in doubt, earlier text is longer.
            if index:
                free = self._runs[2 * index - 1]
                cells += self._shared_out(free, pieces[free[0] + most[index - 1] : free[-1] + shift + 1])
            cells += [pieces[at + shift] for at in run]
        return cells

    def _shared_out(self, columns: Sequence[int], pieces: list[str]) -> list[str]:
        """Divide pieces among neighbouring fields of free text.

        Each gets one, but Constraints keeps a list of features such as a100|h100, and the last field gets the rest.
        """
        cells, at = [], 0
        for left, column in zip(range(len(columns) - 1, -1, -1), columns, strict=True):
            end, limit = at + 1, len(pieces) - left
            while (
                self._names[column] == "constraints"
                and end < limit
                and all(map(_FEATURE.fullmatch, pieces[end - 1 : end + 1]))
            ):
                end += 1
            end = end if left else limit
            cells.append(self._separator.join(pieces[at:end]))
            at = end
        return cells


def _in_order(fitting: Sequence[Sequence[int]], best: Callable[..., int]) -> list[int]:
    """One shift for each run: with `min` the smallest that never decrease, with `max` the largest that never rise."""
    chosen: list[int] = []
    for shifts in fitting:
        allowed = [shift for shift in shifts if not chosen or best(shift, chosen[-1]) == chosen[-1]]
        if not allowed:
            break
        chosen.append(best(allowed))
    return chosen


def _with_lists_whole(pieces: list[str]) -> list[str]:
    """With commas as the delimiter, put lists of resources and ranges such as 7_[1,3] together again.

    A resource that comes a second time begins the next field.
    """
    joined: list[str] = []
    seen: set[str] = set()
    for piece in pieces:
        resource = _RESOURCE.match(piece)
        key = resource and resource[0]
        is_open = bool(joined) and _OPEN_RANGE.fullmatch(joined[-1][:1000]) and piece[:1].isdigit()
        if is_open or (key and seen and key not in seen and all(key[-1] == other[-1] for other in seen)):
            joined[-1] += f",{piece}"
        else:
            joined.append(piece)
            seen = set()
        seen |= {key} if key else set()
    return joined
