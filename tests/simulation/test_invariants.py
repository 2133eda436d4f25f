"""What must hold at every moment of any simulation, checked on seeded random workloads."""

import numpy as np
import pytest
from random_workloads import random_workload, with_teams

import soroush_cs as sc
from simulator._engine import rounds
from simulator._engine.simulation import simulate
from simulator._engine.state import Settings
from simulator._policies import load_policy
from simulator._workload.generator import generate
from simulator._workload.workload import build
from soroush_cs._config.speeds.catalogue import built_in


@pytest.fixture(autouse=True)
def compiled():
    """Before a test puts something else in the place of a compiled function."""
    sc.precompile()


class Auditor:
    """Stops the engine at every arrival, end of a round and completion, and keeps its own books."""

    def __init__(self, workload):
        pools = workload.cluster.pools
        counts = [pool.count for pool in pools]
        self.size = np.repeat([[pool.gpus, pool.cores, pool.memory] for pool in pools], counts, axis=0)
        self.type_of = np.repeat(workload.cluster.pool_types, counts)
        self.tree = workload.sharing and workload.sharing.tree
        self.advance, self.looks = rounds.advance, 0
        self.work = np.zeros(workload.runs_on.any(axis=1).sum())
        self.saved, self.failures, self.round_start = self.work.copy(), 0, None

    def __call__(self, state, until, effort):
        clock, shared, jobs = state.clock[0], state.board.clock[0], state.jobs
        before = shared["now"]
        self.work = np.where(jobs["failures"] > self.failures, self.saved, self.work)  # Only this round is lost.
        self.failures = jobs["failures"].copy()
        step = np.nextafter(before, np.inf)  # Just long enough to set a round up or fill idle GPUs.
        reason = self.advance(state, min(step, until), effort)
        if reason != rounds.PAUSED or shared["now"] >= until:
            return reason
        self.check(state)
        if clock["round_start"] != self.round_start:
            self.saved, self.round_start = self.work.copy(), clock["round_start"]
        running = jobs["running"] >= 0
        speed = np.where(running, state.board.speed[np.arange(len(jobs)), jobs["running"]], 0)
        since = np.maximum(jobs["since"], before)
        events = [*jobs["ends"][running], *jobs["arrival"][clock["arrived"] :], until]
        reason = self.advance(state, min(events + [shared["round_end"]] * int(clock["in_round"])), effort)
        self.work += speed * np.maximum(shared["now"] - since, 0)
        return reason

    def check(self, state):
        jobs, needs, used = state.jobs, state.board.jobs, np.zeros(self.size.shape)
        for job, need in zip(jobs[jobs["running"] >= 0], needs[jobs["running"] >= 0], strict=True):
            servers = state.board.seats[need["first_seat"] :][: need["workers"]]
            assert (self.type_of[servers] == job["running"]).all()
            assert job["arrival"] <= state.board.clock["now"][0]
            np.add.at(used, servers, [1, need["cores"], need["memory"]])
        widest = np.full(state.board.speed.shape, np.inf)
        if self.tree:
            held, running = np.zeros(self.tree.limit.shape), jobs["running"] >= 0
            for column in (jobs["running"][running], -1):
                np.add.at(held, (needs["team"][running], column), needs["workers"][running])
            widest = self.tree.widest(self.tree.limit - self.tree.sums(held))[needs["team"]]
            assert (widest >= 0).all()
        size = self.size * ~state.board.servers["down"][:, None]
        assert (used <= size * (1 + 1e-8)).all()
        if state.clock["in_round"][0] and not state.clock["gavel"][0]:
            waiting = (jobs["running"] < 0) & np.isnan(jobs["finish"]) & (jobs["arrival"] < state.board.clock["now"][0])
            for j in np.flatnonzero(waiting):
                room = np.floor((size - used) / [1, needs["cores"][j], needs["memory"][j]]).min(axis=1)
                fits = np.bincount(self.type_of, np.maximum(room, 0)) >= needs["workers"][j]
                fits &= widest[j] >= needs["workers"][j]
                assert not (fits & (state.board.speed[j] > 0)).any(), f"job {j} waits beside idle GPUs"
        self.looks += 1


@pytest.mark.parametrize("seed", range(64))
def test_servers_and_limits_are_neither_overcommitted_nor_left_idle(seed, monkeypatch):
    workload = random_workload(seed) if seed < 48 else with_teams(random_workload(seed), seed)
    rough = {"mtbf_s": 4000, "repair_s": 900, "restart_cost_s": seed, "policy_delay_s": 20 * seed, "seed": seed}
    settings = Settings("gavel" if seed % 8 > 5 else "credit", **(rough if seed % 2 else {}))
    auditor = Auditor(workload)
    monkeypatch.setattr(rounds, "advance", auditor)
    outcome = simulate(workload, load_policy(["eb", "aw", "exact"][seed % 3]), settings)
    jobs, steps = outcome.state.jobs, workload.steps[outcome.rows]

    assert bool(outcome.server_failures) == bool(seed % 2) or outcome.state.board.clock["now"] < 8000
    assert auditor.looks >= len(jobs) / 2
    assert outcome.state.clock["completed"][0] == len(jobs) == len(workload.steps) - len(workload.skipped())
    np.testing.assert_allclose(auditor.work, steps, rtol=1e-6)
    assert (jobs["start"] >= jobs["arrival"]).all()
    assert (jobs["finish"] - jobs["start"] >= steps / outcome.state.board.speed.max(axis=1) * (1 - 1e-9)).all()


@pytest.mark.parametrize("seed", range(8))
def test_jumping_over_quiet_rounds_changes_nothing(seed, monkeypatch):
    workload = build(generate(25, seed, 0.3, built_in()), built_in(), random_workload(seed).cluster)
    jumped = simulate(workload, load_policy("exact"), Settings()).state
    advance = rounds.advance
    monkeypatch.setattr(rounds, "advance", lambda s, until, effort: advance(s, s.board.clock["now"][0] + 300, effort))
    walked = simulate(workload, load_policy("exact"), Settings()).state
    assert jumped.clock["rounds"] < walked.clock["rounds"]
    np.testing.assert_allclose(jumped.jobs["finish"], walked.jobs["finish"], rtol=1e-9)
