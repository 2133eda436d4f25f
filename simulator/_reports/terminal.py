"""What the terminal shows. Results go to standard output; progress and warnings to standard error."""

import contextlib
import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._quiet import is_quiet
from .._workload.workload import Workload
from . import overview
from .results import Summary, described
from .words import far_from_log, printable

_MOST_NAMED = 5


def say(text: str = "") -> None:
    """Print one line of a result, in whatever encoding the output has."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def warn(text: str) -> None:
    """Print one line on standard error."""
    if not is_quiet():
        print(printable(text), file=sys.stderr)


def as_json(document: Any) -> str:
    """Strict JSON, in ASCII."""
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def say_text(text: str) -> None:
    """Print a sentence, broken between words to fit the terminal."""
    for line in textwrap.wrap(printable(text), _width(), break_long_words=False, break_on_hyphens=False) or [""]:
        say(line)


def say_table(rows: Sequence[Sequence[str]], align: str, header: bool = True) -> None:
    """Print columns that fit the terminal, each aligned by its character in `align`: < or >."""
    from .columns import lines

    for line in lines([[printable(cell) for cell in row] for row in rows], align, _width(), header):
        say(line)


def _width() -> int:
    """The terminal's width. Without a terminal it is 80, unless COLUMNS says otherwise."""
    return max(shutil.get_terminal_size().columns, 40)


def say_if_more(rows: int) -> None:
    """Say how many rows were left out of the table above, if any."""
    if rows > 0:
        say(f"  ... and {rows:,} more; --json and --out give them all")


def warn_of_assumptions(workload: Workload) -> None:
    """Say what was read and what was assumed, and name the jobs that can never run."""
    summary = described(workload)
    for label, text in overview.rows(summary) if summary["format"] != "generated" else ():
        warn(f"{label:<10}{text}")
    for note in workload.notes:
        warn(f"note: {note}")
    for warning in workload.warnings:
        warn(f"warning: {warning}")
    skipped = summary["skipped_jobs"]
    for job in skipped[:_MOST_NAMED]:
        warn(f"warning: job {job['job_id']} is skipped: {job['reason']}")
    if len(skipped) > _MOST_NAMED:
        warn(f"warning: {len(skipped) - _MOST_NAMED:,} more are skipped; --json and --out name them all")


def warn_if_far_from_log(run: Summary) -> None:
    """Warn if a replay of Slurm is far from what the log recorded, and list the likely causes."""
    if text := far_from_log(run):
        warn(f"warning: {text}")
        for cause in run["against_log"]["likely_causes"]:
            warn(f"  - {cause}")


@contextlib.contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[..., None]]:
    """Yield a function that takes how much is done, a remark and any new total. It draws a bar only on a terminal."""
    if is_quiet() or not sys.stderr.isatty():
        yield lambda done, remark, total=None: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    count = TextColumn("{task.completed:,}/{task.total:,} " + unit)
    columns = (BarColumn(), count, TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, remark, total=None: bar.update(
            task, total=total, completed=done, description=printable(remark)
        )
