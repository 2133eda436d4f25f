"""`exact` on up to a million distinct jobs."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import soroush_cs as sc

from .measure import Row, job_arrays, median_s, process

_SOLVE = "import sys, numpy, soroush_cs as sc; sc.allocate(sc.gpu_problem(*numpy.load(sys.argv[1]).values()))"


def _measure(jobs: int) -> tuple[float, float]:
    """Seconds for a solve, and the peak GB of a process that loads the arrays and solves once."""
    arrays = job_arrays(jobs, 0, True)
    seconds = median_s(lambda: sc.allocate(sc.gpu_problem(*arrays), "exact"), 7)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "jobs.npz"), *arrays)
        return seconds, process("-c", _SOLVE, str(Path(folder, "jobs.npz")), repeats=1)[1]


def rows(yardstick: float) -> Iterator[Row]:
    """Time and memory, and how they grow."""
    (small_s, small_gb), (medium_s, medium_gb), (large_s, large_gb) = map(_measure, (10_000, 100_000, 1_000_000))
    measured = f"{large_s / yardstick:.1f} yardsticks ({large_s:.2f} s), {large_gb:.2f} GB"
    yield Row(
        "`exact`, 1,000,000 distinct jobs", measured, "5 yardsticks, 1 GB", large_s <= 5 * yardstick and large_gb <= 1
    )
    growth = (medium_s / small_s, large_s / medium_s)
    yield Row("Time, from 10⁴ to 10⁵ and to 10⁶ jobs", "{:.1f}× and {:.1f}×".format(*growth), "15×", max(growth) <= 15)
    each = ((medium_gb - small_gb) * 1e9 / 90_000, (large_gb - medium_gb) * 1e9 / 900_000)
    yield Row(
        "Memory for each added job, over those steps",
        "{:.0f} and {:.0f} bytes".format(*each),
        "linear",
        each[1] <= 1.5 * each[0],
    )
