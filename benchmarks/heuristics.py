"""How far `aw` and `eb` are from the exact levels where that is hardest for them. Nothing here is timed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import soroush_cs as sc

from .clusters import FAMILIES, family, random_cluster
from .measure import Row

SMALL_JOBS, SMALL_SEEDS = (5, 40, 200, 600), range(240)
PRIORITY_SPANS = (1, 5, 1000, 10_000_000)
NEARLY_FULL_JOBS, NEARLY_FULL_LOADS, NEARLY_FULL_SEEDS = 2048, (0.8, 1, 1.2, 1.5), range(4)


def _small(seed: int, span: float) -> sc.Problem:
    jobs = SMALL_JOBS[seed % len(SMALL_JOBS)]
    return replace(random_cluster(jobs, seed), priorities=span ** np.random.default_rng(seed).random(jobs)).problem()


def _scores(what: str, problems: Sequence[sc.Problem]) -> Iterator[Row]:
    exact = [sc.allocate(problem) for problem in problems]
    for allocator in ("aw", "eb"):
        scores = [sc.score(sc.allocate(right.problem, allocator), right) for right in exact]
        fairness, worst = [score.fairness for score in scores], [score.worst_job for score in scores]
        measured = f"fairness {np.median(fairness):.2f} ({min(fairness):.2f})"
        yield Row(f"{what}, `{allocator}`", f"{measured}, worst job {np.median(worst):.2f} ({min(worst):.2f})")


def rows(yardstick: float) -> Iterator[Row]:
    """The median, and the lowest in brackets."""
    for span in PRIORITY_SPANS:
        yield from _scores(f"Small clusters, priorities 1 to {span:,}", [_small(seed, span) for seed in SMALL_SEEDS])
    for name in [name for name in FAMILIES if name != "light"]:  # That one has a load of its own.
        clusters = [
            family(name, NEARLY_FULL_JOBS, seed, load) for load in NEARLY_FULL_LOADS for seed in NEARLY_FULL_SEEDS
        ]
        yield from _scores(f"`{name}` at loads near 1", [cluster.problem() for cluster in clusters])
