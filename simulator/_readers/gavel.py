"""Gavel's .trace files, with 7 or 10 fields and no header."""

from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.text import Text

from .._inputs.table import read_table
from .._workload.trace import Trace
from .options import Options
from .rows import has
from .sieve import Sieve

_PLACES = {
    7: {"job_type": 0, "total_steps": 4, "arrival_time": 5, "scale_factor": 6},
    10: {"job_type": 0, "total_steps": 5, "scale_factor": 6, "priority_weight": 7, "arrival_time": 9},
}


def recognises(row: Row, options: Options) -> bool:
    """A row of the right width, whose field for `needs_data_dir` is 0 or 1, or else a header that was added."""
    places = _PLACES.get(_width(row))
    flag = row.cells[places["total_steps"] - 1].lower() if places else ""
    return flag in ("0", "1", "0.0", "1.0", "true", "false") or (bool(places) and has(row, "needs_data_dir"))


def read(text: Text, first: Row, options: Options) -> Trace:
    """Jobs are numbered from 0, as in Gavel."""
    has_header = has(first, "needs_data_dir")
    sieve = Sieve(text, read_table(text, first, _PLACES[_width(first)], header=has_header), options)
    table = sieve.table
    return sieve.trace(
        "Gavel",
        job_type=table["job_type"].names(),
        kind=table["job_type"].names(),
        steps=table["total_steps"].numbers(positive=True),
        workers=table["scale_factor"].numbers(positive=True, whole=True),
        priority=table["priority_weight"].numbers(positive=True) if "priority_weight" in table else 1.0,
        arrival_s=table["arrival_time"].numbers(),
    )


def other_width(row: Row) -> int | None:
    """The number of fields of a row that is like Gavel's, with a command, a flag for the steps and a 0 or 1."""
    for at in (2, 3):
        flag, needs_data, steps = [*row.cells[at : at + 3], "", "", ""][:3]
        if flag.startswith("-") and needs_data in ("0", "1") and steps.isdigit():
            return _width(row)
    return None


def _width(row: Row) -> int:
    """The number of fields, less any empty ones that a spreadsheet added at the end."""
    filled = max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)
    return filled if filled in _PLACES else len(row.cells)
