"""One allocation of 8,192 different jobs on each family of clusters, from arrays to the checked result."""

import contextlib
import signal
import statistics
import time
from collections.abc import Iterator, Sequence

import soroush_cs as sc

from .clusters import FAMILIES, Cluster, family
from .measure import JOBS, Row, yardstick_s

SEEDS = range(10)
LOADS = (2.5, 0.5, 0.8, 1.2, 1.8, 4, 6)  # `eb` and `aw` are timed at the first
# In yardsticks, for `exact` and `eb`.
TARGETS = {
    "light": (0.03, 4),
    "multiples": (0.03, 4),
    "ten": (0.07, 4),
    "pinned": (0.07, 4),
    "twenty": (0.3, 6),
    "campus": (0.5, 6),
    "alibaba": (0.3, 8),
    "forty": (5, 30),
}


def timed(clusters: Sequence[Cluster], allocator: str) -> tuple[list[float], list[sc.Allocation]]:
    """The yardsticks that each takes, and the results. A quick solve counts as the median of three.

    The yardstick is timed just before and after, since a shared machine changes its speed from minute to minute.
    """
    before, times, results = yardstick_s(3), [], []
    for cluster in clusters:
        own: list[float] = []
        while len(own) < 3 and sum(own) < 0.5:
            began = time.perf_counter()
            result = sc.allocate(cluster.problem(), allocator)
            own.append(time.perf_counter() - began)
        if result.method == "danna":
            raise RuntimeError("exact fell back to danna")
        times.append(statistics.median(own))
        results.append(result)
    yardstick = (before + yardstick_s(3)) / 2
    return [seconds / yardstick for seconds in times], results


def spread(times: list[float]) -> str:
    """The median and the slowest."""
    return f"median {statistics.median(times):.2g}, slowest {max(times):.2g}"


def _stopping_s(stop: str) -> float:
    """How long `eb` goes on at worst, on the largest family, after a time limit or Ctrl-C."""
    problem, late = family("forty", JOBS, 0).problem(), []
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    for seconds in (0.05, 0.4, 0.9, 1.6):
        began = time.perf_counter()
        with contextlib.suppress(sc.TimeLimitError, KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds if stop == "Ctrl-C" else 0)
            sc.allocate(problem, "eb", time_limit=600 if stop == "Ctrl-C" else seconds)
        late.append(time.perf_counter() - began - seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)
    return max(late)


def rows(yardstick: float) -> Iterator[Row]:
    """Yardsticks, over ten seeds. A target counts as met by the median; a score is the lowest."""
    sc.precompile()
    for stop in ("time_limit", "Ctrl-C"):
        late = _stopping_s(stop)
        yield Row(f"`eb` stops after {stop}", f"{late:.2f} s", "1 s", late <= 1)
    for name in FAMILIES:
        exact_target, eb_target = TARGETS[name]
        clusters = [family(name, JOBS, seed, LOADS[0]) for seed in SEEDS]
        times, exact = timed(clusters, "exact")
        yield Row(f"`{name}`, `exact`", spread(times), str(exact_target), statistics.median(times) <= exact_target)

        by_load = {
            load: timed([family(name, JOBS, seed, load) for seed in SEEDS], "exact")[0]
            for load in (LOADS[1:] if name != "light" else ())
        }
        if by_load:
            hardest = max(by_load, key=lambda load: statistics.median(by_load[load]))
            median, slowest = statistics.median(by_load[hardest]), max(map(max, by_load.values()))
            measured = f"median {median:.2g} at load {hardest}, slowest of all {slowest:.2g}"
            yield Row(f"`{name}`, `exact`, the hardest other load", measured, str(exact_target), median <= exact_target)

        times, results = timed(clusters, "aw")
        aw = list(map(sc.score, results, exact))
        fairness, worst = min(score.fairness for score in aw), min(score.worst_job for score in aw)
        measured, met = f"{spread(times)}; fairness {fairness:.3f}, worst job {worst:.2f}", fairness >= 0.95
        yield Row(f"`{name}`, `aw`", measured, "0.3; 0.95", met and statistics.median(times) <= 0.3)

        times, results = timed(clusters, "eb")
        eb = list(map(sc.score, results, exact))
        fairness, worst = min(score.fairness for score in eb), min(score.worst_job for score in eb)
        met = worst >= 0.5 and all(ours.fairness >= other.fairness for ours, other in zip(eb, aw, strict=True))
        measured = f"{spread(times)}; fairness {fairness:.3f}, worst job {worst:.2f}"
        yield Row(
            f"`{name}`, `eb`", measured, f"{eb_target}; as `aw`, 0.5", met and statistics.median(times) <= eb_target
        )
