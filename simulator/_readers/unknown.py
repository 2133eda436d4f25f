"""Why a file is in no format that is read."""

import re
from collections.abc import Sequence

from soroush_cs import InputError
from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import listing

from . import gavel, plain, sacct
from .options import Options

_LIKE_SLURMS = re.compile(
    r"\bcpu=\d|\bbilling=\d|^\d+[| ].*\b(?:COMPLETED|RUNNING|FAILED|CANCELLED|TIMEOUT)\b|data_parser", re.M
)
_NUMBER = re.compile(r"[-+]?\d[\d.:T -]*")


def unrecognised(text: Text, rows: Sequence[Row], options: Options) -> InputError:
    """The likeliest cause, and any guess that may lie behind it, such as which sheet to read."""
    error = _likeliest(text, rows, options)
    return InputError(" ".join([f"{error}.", *text.notes])) if text.notes else error


def _likeliest(text: Text, rows: Sequence[Row], options: Options) -> InputError:
    """The likeliest cause, judged by the first rows."""
    for row in rows:
        if width := gavel.other_width(row):
            cause = f"is in Gavel's format, but with {width} fields, and only those with 7 or 10 are read"
            if width in (7, 10):
                cause = "is in Gavel's format, which has no header for --columns to name"
            return text.error(f"{cause}. With a header above it, it can be read as a plain CSV", row.line)
    headers = [row for row in rows if not any(map(_NUMBER.fullmatch, row.cells)) and plain.meanings(row, options)]
    if best := max(headers, key=lambda row: (len(plain.meanings(row, options)), -row.line), default=None):
        names = {meaning.name for _, meaning in plain.meanings(best, options)}
        lacking = "duration" if "workers" in names else "workers"
        given = options.mapped().get(lacking, ("", None))[0]
        cause = f"has no column {given!r}, which --columns gives" if given else f"no column gives the {lacking}"
        return text.error(f"{cause}; name one of {listing(best.cells)} with --columns {lacking}=NAME", best.line)
    if _LIKE_SLURMS.search(text.content[:20_000]):
        return text.error(f"looks like Slurm's, but has no header of sacct's. {sacct.EXPORT}", 1)
    if rows and any(map(_NUMBER.fullmatch, rows[0].cells)):
        return text.error("has no header. Put one above it that names the columns, such as workers and duration_s", 1)
    formats = "Gavel (7 or 10 fields), Philly, sacct, Helios, Acme, Alibaba v2023, SWF"
    own = "a CSV with columns for workers and duration, which --columns can name"
    return text.error(f"is in no known format: {formats}, or {own}", rows[0].line if rows else 1)
