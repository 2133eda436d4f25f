"""The SimPy processes of one simulation."""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
import simpy

import soroush_cs as sc
from soroush_cs._support.jit import ahead
from soroush_cs._support.types import Floats, Ints

from .._policies.baseline import SLURM_HALF_LIFE_S, Baseline
from .._policies.decision import Decision, Moment, Policy
from .._policies.preset import Preset
from .._policies.steered import Steered
from .._workload.expectations import as_a_controller_sees, within_time_limits
from .._workload.workload import Workload
from .allocations import Allocations, Allocator
from .mechanism import FINISHED, NEEDS_ALLOCATION, Mechanism
from .outlook import check_failures
from .state import Settings, State, initial_state

# After this many failures in which next to no work was saved, a run is given up.
_PATIENCE = 20_000

Process = Generator[simpy.Event, None, None]
Watcher = Callable[[int, float], None]  # It is given how many jobs have finished, and the simulated time.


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
    promised: Floats  # to each job, as steps
    learned_speeds: dict[str, object] | None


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
    if isinstance(policy, Baseline) and policy.is_fair_tree:
        settings = replace(settings, half_life_s=settings.half_life_s or SLURM_HALF_LIFE_S)
    runnable = workload.runnable
    rows = runnable[np.argsort(workload.arrival_s[runnable], kind="stable")]
    mechanism = _mechanism_for(workload, rows, policy, settings)
    allocator = None if isinstance(policy, Baseline) else Allocator(workload, rows, mechanism, policy, limit_s)
    simulation = _Simulation(mechanism, settings)
    simulation.env.run(simulation.env.process(simulation.run(allocator, watch)))
    log, promised = allocator.log if allocator else Allocations(), mechanism.session.promised()
    if workload.is_blind:  # The scheduler's accounts are then in a unit of its own.
        received = mechanism.session.received()
        promised = np.divide(promised * workload.steps[rows], received, out=np.zeros(len(rows)), where=received > 0)
    ends = log, simulation.failures, promised, mechanism.learned_speeds()
    return Outcome(workload, policy.name, not allocator, settings, mechanism.state, rows, *ends)


def _mechanism_for(workload: Workload, rows: Ints, policy: Policy | Baseline, settings: Settings) -> Mechanism:
    """What is imported gets compiled, and a run needs only one of them."""
    if workload.elastic and not (isinstance(policy, Preset) and policy.allocator == "exact"):
        workload = replace(workload, elastic=None)
    if isinstance(policy, Baseline):
        from .queue import Backfill

        # Only a higher tier stops a job in any case, and the scheduler places preemptible jobs more quickly.
        stoppable = replace(within_time_limits(workload), preemptible=np.ones(len(workload.workers), bool))
        # Slurm always fills servers up. That matters where the log keeps jobs to few servers.
        state, session = initial_state(stoppable, rows, settings, always_packs=workload.workers_per_server is not None)
        state.jobs["checkpoints"] = workload.preemptible[rows]
        return Backfill(state, session, workload, rows, policy, settings)
    if isinstance(policy, Steered):
        from .queue import steered

        seen, packs = as_a_controller_sees(workload), workload.workers_per_server is not None
        return steered.Steered(*initial_state(seen, rows, settings, always_packs=packs), workload, rows, settings)
    state, session = initial_state(workload, rows, settings, always_packs=False)
    if settings.mechanism == "gavel":
        from .gavel import Gavel

        return Gavel(state, session, workload, settings)
    if workload.flexibility():
        from .stepped import Stepped

        return Stepped(state, session, workload, rows, settings)
    from .credit import Credit

    return Credit(state, session)


class _Simulation:
    def __init__(self, mechanism: Mechanism, settings: Settings) -> None:
        self.mechanism, self.state, self.clock = mechanism, mechanism.state, mechanism.state.clock[0]
        self.env, self.settings, self.failures = simpy.Environment(float(self.clock["now"])), settings, 0
        if settings.mtbf_s:
            self.env.process(self._fail_servers(settings.mtbf_s))

    def run(self, allocator: Allocator | None, watch: Watcher | None) -> Process:
        """Run the mechanism up to the next event of any other process, then let SimPy's clock catch up."""
        if allocator:
            allocator.policy.warm_up()
        ahead.compile_imported()
        while True:
            reason = self.mechanism.advance(self.env.peek())
            if watch:
                watch(int(self.clock["completed"]), float(self.clock["now"]))
            if reason == FINISHED:
                return
            yield self.env.timeout(max(float(self.clock["now"]) - self.env.now, 0.0))
            if reason == NEEDS_ALLOCATION and allocator:
                moment, decision = allocator.decide()
                if self.settings.policy_delay_s:
                    self.clock["solving"] = True
                    self.env.process(self._deliver(allocator, moment, decision))
                else:
                    allocator.adopt(moment, decision)

    def _deliver(self, allocator: Allocator, moment: Moment, decision: Decision | None) -> Process:
        """The old allocation stays in force while the policy works."""
        delay = self.settings.policy_delay_s
        yield self.env.timeout((decision.solve_s if decision else 0.0) if isinstance(delay, str) else delay)
        allocator.adopt(moment, decision)

    def _fail_servers(self, mtbf_s: float) -> Process:
        """One Poisson stream for all servers, so that every policy meets the same failures."""
        from .failures import set_server  # Most runs have no failures, and need not compile this.

        random, servers, mark = np.random.default_rng([self.settings.seed, 1]), self.state.servers, np.zeros(3)
        by_type = np.argsort(servers["gpu_type"], kind="stable").tolist()
        for draw in itertools.count(1):
            yield self.env.timeout(random.exponential(mtbf_s / len(servers)))
            server, repair_s = by_type[random.integers(len(servers))], random.exponential(self.settings.repair_s)
            if not servers["down"][server]:
                self.failures += 1
                set_server(self.state, server, False)
                self.env.process(self._repair(server, repair_s))
            if draw % (_PATIENCE + 20 * len(servers)) == 0:
                now = np.array([self.clock[name] for name in ("completed", "busy_gpu_s", "lost_gpu_s")])
                (completed, busy_s, lost_s), mark = now - mark, now
                if not completed and lost_s >= 0.99 * busy_s and self.clock["arrived"] == len(self.state.jobs):
                    raise sc.InputError("--mtbf: servers fail so often that the last jobs never get a round done")

    def _repair(self, server: int, after_s: float) -> Process:
        from .failures import set_server

        yield self.env.timeout(after_s)
        set_server(self.state, server, True)
