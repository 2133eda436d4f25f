"""`exact` on random clusters of 8,192 jobs, and how its time grows with their resources."""

import statistics
from collections.abc import Iterator

import soroush_cs as sc

from .clusters import random_cluster
from .families import spread, timed
from .measure import JOBS, Row


def rows(yardstick: float) -> Iterator[Row]:
    """Yardsticks. Each cluster has its own load, ties, pinning and spread of priorities."""
    sc.precompile()
    for types in (3, None):
        times = [
            time
            for first in range(1000, 1100, 20)
            for time in timed([random_cluster(JOBS, first + step, types=types) for step in range(20)], "exact")[0]
        ]
        what = f"100 clusters of up to 18 shapes and {types or 'up to 8'} GPU types"
        yield Row(what, spread(times), "2 for the slowest" if types else "", not types or max(times) <= 2)
    for shapes in (8, 17, 33, 34, 67, 134):
        times = timed([random_cluster(JOBS, seed, shapes, types=8) for seed in range(1000, 1006)], "exact")[0]
        what, target = f"6 clusters of {shapes} shapes ({3 * shapes} resources) and 8 types", 10 * (shapes == 134)
        yield Row(what, spread(times), str(target or ""), not target or statistics.median(times) <= target)
