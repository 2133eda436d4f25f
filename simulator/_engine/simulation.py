"""The SimPy processes of one simulation."""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
import simpy

import soroush_cs as sc
from soroush_cs._support.jit import ahead
from soroush_cs._support.types import Ints

from .._policies.baseline import SLURM_HALF_LIFE_S, Baseline
from .._policies.decision import Decision, Moment, Policy
from .._workload.workload import Workload
from .allocations import Allocations, Allocator
from .outlook import check_failures
from .state import Settings, State, initial_state

# About a twentieth of a second between two looks at the progress bar and at Ctrl-C.
_EFFORT, _QUEUE_EFFORT = 300_000, 10_000_000
# After this many failures in which next to no work was saved, a run is given up.
_PATIENCE = 20_000

Process = Generator[simpy.Event, None, None]
Watcher = Callable[[State], None]


@dataclass(frozen=True)
class Outcome:
    """A finished simulation. `state.jobs[i]` is the workload's job `rows[i]`."""

    workload: Workload
    policy: str
    is_baseline: bool
    settings: Settings
    state: State
    rows: Ints
    allocations: Allocations
    server_failures: int


def simulate(
    workload: Workload,
    policy: Policy | Baseline,
    settings: Settings,
    watch: Watcher | None = None,
    limit_s: float | None = None,
) -> Outcome:
    """Run every job that can run to its end. `watch` is called every so often.

    Raises `TimeLimitError` if the policy has spent `limit_s` real seconds on its allocations.
    """
    check_failures(workload, settings)
    if isinstance(policy, Baseline):
        if policy.is_fair_tree:
            settings = replace(settings, half_life_s=settings.half_life_s or SLURM_HALF_LIFE_S)
        # It stops no job in any case, and the board places such jobs more quickly.
        simulation = _Simulation(replace(workload, preemptible=np.ones(len(workload.workers), bool)), settings)
        log, process = Allocations(), simulation.queue(policy, watch)
    else:
        simulation = _Simulation(workload, settings)
        allocator = Allocator(workload, simulation.rows, simulation.state, policy, limit_s)
        log, process = allocator.log, simulation.rounds(allocator, watch)
    simulation.env.run(simulation.env.process(process))
    is_baseline = isinstance(policy, Baseline)
    return Outcome(
        workload, policy.name, is_baseline, settings, simulation.state, simulation.rows, log, simulation.failures
    )


class _Simulation:
    def __init__(self, workload: Workload, settings: Settings) -> None:
        runnable = workload.runnable
        self.rows = runnable[np.argsort(workload.arrival_s[runnable], kind="stable")]
        self.state = initial_state(workload, self.rows, settings)
        self.clock, self.board_clock = self.state.clock[0], self.state.board.clock[0]
        self.env = simpy.Environment(float(self.board_clock["now"]))
        self.workload, self.settings, self.failures = workload, settings, 0
        if settings.mtbf_s:
            self.env.process(self._fail_servers(settings.mtbf_s))

    def rounds(self, allocator: Allocator, watch: Watcher | None) -> Process:
        """Run rounds up to the next event of any other process, then let SimPy's clock catch up."""
        from . import rounds  # What is imported gets compiled, and a run needs only this or the queue.

        allocator.policy.warm_up()
        while True:
            reason = rounds.advance(self.state, self.env.peek(), _EFFORT)
            if watch:
                watch(self.state)
            if reason == rounds.FINISHED:
                return
            yield self._catch_up()
            if reason == rounds.NEEDS_ALLOCATION:
                moment, decision = allocator.decide()
                if self.settings.policy_delay_s:
                    self.clock["solving"] = True
                    self.env.process(self._deliver(allocator, moment, decision))
                else:
                    allocator.adopt(moment, decision)

    def queue(self, policy: Baseline, watch: Watcher | None) -> Process:
        """Likewise for a baseline."""
        from .queue import accounts, events, state

        ahead.compile_imported()
        tree = (accounts.by_team_and_user if policy.is_fair_tree else accounts.one_account)(self.workload)
        queue = state.initial_queue(self.workload, self.rows, tree, self.settings.half_life_s or SLURM_HALF_LIFE_S)
        while not events.advance(self.state, queue, self.env.peek(), _QUEUE_EFFORT):
            if watch:
                watch(self.state)
            yield self._catch_up()

    def _catch_up(self) -> simpy.Event:
        return self.env.timeout(max(float(self.board_clock["now"]) - self.env.now, 0.0))

    def _deliver(self, allocator: Allocator, moment: Moment, decision: Decision | None) -> Process:
        """The old allocation stays in force while the policy works."""
        delay = self.settings.policy_delay_s
        yield self.env.timeout((decision.solve_s if decision else 0.0) if isinstance(delay, str) else delay)
        allocator.adopt(moment, decision)

    def _fail_servers(self, mtbf_s: float) -> Process:
        """One Poisson stream for all servers, so that every policy meets the same failures."""
        from .failures import fail  # Most runs have no failures, and need not compile this.

        random, servers, mark = np.random.default_rng([self.settings.seed, 1]), self.state.board.servers, np.zeros(3)
        by_type = np.argsort(servers["gpu_type"], kind="stable").tolist()
        for draw in itertools.count(1):
            yield self.env.timeout(random.exponential(mtbf_s / len(servers)))
            server, repair_s = by_type[random.integers(len(servers))], random.exponential(self.settings.repair_s)
            if not servers["down"][server]:
                self.failures += 1
                fail(self.state, server)
                self.env.process(self._repair(server, repair_s))
            if draw % (_PATIENCE + 20 * len(servers)) == 0:
                now = np.array([self.clock[name] for name in ("completed", "busy_gpu_s", "lost_gpu_s")])
                (completed, busy_s, lost_s), mark = now - mark, now
                if not completed and lost_s >= 0.99 * busy_s and self.clock["arrived"] == len(self.rows):
                    raise sc.InputError("--mtbf: servers fail so often that the last jobs never get a round done")

    def _repair(self, server: int, after_s: float) -> Process:
        from .failures import repair

        yield self.env.timeout(after_s)
        repair(self.state, server)
