"""One allocation of 8,192 different jobs in teams, from arrays and names to the checked result."""

import functools
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import soroush_cs as sc

from .clusters import family
from .measure import JOBS, Row, job_arrays, yardstick_s

SEEDS = range(6)
# The cluster, the kind of tree, how many teams have jobs, and the target for `exact` in yardsticks.
CASES = (
    ("paper", "weights", 8, None),
    ("paper", "weights", 1024, 0.2),
    ("paper", "quotas", 1024, 0.2),
    ("paper", "fifo", 1024, 0.2),
    ("paper", "mixed", 1024, 0.2),
    ("campus", "weights", 1024, 3),
    ("campus", "mixed", 1024, 3),
    ("pinned", "mixed", 1024, None),
    ("paper", "limits", 32, None),
    ("paper", "limits", 1024, 0.7),
    ("campus", "limits", 32, None),
    ("campus", "limits", 300, 3),
)


def tree(kind: str, count: int, gpus: int, random: np.random.Generator) -> sc.Teams:
    """All have weights. `mixed` has two levels, quotas on half of the teams and `fifo` on a quarter."""
    teams: dict[str, Any] = {f"team{index}": {"weight": float(random.integers(1, 5))} for index in range(count)}
    for index, team in enumerate(teams.values()):
        if kind in ("quotas", "mixed") and index % 2:
            team["quota"] = random.uniform(0, 2 * gpus / count)
        if kind == "fifo" or (kind == "mixed" and index % 4 == 0):
            team["order"] = "fifo"
        if kind == "limits":
            team["limit"] = int(random.integers(2, 2 * gpus // count + 3))
    if kind == "mixed":
        teams = {f"top{at}": {"weight": 1 + at % 3, "teams": dict(list(teams.items())[at::8])} for at in range(8)}
    return sc.Teams.from_dict(teams)


def builder(cluster: str, kind: str, count: int, seed: int) -> Callable[[], sc.Problem]:
    """With an even seed the teams are about equally large. With an odd one the k-th has 1/k of the first one's jobs."""
    random = np.random.default_rng(seed)
    chances = 1 / np.arange(1, count + 1) ** (seed % 2)
    team_of = [f"team{index}" for index in random.choice(count, JOBS, p=chances / chances.sum())]
    if cluster == "paper":
        arrays = job_arrays(JOBS, seed, distinct=True)
        return functools.partial(
            sc.gpu_problem, *arrays, teams=tree(kind, count, sum(arrays[3]), random), team_of=team_of
        )
    c = family(cluster, JOBS, seed)
    teams = tree(kind, count, sum(entry.count * entry.gpus for entry in c.servers), random)
    named: dict[str, Any] = {"cores": c.cores, "memory": c.memory, "teams": teams, "team_of": team_of}
    return functools.partial(sc.cluster_problem, c.throughputs, c.workers, c.priorities, c.servers, **named)


def _timed(build: Callable[[], sc.Problem], allocator: str) -> tuple[float, sc.Allocation]:
    """A quick solve counts as the median of three."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.3:
        began = time.perf_counter()
        result = sc.allocate(build(), allocator)
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def rows(yardstick: float) -> Iterator[Row]:
    """Yardsticks and fairness: the median, and the worst of the seeds."""
    sc.precompile()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Quotas may add up to more than there is.
        for cluster, kind, count, target in CASES:
            builders, exact = [builder(cluster, kind, count, seed) for seed in SEEDS], None
            for allocator in ("exact", "aw", "eb")[
                : 2 if kind == "limits" and count > 100 else 3
            ]:  # `eb` takes long there.
                before = yardstick_s(3)
                seconds, results = zip(*(_timed(build, allocator) for build in builders), strict=True)
                times, exact = np.array(seconds) * 2 / (before + yardstick_s(3)), exact or results
                fairness = [score.fairness for score in map(sc.score, results, exact)]
                measured = f"{np.median(times):.2g} ({times.max():.2g})"
                what = f"`{cluster}`, {count:,} teams with {kind}, `{allocator}`"
                if allocator == "exact":
                    yield Row(what, measured, str(target or ""), not target or bool(np.median(times) <= target))
                else:
                    yield Row(what, f"{measured}; fairness {np.median(fairness):.3f} ({min(fairness):.3f})")
