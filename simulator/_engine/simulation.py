"""The SimPy processes of one simulation."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

import soroush_cs as sc
from soroush_cs._types import Ints

from .._policies.decision import Decision, Policy
from .._workload.workload import Workload
from . import progress, rounds
from .state import Settings, State, initial_state

# About a twentieth of a second between two looks at the progress bar and at Ctrl-C.
_EFFORT = 300_000

Process = Generator[simpy.Event, None, None]
Watcher = Callable[[State], None]


@dataclass(frozen=True)
class Outcome:
    """A finished simulation. `state.jobs[i]` is the workload's job `rows[i]`."""

    workload: Workload
    policy: str
    settings: Settings
    state: State
    rows: Ints
    first: Decision | None
    solves_s: list[float]


def simulate(
    workload: Workload, policy: Policy, settings: Settings, watch: Watcher | None = None, limit_s: float | None = None
) -> Outcome:
    """Run every job that can run to its end. `watch` is called every so often.

    Raises `TimeLimitError` if the policy has spent `limit_s` real seconds on its allocations.
    """
    simulation = _Simulation(workload, policy, settings, limit_s)
    simulation.env.run(simulation.env.process(simulation.scheduler(watch)))
    return Outcome(
        workload, policy.name, settings, simulation.state, simulation.rows, simulation.first, simulation.solves_s
    )


class _Simulation:
    def __init__(self, workload: Workload, policy: Policy, settings: Settings, limit_s: float | None) -> None:
        self.workload, self.policy, self.left_s = workload, policy, limit_s
        runnable = np.flatnonzero(workload.runs_on.any(axis=1))
        self.rows = runnable[np.argsort(workload.arrival_s[runnable], kind="stable")]
        self.state = initial_state(workload, self.rows, settings)
        self.clock = self.state.clock[0]
        self.env = simpy.Environment(float(self.clock["now"]))
        self.first: Decision | None = None
        self.last: Decision | None = None
        self.solves_s: list[float] = []
        policy.warm_up()

    def scheduler(self, watch: Watcher | None) -> Process:
        """Run rounds up to the next event of any other process, then let SimPy's clock catch up."""
        while True:
            reason = rounds.advance(self.state, self.env.peek(), _EFFORT)
            if watch:
                watch(self.state)
            if reason == rounds.FINISHED:
                return
            yield self.env.timeout(max(float(self.clock["now"]) - self.env.now, 0.0))
            if reason == rounds.NEEDS_ALLOCATION:
                self._allocate()

    def _allocate(self) -> None:
        jobs = self.state.active[: self.clock["active"]].copy()
        self.clock["changed"], self.clock["allocated_at"] = False, self.clock["now"]
        try:
            self.last = self.policy.decide(self.workload, self.rows[jobs], self.last, self.left_s)
        except (sc.InputError, sc.SolverError) as error:
            raise type(error)(f"at {self.clock['now']:,.0f} s of simulated time, {error}") from error
        if self.left_s is not None:
            self.left_s -= self.last.solve_s
        self.first = self.first or self.last
        self.solves_s.append(self.last.solve_s)
        progress.adopt(self.state, jobs, self.last.fractions)
