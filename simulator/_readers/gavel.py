"""Gavel's .trace files, with 7 or 10 fields and no header."""

from collections.abc import Sequence

from .._inputs.table import Row, read_table
from .._inputs.text import Text
from .._workload.trace import Trace, trace_of

_PLACES = {
    7: {"job_type": 0, "total_steps": 4, "arrival_time": 5, "scale_factor": 6},
    10: {"job_type": 0, "total_steps": 5, "scale_factor": 6, "priority_weight": 7, "arrival_time": 9},
}


def read(text: Text, rows: Sequence[Row]) -> Trace:
    """Jobs are numbered from 0, as in Gavel."""
    # A line of one or two cells is a title. Anything longer is a job, even a broken one.
    wide = [row for row in rows if sum(map(bool, row.cells)) > 2 and not row.cells[0].startswith("#")]
    if not wide:
        raise text.error("is not a Gavel trace, which has 7 or 10 fields on a line, with tabs between them", 1)
    cuts = [row for row in wide if row.line == wide[0].line]
    first = next((row for row in cuts if _width(row) in _PLACES), cuts[0])
    if _width(first) not in _PLACES:
        raise text.error(f"has {len(first.cells)} fields, but a Gavel trace has 7 or 10", first.line)
    table = read_table(text, first, _PLACES[_width(first)], header=first.cells[0].lower() == "job_type")
    return trace_of(
        text.name,
        "Gavel",
        table,
        job_type=table["job_type"].cells,
        steps=table["total_steps"].numbers(positive=True),
        workers=table["scale_factor"].numbers(positive=True, whole=True),
        priority=table["priority_weight"].numbers(positive=True) if "priority_weight" in table else 1.0,
        arrival_s=table["arrival_time"].numbers(),
    )


def _width(row: Row) -> int:
    """The number of fields, less any empty ones that a spreadsheet added at the end."""
    return len(row.cells) if len(row.cells) in _PLACES else max(i + 1 for i, cell in enumerate(row.cells) if cell)
