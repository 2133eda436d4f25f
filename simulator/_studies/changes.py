"""Replays a log on the site as it is and as it might be, with several seeds."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._engine.state import Settings
from .._policies import AnyPolicy, portable
from .._reports.results import Summary, summarise
from .._workload.recipe import Recipe
from .._workload.variation import grown, jittered
from .._workload.workload import Workload
from .replays import Task, results_of

JUDGED = ("mean_wait_s", "mean_jct_s", "p99_jct_s")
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
                summarise,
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

    def over_seeds(self, changes: Sequence[Change], firsts: Sequence[Summary], seeds: int) -> list[Summary]:
        """For each change, whose run with the first seed is known: the `JUDGED` figures, each by seed."""
        others = range(self.settings.seed + 1, self.settings.seed + seeds)
        results = iter(self.run([(change, seed) for change in changes for seed in others]))
        by_change = ([first, *(next(results) for _ in others)] for first in firsts)
        return [{key: [run[key] for run in runs if run.get(key) is not None] for key in JUDGED} for runs in by_change]


def ranges_of(by_seed: Summary) -> Summary:
    """The least and the most of each figure."""
    return {key: [min(values), max(values)] if values else None for key, values in by_seed.items()}


def are_within(now: Summary, then: Summary) -> Summary:
    """For each figure: whether two ranges overlap, so that the difference could be luck."""
    return {
        key: now[key] and then[key] and now[key][0] <= then[key][1] and then[key][0] <= now[key][1] for key in JUDGED
    }
