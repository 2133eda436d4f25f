"""The output of Slurm's `sacct`: parsable with any delimiter, in fixed columns, or JSON."""

from soroush_cs._config.files.text import Text

from ..._workload.trace import Trace
from ..options import Options
from . import document, lines
from .document import is_json
from .fields import EXPORT, is_complete
from .jobs import jobs_of
from .layout import Header, find_header

__all__ = ["EXPORT", "find_header", "is_complete", "is_json", "read", "read_json"]


def read(text: Text, header: Header, options: Options) -> Trace:
    """The text forms."""
    return jobs_of(text, lines.records(text, header, options), options)


def read_json(text: Text, start: int, options: Options) -> Trace:
    """That of `sacct --json`."""
    return jobs_of(text, document.records(text, start, options), options)
