"""The speeds that running jobs measure."""

from collections.abc import Iterator

import numpy as np

from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.types import Ints

from ..._workload.flexibility import NOISE
from ..._workload.workload import Workload
from ..state import State

_WARMING_UP = 0.7  # The first report of a run is this part of the true speed.
_MOST_REPORTS = 16  # in one run. True speeds do not drift here, so more would only cost time


class Reporters:
    """Jobs go by their numbers in the simulation."""

    def __init__(self, state: State, workload: Workload, rows: Ints, seed: int) -> None:
        assert workload.learned_kinds is not None
        self._state, self._random = state, np.random.default_rng([seed, 3])
        self._kinds, self._teams = (
            workload.learned_kinds[rows],
            workload.sharing.tree.names if workload.sharing else [None],
        )
        self._run, self._reports = np.full(len(rows), np.nan), np.zeros(len(rows), np.int64)
        self._present: list[int] = []

    def groups_of(self, jobs: Ints) -> Iterator[tuple[int, tuple[str | None, str] | None]]:
        """These jobs have come. Each has the team and kind with which it shares its speeds."""
        for job in jobs.tolist():
            self._present.append(job)
            yield job, (self._teams[self._state.requests["team"][job]], self._kinds[job]) if self._kinds[job] else None

    def ended(self) -> list[int]:
        """Since the last call."""
        jobs = np.array(self._present, np.int64)
        is_present = np.isnan(self._state.jobs["finish"][jobs])
        self._present = jobs[is_present].tolist()
        return list(jobs[~is_present].tolist())

    def reports(self) -> Iterator[tuple[int, float]]:
        """Of the jobs that have made progress on their seats."""
        s, clock = self._state, self._state.clock[0]
        jobs = s.active[: clock["active"]]
        since = s.jobs["since"][jobs]
        self._reports[jobs] *= self._run[jobs] == since
        self._run[jobs] = since
        jobs = jobs[
            (s.jobs["running"][jobs] != NOWHERE) & (since < clock["now"]) & (self._reports[jobs] < _MOST_REPORTS)
        ]
        errors = self._random.lognormal(0, NOISE, len(jobs)) * np.where(self._reports[jobs], 1, _WARMING_UP)
        self._reports[jobs] += 1
        return zip(jobs.tolist(), (s.jobs["speed"][jobs] * errors).tolist(), strict=True)
