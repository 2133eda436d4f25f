"""What must hold at every moment of any simulation, checked on seeded random workloads."""

import numpy as np
import pytest
from random_workloads import random_workload, with_teams

from simulator._engine.credit import Credit
from simulator._engine.gavel import Gavel
from simulator._engine.mechanism import PAUSED
from simulator._engine.simulation import simulate
from simulator._engine.state import Settings
from simulator._policies import load_policy
from simulator._workload.generator import generate
from simulator._workload.workload import build
from soroush_cs._config.speeds.catalogue import built_in


class Auditor:
    """Stops the engine at every arrival, end of a round and completion, and keeps its own books."""

    def __init__(self, workload, kind):
        pools = workload.cluster.pools
        counts = [pool.count for pool in pools]
        self.size = np.repeat([[pool.gpus, pool.cores, pool.memory] for pool in pools], counts, axis=0)
        self.type_of = np.repeat(workload.cluster.pool_types, counts)
        self.tree = workload.sharing and workload.sharing.tree
        self.advance, self.checks, self.fills_idle_gpus = kind.advance, 0, kind is Credit
        self.work = np.zeros(workload.runs_on.any(axis=1).sum())
        self.saved, self.failures, self.round_start = self.work.copy(), 0, None

    def __call__(self, mechanism, until):
        state = mechanism.state
        clock, jobs = state.clock[0], state.jobs
        before = clock["now"]
        self.work = np.where(jobs["failures"] > self.failures, self.saved, self.work)  # Only this round is lost.
        self.failures = jobs["failures"].copy()
        step = np.nextafter(before, np.inf)  # Just long enough to set a round up or fill idle GPUs.
        reason = self.advance(mechanism, min(step, until))
        if reason != PAUSED or clock["now"] >= until:
            return reason
        self.check(state)
        if clock["round_start"] != self.round_start:
            self.saved, self.round_start = self.work.copy(), clock["round_start"]
        running = jobs["running"] >= 0
        speed = np.where(running, state.speed[np.arange(len(jobs)), jobs["running"]], 0)
        since = np.maximum(jobs["since"], before)
        events = [*jobs["ends"][running], *jobs["arrival"][clock["arrived"] :], until]
        reason = self.advance(mechanism, min(events + [clock["round_end"]] * int(clock["in_round"])))
        self.work += speed * np.maximum(clock["now"] - since, 0)
        return reason

    def check(self, state):
        jobs, needs, used = state.jobs, state.scheduler.jobs, np.zeros(self.size.shape)
        for job, need in zip(jobs[jobs["running"] >= 0], needs[jobs["running"] >= 0], strict=True):
            servers = state.scheduler.seats[need["first_seat"] :][: need["workers"]]
            assert (self.type_of[servers] == job["running"]).all()
            assert job["arrival"] <= state.clock["now"][0]
            np.add.at(used, servers, [1, need["cores"], need["memory"]])
        widest = np.full(state.speed.shape, np.inf)
        if self.tree:
            held, running = np.zeros(self.tree.limit.shape), jobs["running"] >= 0
            for column in (jobs["running"][running], -1):
                np.add.at(held, (needs["team"][running], column), needs["workers"][running])
            widest = self.tree.widest(self.tree.limit - self.tree.sums(held))[needs["team"]]
            assert (widest >= 0).all()
        size = self.size * ~state.scheduler.servers["down"][:, None]
        assert (used <= size * (1 + 1e-8)).all()
        if state.clock["in_round"][0] and self.fills_idle_gpus:
            waiting = (jobs["running"] < 0) & np.isnan(jobs["finish"]) & (jobs["arrival"] < state.clock["now"][0])
            for j in np.flatnonzero(waiting):
                room = np.floor((size - used) / [1, needs["cores"][j], needs["memory"][j]]).min(axis=1)
                fits = np.bincount(self.type_of, np.maximum(room, 0)) >= needs["workers"][j]
                fits &= widest[j] >= needs["workers"][j]
                assert not (fits & (state.speed[j] > 0)).any(), f"job {j} waits beside idle GPUs"
        self.checks += 1


@pytest.mark.parametrize("seed", range(64))
def test_servers_and_limits_are_neither_overcommitted_nor_left_idle(seed, monkeypatch):
    workload = random_workload(seed) if seed < 48 else with_teams(random_workload(seed), seed)
    rough = {"mtbf_s": 4000, "repair_s": 900, "restart_cost_s": seed, "policy_delay_s": 20 * seed, "seed": seed}
    settings = Settings("gavel" if seed % 8 > 5 else "credit", **(rough if seed % 2 else {}))
    kind = Gavel if settings.mechanism == "gavel" else Credit
    auditor = Auditor(workload, kind)
    monkeypatch.setattr(kind, "advance", lambda mechanism, until: auditor(mechanism, until))
    outcome = simulate(workload, load_policy(["eb", "aw", "exact"][seed % 3]), settings)
    jobs, steps = outcome.state.jobs, workload.steps[outcome.rows]

    assert bool(outcome.server_failures) == bool(seed % 2) or outcome.state.clock["now"] < 8000
    assert auditor.checks >= len(jobs) / 2
    assert outcome.state.clock["completed"][0] == len(jobs) == len(workload.steps) - len(workload.skipped())
    np.testing.assert_allclose(auditor.work, steps, rtol=1e-6)
    assert (jobs["start"] >= jobs["arrival"]).all()
    assert (jobs["finish"] - jobs["start"] >= steps / outcome.state.speed.max(axis=1) * (1 - 1e-9)).all()


@pytest.mark.parametrize("seed", range(8))
def test_jumping_over_quiet_rounds_changes_nothing(seed, monkeypatch):
    workload = build(generate(25, seed, 0.3, built_in()), built_in(), random_workload(seed).cluster)
    jumped = simulate(workload, load_policy("exact"), Settings()).state
    advance = Credit.advance
    monkeypatch.setattr(Credit, "advance", lambda credit, until: advance(credit, credit.state.clock["now"][0] + 300))
    walked = simulate(workload, load_policy("exact"), Settings()).state
    assert jumped.clock["rounds"] < walked.clock["rounds"]
    np.testing.assert_allclose(jumped.jobs["finish"], walked.jobs["finish"], rtol=1e-9)
