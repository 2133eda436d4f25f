"""Our own mechanism, for a run with elastic jobs, learned speeds or a cost of being spread.

As in `credit`, each arrival, end of a job or change of a server is a step, as is each round. But Python takes them.
"""

import numpy as np

from soroush_cs._scheduler.replay import Session
from soroush_cs._support.types import Ints

from ..._workload.workload import Workload
from ..mechanism import NEEDS_ALLOCATION, PAUSED, Mechanism
from ..state import Settings, State
from . import loop
from .reports import Reporters

_EFFORT = 100  # between two pauses, in steps


class Stepped(Mechanism):
    """The scheduler makes all decisions."""

    def __init__(self, state: State, session: Session, workload: Workload, rows: Ints, settings: Settings) -> None:
        super().__init__(state, session)
        requests, parts = state.requests, state.spread_speed
        self._loss = 1 - parts if len(parts) else np.zeros(state.speed.shape)
        requests["minds_spread"] = (requests["most_workers"] > 0) | self._loss.any(axis=1)
        self._set_tables(workload.is_blind)
        typical = np.where(workload.typical_speeds > 0, workload.typical_speeds, 1).tolist()
        typical_speeds = dict(zip(workload.cluster.gpus, typical, strict=True))
        self._adapting = session.adapting(typical_speeds, bool(requests["minds_spread"].any()))
        self._reporters = None if workload.learned_kinds is None else Reporters(state, workload, rows, settings.seed)
        self._arrivals = state.jobs["arrival"].copy()
        self._begins_round: bool | None = None  # while a step waits for an allocation

    def _set_tables(self, is_blind: bool) -> None:
        """Each job's sizes, and the speeds that the scheduler is told. Without its own, it scales perfectly."""
        s, is_elastic = self.state, self.state.requests["most_workers"] > 0
        self._sizes = np.zeros((len(s.jobs), max(s.sizes.shape[1], 1)), np.int64)
        scaling = np.zeros((*self._sizes.shape, len(s.gpu_types)))
        self._sizes[:, 0], scaling[:, 0] = s.requests["workers"], 1
        if is_elastic.any():
            perfect = (s.scaling > 0) * (s.sizes / s.requests["workers"][:, None])[:, :, None]
            self._sizes[is_elastic], scaling[is_elastic] = (
                s.sizes[is_elastic],
                (perfect if is_blind else s.scaling)[is_elastic],
            )
        self._speeds = scaling * (s.throughputs * ((s.speed > 0) | ~is_elastic[:, None]))[:, None]

    def advance(self, until: float) -> int:
        s, clock = self.state, self.state.clock[0]
        for _ in range(_EFFORT):
            if self._begins_round is None:
                if (reason := loop.go_to_next_step(s, until)) != loop.STEP:
                    return reason
                self._begins_round = self._begin_step()
                if self._begins_round and self._adapting.begin_round(not clock["solving"]):
                    return NEEDS_ALLOCATION
            loop.end_step(s, self._begins_round, self._adapting.decide(self._begins_round))
            self._begins_round = None
        return PAUSED

    def _begin_step(self) -> bool:
        """Submit the jobs that have come, and return whether a round begins."""
        s, clock = self.state, self.state.clock[0]
        new = np.arange(clock["arrived"], np.searchsorted(self._arrivals, clock["now"], "right"))
        for job, group in self._reporters.groups_of(new) if self._reporters else ():
            sizes, runs = np.trim_zeros(self._sizes[job]), self._speeds[job].T > 0
            preemptible = s.requests["preemptible"][job]
            guess = self._adapting.learn_speeds_of(
                job, group, sizes.tolist(), runs[:, : len(sizes)].tolist(), preemptible
            )
            self._speeds[job, : len(sizes)] = guess
            s.throughputs[job] = guess[np.searchsorted(sizes, s.requests["workers"][job])]
        begins_round = loop.begin_step(s)
        if len(new := new[s.requests["minds_spread"][new]]):
            self._adapting.describe(new, self._sizes[new], self._speeds[new], self._loss[new])
        if begins_round and self._reporters:
            for job in self._reporters.ended():
                self._adapting.forget(job)
            for job, speed in self._reporters.reports():
                self._adapting.report(job, speed)
        return begins_round

    def learned_speeds(self) -> dict[str, object] | None:
        return self._adapting.learned_speeds() if self._reporters else None
