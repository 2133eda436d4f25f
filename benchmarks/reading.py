"""Reading traces of 100,000 and 1,000,000 rows, made by repeating the samples."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from simulator._content import content

from .measure import Row, process

_READ = "import sys; from simulator._readers import read_trace; read_trace(sys.argv[1])"


def _repeated(name: str, rows: int) -> str:
    lines = (content("traces") / name).read_text().splitlines()
    if name.endswith(".json"):
        jobs = [line.rstrip(",") for line in lines[1:-1]]
        return "[" + ",\n".join(jobs[row % len(jobs)] for row in range(rows)) + "]"
    head = [] if name.endswith(".trace") else [lines.pop(0)]
    return "\n".join(head + [lines[row % len(lines)] for row in range(rows)])


def rows(yardstick: float) -> Iterator[Row]:
    """How the time grows, less that of starting Python."""
    start_s, _ = process("-c", _READ, str(content("traces") / "jobs.csv"))
    with tempfile.TemporaryDirectory() as folder:
        for name in ("jobs.csv", "sacct.txt", "gavel.trace", "helios.csv", "alibaba.csv", "philly.json"):
            runs = []
            for count in (100_000, 1_000_000):
                Path(folder, name).write_text(_repeated(name, count))
                runs.append(process("-c", _READ, str(Path(folder, name)), repeats=1))
            (small, _), (large, gb) = runs
            growth = (large - start_s) / (small - start_s)
            measured = f"{growth:.1f}× ({large - start_s:.0f} s, {gb:.1f} GB)"
            yield Row(f"Reading 10⁶ rows against 10⁵, like `{name}`", measured, "linear", growth <= 15)
