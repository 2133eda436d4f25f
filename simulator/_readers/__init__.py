"""One reader for each format of trace. All yield a `Trace`."""

from pathlib import Path

from .._inputs.table import first_rows
from .._inputs.text import MIB, read_text
from .._workload.trace import Trace
from . import gavel

MOST_BYTES = 1024 * MIB


def read_trace(path: str | Path) -> Trace:
    """Read a trace, whatever its format."""
    text = read_text(path, MOST_BYTES)
    if not text.content.strip():
        raise text.error("is empty")
    return gavel.read(text, list(first_rows(text)))
