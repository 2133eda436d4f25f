"""One reader for each format of trace. All yield a `Trace`."""

from pathlib import Path

import pandas as pd

from soroush_cs import InputError
from soroush_cs._config.files import jsons
from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.sources import MIB
from soroush_cs._config.files.text import Text, read_text

from .._inputs.frame import text_of_frame
from .._inputs.table import first_rows
from .._workload.trace import Trace
from . import acme, alibaba, gavel, helios, philly, plain, sacct, swf
from .options import Options
from .rows import DETAILS
from .unknown import unrecognised

__all__ = ["Options", "read_trace"]

MOST_BYTES = 1024 * MIB


def read_trace(source: str | Path | pd.DataFrame, options: Options | None = None) -> Trace:
    """Read a trace, whatever its format."""
    options = options or Options()
    options.mapped()  # A fault in the flag is found before a long file is read.
    text = _text_of(source, options)
    if not text.content or text.content.isspace():
        raise text.error("is empty")
    start = jsons.start_of(text)
    if start is not None:
        return (sacct.read_json if sacct.is_json(text, start) else philly.read)(text, start, options)
    if swf.recognises(text):
        return swf.read(text, options)
    rows, slurms = list(first_rows(text)), sacct.find_header(text)
    if slurms and (sacct.is_complete(slurms, options) or not _is_plain(rows, slurms.line, options)):
        return sacct.read(text, slurms, options)
    # The public logs have fixed columns for work and times. If --columns maps one of those, read a plain table.
    is_public = set(options.mapped()) <= set(DETAILS)
    for row in rows:
        for reader in (*((alibaba, acme, helios) if is_public else ()), *(() if options.columns else (gavel,)), plain):
            if reader.recognises(row, options):
                return reader.read(text, row, options)
    raise unrecognised(text, rows, options)


def _text_of(source: str | Path | pd.DataFrame, options: Options) -> Text:
    if not isinstance(source, pd.DataFrame):
        return read_text(source, MOST_BYTES, options.encoding, options.sheet)
    if options.sheet is not None:
        raise InputError("--sheet does not apply to a DataFrame")
    return text_of_frame(source, MOST_BYTES, needs_header=bool(options.columns))


def _is_plain(rows: list[Row], line: int, options: Options) -> bool:
    """A table of the user's own may borrow some of Slurm's names."""
    return any(row.line == line and plain.recognises(row, options) for row in rows)
