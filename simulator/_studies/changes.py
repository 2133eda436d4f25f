"""Replays a log on the site as it is and as it might be, with several seeds."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._engine.simulation import Outcome
from .._engine.state import Settings
from .._policies import AnyPolicy, portable
from .._reports.logged import replayed_jobs
from .._reports.results import Summary, summarise
from .._workload.recipe import Recipe
from .._workload.variation import grown, jittered
from .._workload.workload import Workload
from .replays import Task, results_of

JUDGED = ("mean_wait_s", "mean_jct_s", "p99_jct_s")
TIMES = "times"  # the key, in the result of a replay, of each completed job's. It is not for JSON
_WORTH_PROCESSES_S = 10.0  # of replays. A process takes seconds to start


class Change(NamedTuple):
    """One state of the site."""

    name: str
    recipe: Recipe
    growth: float = 1.0  # how many times as much work it has


@dataclass
class Bench:
    """Runs the replays of one what-if. `show` is told how many are done, of how many that are known so far."""

    policy: AnyPolicy
    settings: Settings
    now: Workload
    limit_s: float
    processes: int | None
    ray: str | None
    show: Callable[[int, int], None]
    _done: int = 0
    _each_s: float = 0.0

    def workload(self, change: Change, seed: int) -> Workload:
        """The first seed leaves the arrivals as they are."""
        trace, now = change.recipe.trace, self.now
        if change.growth != 1:
            trace = grown(trace, now.gpu_hours, change.growth, seed)
        if seed != self.settings.seed:
            trace = jittered(trace, 3600 * now.gpu_hours / now.workers, seed)
        return replace(change.recipe, trace=trace).workload(seed)

    def run(self, runs: Sequence[tuple[Change, int]]) -> list[Summary]:
        """A summary with a `status` for each change and seed."""
        tasks = (
            Task(
                portable(self.policy),
                self.workload(change, seed),
                replace(self.settings, seed=seed),
                self.limit_s,
                _with_times,
            )
            for change, seed in runs
        )
        is_quick = len(runs) < 2 or len(runs) * self._each_s < _WORTH_PROCESSES_S
        results, total, began = dict[int, Summary](), self._done + len(runs), time.perf_counter()
        self.show(self._done, total)
        for place, result in results_of(tasks, self.processes or (1 if is_quick else None), self.ray):
            results[place], self._done = result, self._done + 1
            self.show(self._done, total)
        self._each_s = (time.perf_counter() - began) / len(runs) if is_quick and runs else self._each_s
        return [results[place] for place in range(len(runs))]

    def over_seeds(self, changes: Sequence[Change], firsts: Sequence[Summary], seeds: int) -> list[list[Summary]]:
        """For each change, whose run with the first seed is known: its runs with all seeds."""
        others = range(self.settings.seed + 1, self.settings.seed + seeds)
        results = iter(self.run([(change, seed) for change in changes for seed in others]))
        return [[first, *(next(results) for _ in others)] for first in firsts]


def _with_times(outcome: Outcome) -> Summary:
    times = replayed_jobs(outcome)[["wait_s", "jct_s"]].set_axis(outcome.rows)
    return summarise(outcome) | {TIMES: times[~outcome.state.jobs["is_cancelled"]]}


def by_seed(runs: Sequence[Summary]) -> Summary:
    """The `JUDGED` figures of those that have them."""
    return {key: [run[key] for run in runs if run.get(key) is not None] for key in JUDGED}


def ranges_of(runs: Sequence[Summary]) -> Summary:
    """The least and the most of each figure."""
    return {key: [min(values), max(values)] if values else None for key, values in by_seed(runs).items()}


def effect_of(before: Sequence[Summary], after: Sequence[Summary], are_same_jobs: bool) -> Summary:
    """The figures without and with a change, and whether their ranges over the seeds overlap, as luck would have it.

    The same jobs are compared only where they complete on both sides. Otherwise shutting jobs out would look good.
    """
    sides: tuple[list[Summary], list[Summary]] = [], []
    for runs in zip(before, after, strict=True):
        old, new = (run.get(TIMES, pd.DataFrame()) for run in runs)
        for side, times in zip(sides, old.align(new, "inner", axis=0) if are_same_jobs else (old, new), strict=True):
            side.append(_judged(times))
    lows_and_highs = [ranges_of(side) for side in sides]
    within = {key: _overlap(*(ranges[key] for ranges in lows_and_highs)) for key in JUDGED}
    return {"without": sides[0][0], "with": sides[1][0], "within_range": within}


def _judged(times: pd.DataFrame) -> Summary:
    if times.empty:
        return {"jobs": 0} | dict.fromkeys(JUDGED)
    figures = times["wait_s"].mean(), times["jct_s"].mean(), np.percentile(times["jct_s"], 99)
    return {"jobs": len(times)} | dict(zip(JUDGED, map(float, figures), strict=True))


def _overlap(one: list[float] | None, other: list[float] | None) -> bool | None:
    return one[0] <= other[1] and other[0] <= one[1] if one and other else None
