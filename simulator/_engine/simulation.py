"""The SimPy processes of one simulation."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

import soroush_cs as sc
from soroush_cs._types import Ints

from .._policy import Decision, Preset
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
    policy: Preset
    settings: Settings
    state: State
    rows: Ints
    first: Decision | None
    solves_s: list[float]


def simulate(
    workload: Workload, policy: Preset, settings: Settings, watch: Watcher | None = None, effort: int = _EFFORT
) -> Outcome:
    """Run every job that can run to its end. `watch` is called after each `effort` rounds of one job."""
    simulation = _Simulation(workload, policy, settings)
    simulation.env.run(simulation.env.process(simulation.scheduler(watch, effort)))
    return Outcome(workload, policy, settings, simulation.state, simulation.rows, simulation.first, simulation.solves_s)


class _Simulation:
    def __init__(self, workload: Workload, policy: Preset, settings: Settings) -> None:
        self.workload, self.policy = workload, policy
        runnable = np.flatnonzero(workload.runs_on.any(axis=1))
        self.rows = runnable[np.argsort(workload.arrival_s[runnable], kind="stable")]
        self.state = initial_state(workload, self.rows, settings)
        self.clock = self.state.clock[0]
        self.env = simpy.Environment(float(self.clock["now"]))
        self.first: Decision | None = None
        self.last: Decision | None = None
        self.solves_s: list[float] = []
        policy.warm_up()

    def scheduler(self, watch: Watcher | None, effort: int) -> Process:
        """Run rounds up to the next event of any other process, then let SimPy's clock catch up."""
        while True:
            reason = rounds.advance(self.state, self.env.peek(), effort)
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
            self.last = self.policy.decide(self.workload, self.rows[jobs], self.last)
        except sc.SolverError as error:
            raise type(error)(f"at {self.clock['now']:,.0f} s of simulated time, {error}") from error
        self.first = self.first or self.last
        self.solves_s.append(self.last.solve_s)
        progress.adopt(self.state, jobs, self.last.fractions)
