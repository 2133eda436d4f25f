"""Which of sacct's fields are read, and their cells, gathered from the records of any form of its output."""

import itertools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.files.lines import Row, bare
from soroush_cs._config.files.text import Text
from soroush_cs._config.tres import SACCT_FIELDS
from soroush_cs._support.types import Flags

from ..._inputs.column import MOST_NAMED, Column
from ..._inputs.table import Table
from ..options import Options
from ..rows import DETAILS, has, mapped_places

COMMAND = f"SLURM_TIME_FORMAT=standard sacct -a -X -D -P -S 2025-03-01 -E now -o {SACCT_FIELDS}"
EXPORT = f"Export the log with: {COMMAND}"

# By our name, sacct's. Of several that a file has, the first is read.
_FIELDS = {
    "id": ("JobID", "JobIDRaw"),
    "user": ("User",),
    "team": ("Account",),
    "cluster": ("Cluster",),
    "arrival": ("Submit",),
    "eligible": ("Eligible",),
    "start": ("Start",),
    "end": ("End",),
    "duration": ("ElapsedRaw", "Elapsed"),
    "suspended": ("Suspended",),
    "limit": ("TimelimitRaw", "Timelimit"),
    "state": ("State",),
    "granted": ("AllocTRES",),
    "requested": ("ReqTRES",),
    "granted_gres": ("AllocGRES",),
    "requested_gres": ("ReqGRES",),
    "cpus": ("AllocCPUS", "NCPUS"),
    "nodes": ("NNodes", "AllocNodes"),
    "constraint": ("Constraints",),
    "partition": ("Partition",),
    "qos": ("QOS",),
    "node_list": ("NodeList",),
}
_WITH_GPUS = ("granted", "requested", "granted_gres", "requested_gres", "workers")


def _present(header: Row, options: Options) -> set[str]:
    mapped = options.mapped()
    own = {name for name, theirs in _FIELDS.items() if name not in mapped and any(has(header, one) for one in theirs)}
    return own | {name for name, (theirs, _) in mapped.items() if theirs}


def _lacking(header: Row, options: Options) -> str | None:
    names = _present(header, options)
    needs = {"JobID": "id" in names, "AllocTRES": bool(names & {*_WITH_GPUS})}
    if not options.present:
        needs |= {"Submit": bool(names & {"arrival", "eligible", "start"})}
        needs |= {"ElapsedRaw": "duration" in names or {"start", "end"} <= names}
    return ", ".join(name for name, is_met in needs.items() if not is_met) or None


def is_complete(header: Row, options: Options) -> bool:
    """Whether the header has all that is needed."""
    return _lacking(header, options) is None


class Records:
    """Cells by our name for their field. Exports that were joined may each have other fields."""

    def __init__(self, text: Text, options: Options) -> None:
        self._text, self._options = text, options
        self._fields: dict[str, str] = {}  # the file's name for each of ours
        self._cells: dict[str, list[str]] = {}
        self._places: dict[str, int] = {}
        self._pick: Callable[[Sequence[str]], tuple[str, ...]] = tuple
        self._picked: list[tuple[str, ...]] = []
        self._lines: list[int] = []
        self._exports: list[tuple[int, set[str]]] = []  # each one's first record, and its fields
        self.notes = list(text.notes)
        self.unreadable: list[InputError | None] = []  # records that have no cells. Only the first few say why.
        self.faults: dict[int, InputError | None] = {}  # those with a bad cell, by their places in the table
        self.continued: list[int] = []  # the lines that are the rest of a last field
        self.is_fixed_width = False

    def begin(self, header: Row) -> None:
        """The records that follow have these fields."""
        self._flush()
        text, mapped = self._text, self._options.mapped()
        if lacking := _lacking(header, self._options):
            raise text.error(f"is sacct's, but has no column {lacking}. {EXPORT}", header.line)
        if "steps" in mapped and mapped["steps"][0]:
            raise text.error("is sacct's, whose jobs have a time and no steps; take steps out of --columns")
        self._places, fields = {}, list(map(bare, header.cells))
        for name, theirs in _FIELDS.items():  # A field that was asked for twice is the same twice.
            is_replaced = name in mapped or (name == "eligible" and "arrival" in mapped)
            found = [fields.index(bare(one)) for one in theirs if bare(one) in fields]
            if found and (not is_replaced or name == "user"):
                self._places[name] = found[0]
        if "kind" not in mapped and has(header, "JobName"):
            self._places["mapped kind"] = fields.index("jobname")
        for name, place in mapped_places(text, header, self._options).items():
            self._places[f"mapped {name}" if name in DETAILS else name] = place
        self._exports.append((len(self._lines), set(self._places)))
        self._pick = operator.itemgetter(*self._places.values(), 0)
        for name, place in self._places.items():
            self._fields.setdefault(name, header.cells[place])
            self._cells.setdefault(name, [""] * len(self._lines))

    def add(self, line: int, cells: Sequence[str]) -> None:
        """One record."""
        self._lines.append(line)
        self._picked.append(self._pick(cells))
        if len(self._picked) == 10_000:
            self._flush()

    def add_unreadable(self, line: int, cause: str) -> None:
        """One that cannot be cut into cells."""
        self.unreadable.append(self._text.error(cause, line) if len(self.unreadable) < MOST_NAMED else None)

    def _flush(self) -> None:
        """Equal cells become one object, since most of a log's repeat."""
        columns = dict(zip(self._places, zip(*self._picked, strict=True), strict=False))
        for name, cells in self._cells.items():
            trimmed = {cell: cell.strip() for cell in set(columns.get(name, ()))}
            cells += map(trimmed.__getitem__, columns[name]) if name in columns else [""] * len(self._picked)
        self._picked = []

    def having(self, *names: str) -> Flags:
        """By record: whether its export has any of these fields."""
        having = np.zeros(len(self._lines), bool)
        for (first, fields), (end, _) in itertools.pairwise([*self._exports, (len(having), set())]):
            having[first:end] = not fields.isdisjoint(names)
        return having

    def table(self) -> Table:
        """A cell that breaks a rule enters its row in `faults`."""
        self._flush()
        lines = np.array(self._lines, np.int64)
        columns = {
            name: Column(self._text.name, self._fields[name], cells, lines, faults=self.faults)
            for name, cells in self._cells.items()
        }
        return Table(columns, lines, tuple(self.notes))
