"""Leaves out the rows that are no jobs, counts each under its reason, and makes a trace of the rest."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soroush_cs._config.files.lines import bare
from soroush_cs._config.files.text import Text
from soroush_cs._support.types import Flags, Floats
from soroush_cs._support.words import counted

from .._inputs.table import Table
from .._workload.trace import Trace, job_table
from .options import Options
from .rows import DETAILS, details

NO_GPUS, NEVER_RAN = "no GPUs", "never ran"
_FILLED_BY = {"gpu_type": ("logged_on", "asked_for"), "time_limit": ("time_limit_s",)}  # where the names differ


class Sieve:
    """A table, and the values that a reader has worked out for its rows. Both shrink as rows are left out."""

    def __init__(self, text: Text, table: Table, options: Options, may_have_totals: bool = True) -> None:
        self._text, self.table, self._options = text, table, options
        self._values: dict[str, NDArray[Any]] = {}
        self.notes = list(table.notes)
        self.left_out: collections.Counter[str] = collections.Counter()
        self.left_out_gpu_hours: dict[str, float] = {}
        self.advice: dict[str, str] = {}  # by reason, for when no job is left
        if may_have_totals:
            self.drop_totals()

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._values[name]

    def keep(self, **values: NDArray[Any]) -> None:
        """Hold a value for each row."""
        self._values |= values

    def drop(self, rows: Flags, reason: str, gpu_hours: Floats | float = 0.0) -> None:
        """Leave these rows out. `gpu_hours` is the work that is lost with each row; NaN if that is unknown."""
        if rows.any():
            self.count(int(rows.sum()), reason, float(np.broadcast_to(gpu_hours, len(rows))[rows].sum()))
            self.table = self.table.where(~rows)
            self._values = {name: values[~rows] for name, values in self._values.items()}

    def drop_totals(self) -> None:
        """Leave out the last row if a spreadsheet has labelled it as a sum."""
        rows, columns = len(self.table.lines), self.table.columns.values()
        if rows and any(bare(column.cells[-1]) in ("total", "totals", "grandtotal") for column in columns):
            self.drop(np.arange(rows) == rows - 1, "totals")

    def count(self, rows: int, reason: str, gpu_hours: float = math.nan) -> None:
        """Count rows that are not in the table."""
        if rows:
            self.left_out[reason] += rows
            self.left_out_gpu_hours[reason] = self.left_out_gpu_hours.get(reason, 0.0) + gpu_hours

    def note(self, rows: Flags, what: str) -> None:
        """Tell the user what was done with these jobs, if there are any."""
        if rows.any():
            self.notes.append(f"{counted(rows.sum(), 'job')} {what}")

    def keep_current(self, has_ended: Flags) -> bool:
        """If only the jobs of this moment are wanted and there are any, leave the others out, and return True."""
        if not self._options.present:
            return False
        if has_ended.all():
            self.notes.append(f"No job in {self._text.name} runs or waits now, so all that ran are taken together.")
            return False
        self.drop(has_ended, "ended")
        return True

    def run_times(self, start: Floats, end: Floats, latest: float, end_column: str) -> Floats:
        """End less start. A job with no end ran until `latest`, the last time in the log."""
        self.table[end_column].refuse(end < start, "must not be before the start")
        self.still_running(np.isnan(end))
        return np.where(np.isnan(end), latest, end) - start

    def still_running(self, rows: Flags) -> None:
        """Note the jobs that had not ended."""
        self.note(rows, "had not ended, and got the time so far.")

    def trace(self, format: str, zero_s: float = 0.0, dates: str | None = None, **columns: Any) -> Trace:
        """The trace of the rows that remain, with arrivals, starts and ends counted from `zero_s`.

        `dates` is "local" or "UTC" if those are seconds since 1970.
        """
        lines, mapped = self.table.lines, self._options.mapped()
        if not len(lines):
            raise self._text.error(self._why_empty())
        for name in {"arrival_s", "start_s", "end_s"} & set(columns):
            columns[name] = np.round(columns[name] - zero_s, 6)
        given = {name: self.table[f"mapped {name}"] for name in DETAILS if f"mapped {name}" in self.table}
        columns |= details(given, {name: unit for name, (_, unit) in mapped.items()}, self.notes)
        for name in (name for name in DETAILS if name in mapped and not mapped[name][0]):
            for ignored in _FILLED_BY.get(name, (name,)):
                columns.pop(ignored, None)
        return Trace(
            self._text.name,
            format,
            job_table(len(lines), line=lines, **columns),
            dict(self.left_out),
            tuple(self.notes),
            left_out_gpu_hours=self.left_out_gpu_hours,
            origin_s=zero_s if dates else None,
            is_utc=dates == "UTC",
        )

    def _why_empty(self) -> str:
        reasons = "".join(f"; {reason}: {count:,}" for reason, count in self.left_out.items())
        advice = "".join(f". {self.advice[reason]}" for reason in self.left_out if reason in self.advice)
        return f"holds no GPU job that {'runs or waits' if self._options.present else 'ran'}{reasons}{advice}"


def earliest(times: Floats) -> float:
    """Time 0 of a log."""
    return float(times.min(initial=np.inf))
