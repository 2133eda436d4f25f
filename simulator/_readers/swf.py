"""The Standard Workload Format of the Parallel Workloads Archive. A processor counts as a GPU."""

import math
import re
from collections.abc import Iterator

import numpy as np

from soroush_cs._config.files.lines import lines_of
from soroush_cs._config.files.text import Text

from .._inputs.column import Column
from .._inputs.table import Table
from .._workload.trace import Trace
from .options import Options
from .rows import DETAILS
from .sieve import NEVER_RAN, NO_GPUS, Sieve, earliest

_FIELDS = 18
# The places of those that are read. Any may be -1, for unknown.
_PLACES = {"job number": 0, "submit time": 1, "wait time": 2, "run time": 3, "allocated processors": 4}
_PLACES |= {"requested processors": 7, "requested time": 8, "status": 10, "user": 11, "group": 12, "executable": 13}
_PLACES |= {"queue": 14, "partition": 15}
_TEXTS = {"job_id": "job number", "user": "user", "team": "group", "kind": "executable", "qos": "queue"}
_PIECE, _CANCELLED = (2, 3, 4), 5  # statuses. A job that ran in pieces has a row for each, and one for the whole
_NUMBER = re.compile(r"-?\d+(?:\.\d*)?", re.ASCII)


def _rows(text: Text) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines_of(text), 1):
        if cells := line.partition(";")[0].split():
            yield number, cells


def recognises(text: Text) -> bool:
    """Whether the first line that is no comment has the format's 18 numbers."""
    _, cells = next(_rows(text), (0, []))
    return len(cells) == _FIELDS and all(map(_NUMBER.fullmatch, cells))


def read(text: Text, options: Options) -> Trace:
    """A group is a team, and a queue a QOS."""
    for name, (theirs, _) in options.mapped().items():
        if theirs or name not in DETAILS:
            raise text.error("is in the Standard Workload Format, which has no header for --columns to name")
    rows = list(_rows(text))
    for number, cells in rows:
        if len(cells) != _FIELDS:
            raise text.error(f"has {len(cells)} fields, but the Standard Workload Format has {_FIELDS}", number)
    lines = np.array([number for number, _ in rows], np.int64)
    columns = {
        name: Column(
            text.name, name, ["" if cells[at] in ("-1", "-1.0", "-1.00") else cells[at] for _, cells in rows], lines
        )
        for name, at in _PLACES.items()
    }
    sieve = Sieve(text, Table(columns, lines, text.notes), options, may_have_totals=False)
    for name in ("submit time", "wait time", "run time", "requested time", "status"):
        sieve.keep(**{name: columns[name].numbers(default=math.nan)})
    granted, asked = (
        columns[f"{kind} processors"].numbers(whole=True, default=0) for kind in ("allocated", "requested")
    )
    sieve.keep(workers=np.where(granted > 0, granted, asked))
    numbers = np.array(columns["job number"].cells, object)
    is_piece = np.isin(sieve["status"], _PIECE)
    sieve.drop(is_piece & np.isin(numbers, list(set(numbers[~is_piece]))) if is_piece.any() else is_piece, "job steps")
    sieve.drop(np.isnan(sieve["run time"]) | ((sieve["status"] == _CANCELLED) & (sieve["run time"] == 0)), NEVER_RAN)
    sieve.drop(sieve["workers"] == 0, NO_GPUS)
    sieve.table["submit time"].refuse(np.isnan(sieve["submit time"]), "is needed for a job that ran")
    sieve.notes.append("The Standard Workload Format has no GPUs, so each processor counts as one.")

    origin = re.search(r"^\s*;\s*UnixStartTime:\s*(\d{1,11})\s*$", text.content[:100_000], re.MULTILINE | re.ASCII)
    arrival = sieve["submit time"] + (int(origin[1]) if origin else 0)
    start, limit = arrival + sieve["wait time"], sieve["requested time"]
    return sieve.trace(
        "Standard Workload Format",
        zero_s=earliest(arrival),
        dates="UTC" if origin else None,
        workers=sieve["workers"],
        arrival_s=arrival,
        start_s=start,
        end_s=start + sieve["run time"],
        duration_s=sieve["run time"],
        time_limit_s=np.where(limit > 0, limit, math.nan),
        partition=sieve.table["partition"].cells,
        **{ours: sieve.table[theirs].cells for ours, theirs in _TEXTS.items()},
    )
