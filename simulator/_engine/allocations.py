"""Asks the policy for allocations, and puts them in force."""

from dataclasses import dataclass, field

import numpy as np

import soroush_cs as sc
from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.types import Ints

from .._policies.decision import Decision, Moment, Policy
from .._workload.workload import Workload
from .mechanism import Mechanism


@dataclass
class Allocations:
    """What is remembered of those of one simulation."""

    first: Decision | None = None
    busiest: Decision | None = None  # the first with most jobs
    busiest_at_s: float = 0.0
    solves_s: list[float] = field(default_factory=list)


class Allocator:
    """One policy in one simulation, in which job i is the workload's `rows[i]`."""

    def __init__(
        self, workload: Workload, rows: Ints, mechanism: Mechanism, policy: Policy, limit_s: float | None
    ) -> None:
        self.policy, self.log = policy, Allocations()
        self._workload, self._rows, self._mechanism, self._left_s = workload, rows, mechanism, limit_s
        self._last: Decision | None = None
        self._number_of = np.zeros(len(workload.workers), np.int64)
        self._number_of[rows] = np.arange(len(rows))

    def decide(self) -> tuple[Moment, Decision | None]:
        """There is no decision if jobs that cannot be preempted leave nothing to share, and no team to account for."""
        moment, now, log = self._moment(), float(self._mechanism.state.clock["now"][0]), self.log
        if moment.offer and not (moment.offer.fits.any() or moment.offer.belonging) and log.first:
            return moment, None
        try:
            decision = self.policy.decide(moment, self._last, self._left_s)
        except (sc.InputError, sc.SolverError) as error:
            raise type(error)(f"at {now:,.0f} s of simulated time, {error}") from error
        if self._left_s is not None:
            self._left_s -= decision.solve_s
        self._last, log.first = decision, log.first or decision
        if not log.busiest or len(decision.levels) > len(log.busiest.levels):
            log.busiest, log.busiest_at_s = decision, now
        log.solves_s.append(decision.solve_s)
        return moment, decision

    def _moment(self) -> Moment:
        state, offer = self._mechanism.state, self._mechanism.offer()
        own, now = state.jobs, state.clock["now"][0]
        jobs = offer.jobs if offer else state.active[: state.clock["active"][0]].copy()
        speeds = np.where(own["running"][jobs] == NOWHERE, 0, own["speed"][jobs])
        left = own["left"][jobs] - speeds * np.maximum(now - own["since"][jobs], 0)
        return Moment(self._workload, self._rows[jobs], now - own["arrival"][jobs], np.maximum(left, 0), offer)

    def adopt(self, moment: Moment, decision: Decision | None) -> None:
        """Put the decision in force."""
        mechanism, jobs = self._mechanism, self._number_of[moment.jobs]
        state, session = mechanism.state, mechanism.session
        fractions = decision.fractions if decision else np.zeros((len(jobs), len(state.gpu_types)))
        allocation = decision.allocation if decision else None
        mechanism.follow(jobs, session.adopt(jobs, fractions, allocation, moment.offer))
        state.clock["solving"] = False
