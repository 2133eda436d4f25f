"""Reading long traces, made by repeating the samples with new ids and later dates."""

import datetime
import json
import re
import statistics
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from soroush_cs._config.content import content

from .measure import Row, process

# The process times itself, since starting Python takes longer than reading the shorter trace.
_READ = """
import sys, time
from simulator._readers import read_trace
began = time.perf_counter()
read_trace(sys.argv[1])
print(time.perf_counter() - began, file=open(sys.argv[2], "a"))
"""
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)([T ])(\d\d:\d\d:\d\d)")


def _copy(line: str, number: int) -> str:
    """So many minutes later, with the number before an id that begins the line."""

    def later(found: re.Match[str]) -> str:
        return (datetime.datetime.fromisoformat(found[0]) + datetime.timedelta(minutes=number)).isoformat(found[2])

    return re.sub(r"^(?=\d+[|,.])", str(number + 1), _DATE.sub(later, line))


def _repeat(name: str, path: Path, rows: int) -> None:
    lines = (content("traces") / name).read_text().splitlines()
    is_json = name.endswith(".json")
    head = [] if is_json or name.endswith(".trace") else [lines.pop(0)]
    lines = [line.rstrip(",") for line in lines[1:-1]] if is_json else lines
    copies = [_copy(lines[row % len(lines)], row // len(lines)) for row in range(rows)]
    path.write_text("[" + ",\n".join(copies) + "]" if is_json else "\n".join(head + copies))


def _sacct_json(path: Path, rows: int) -> None:
    """Only the keys that are read. Slurm's own output is some 20 times as long."""
    granted = [{"type": "cpu", "count": 8}, {"type": "gres", "name": "gpu", "count": 1}]
    jobs = [
        {
            "job_id": job + 1,
            "state": {"current": ["COMPLETED"]},
            "time": {"submission": at, "eligible": at, "start": at + 5, "end": at + 905, "elapsed": 900},
            "tres": {"allocated": granted, "requested": granted},
        }
        for job, at in enumerate(range(1_740_000_000, 1_740_000_000 + 7 * rows, 7))
    ]
    path.write_text(json.dumps({"jobs": jobs}))


def _as_table(method: str, path: Path, rows: int) -> None:
    _repeat("jobs.csv", path, rows)
    getattr(pd.read_csv(path), method)(path, index=False)


_SAMPLES = ("jobs.csv", "sacct.txt", "gavel.trace", "helios.csv", "acme.csv", "alibaba.csv", "philly.json")
_WRITERS: dict[str, Callable[[Path, int], None]] = {name: partial(_repeat, name) for name in _SAMPLES} | {
    "sacct.json": _sacct_json,
    "jobs.parquet": partial(_as_table, "to_parquet"),
    "jobs.xlsx": partial(_as_table, "to_excel"),
}


def _read(path: Path, repeats: int) -> tuple[float, float]:
    """The median seconds of reading, and the peak GB of the process."""
    with tempfile.TemporaryDirectory() as folder:
        times = Path(folder, "times")
        _, peak_gb = process("-c", _READ, str(path), str(times), repeats=repeats)
        return statistics.median(map(float, times.read_text().split())), peak_gb


def rows(yardstick: float) -> Iterator[Row]:
    """How time and memory grow, less the memory that a tiny trace takes."""
    _, start_gb = _read(content("traces") / "jobs.csv", 1)
    with tempfile.TemporaryDirectory() as folder:
        for name, write in _WRITERS.items():
            path, most, runs = Path(folder, name), 200_000 if name in ("jobs.xlsx", "sacct.json") else 1_000_000, []
            for count in (most // 10, most):
                write(path, count)
                runs.append(_read(path, 1 if count == most else 3))
            (small_s, small_gb), (large_s, large_gb) = runs
            time, memory = large_s / small_s, (large_gb - start_gb) / (small_gb - start_gb)
            measured = f"{time:.1f}× the time, {memory:.1f}× the memory ({large_s:.0f} s, {large_gb:.1f} GB)"
            what = f"Reading {most:,} rows against {most // 10:,}, like `{name}`"
            yield Row(what, measured, "linear", max(time, memory) <= 15)
