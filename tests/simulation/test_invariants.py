"""What must hold at every moment of any simulation, checked on seeded random workloads."""

import numpy as np
import pytest

import soroush_cs as sc
from simulator._engine import rounds
from simulator._engine.simulation import simulate
from simulator._engine.state import Settings
from simulator._policies import load_policy
from simulator._workload.catalogue import built_in
from simulator._workload.cluster import Cluster
from simulator._workload.generator import generate
from simulator._workload.workload import build


def random_workload(seed):
    random = np.random.default_rng(seed)
    trace = generate(int(random.integers(5, 50)), seed, random.choice([0, 4, 60]), built_in())
    trace.jobs["duration_s"] = np.ceil(10 ** random.uniform(1, 3.7, len(trace.jobs)))
    pools = tuple(
        sc.Servers(
            name, int(random.integers(1, 4)), int(random.choice([1, 2, 4, 8])), *random.uniform([8, 60], [40, 400])
        )
        for name in random.choice(["v100", "p100", "k80"], random.integers(1, 5)).tolist()
    )
    return build(trace, built_in(), Cluster(pools, assumed=False))


class Auditor:
    """Stops the engine at every arrival, end of a round and completion, and keeps its own books."""

    def __init__(self, workload):
        pools = [workload.cluster.pools[i] for i in np.argsort(workload.cluster.pool_types, kind="stable")]
        counts = [pool.count for pool in pools]
        self.size = np.repeat([[pool.gpus, pool.cores, pool.memory] for pool in pools], counts, axis=0)
        self.type_of = np.repeat(np.sort(workload.cluster.pool_types), counts)
        self.advance, self.looks = rounds.advance, 0
        self.work = np.zeros(workload.runs_on.any(axis=1).sum())
        self.saved, self.failures, self.round_start = self.work.copy(), 0, None

    def __call__(self, state, until, effort):
        clock, jobs = state.clock[0], state.jobs
        before = clock["now"]
        self.work = np.where(jobs["failures"] > self.failures, self.saved, self.work)  # Only this round is lost.
        self.failures = jobs["failures"].copy()
        step = np.nextafter(before, np.inf)  # Just long enough to set a round up or fill idle GPUs.
        reason = self.advance(state, min(step, until), effort)
        if reason != rounds.PAUSED or clock["now"] >= until:
            return reason
        self.check(state)
        if clock["round_start"] != self.round_start:
            self.saved, self.round_start = self.work.copy(), clock["round_start"]
        running = jobs["running"] >= 0
        speed = np.where(running, state.speed[np.arange(len(jobs)), jobs["running"]], 0)
        since = np.maximum(jobs["since"], before)
        events = [*jobs["ends"][running], *jobs["arrival"][clock["arrived"] :], until]
        reason = self.advance(state, min(events + [clock["round_end"]] * int(clock["in_round"])), effort)
        self.work += speed * np.maximum(clock["now"] - since, 0)
        return reason

    def check(self, state):
        jobs, used = state.jobs, np.zeros(self.size.shape)
        for job in jobs[jobs["running"] >= 0]:
            servers = state.seats[job["first_seat"] :][: job["workers"]]
            assert (self.type_of[servers] == job["running"]).all()
            assert job["arrival"] <= state.clock["now"][0]
            np.add.at(used, servers, [1, job["cores"], job["memory"]])
        size = self.size * ~state.servers["down"][:, None]
        assert (used <= size * (1 + 1e-8)).all()
        if state.clock["in_round"][0] and not state.clock["gavel"][0]:
            waiting = (jobs["running"] < 0) & np.isnan(jobs["finish"]) & (jobs["arrival"] < state.clock["now"][0])
            for j in np.flatnonzero(waiting):
                room = np.floor((size - used) / [1, jobs["cores"][j], jobs["memory"][j]]).min(axis=1)
                fits = np.bincount(self.type_of, np.maximum(room, 0)) >= jobs["workers"][j]
                assert not (fits & (state.speed[j] > 0)).any(), f"job {j} waits beside idle GPUs"
        self.looks += 1


@pytest.mark.parametrize("seed", range(48))
def test_servers_are_neither_overcommitted_nor_left_idle(seed, monkeypatch):
    workload = random_workload(seed)
    rough = {"mtbf_s": 4000, "repair_s": 900, "restart_cost_s": seed, "policy_delay_s": 20 * seed, "seed": seed}
    settings = Settings("gavel" if seed % 8 > 5 else "credit", **(rough if seed % 2 else {}))
    auditor = Auditor(workload)
    monkeypatch.setattr(rounds, "advance", auditor)
    outcome = simulate(workload, load_policy(["eb", "aw", "exact"][seed % 3]), settings)
    jobs, steps = outcome.state.jobs, workload.steps[outcome.rows]

    assert bool(outcome.server_failures) == bool(seed % 2) or outcome.state.clock["now"] < 8000
    assert auditor.looks >= len(jobs) / 2
    assert outcome.state.clock["completed"][0] == len(jobs) == len(workload.steps) - len(workload.skipped())
    np.testing.assert_allclose(auditor.work, steps, rtol=1e-6)
    assert (jobs["start"] >= jobs["arrival"]).all()
    assert (jobs["finish"] - jobs["start"] >= steps / outcome.state.speed.max(axis=1) * (1 - 1e-9)).all()


@pytest.mark.parametrize("seed", range(8))
def test_jumping_over_quiet_rounds_changes_nothing(seed, monkeypatch):
    workload = build(generate(25, seed, 0.3, built_in()), built_in(), random_workload(seed).cluster)
    jumped = simulate(workload, load_policy("exact"), Settings()).state
    advance = rounds.advance
    monkeypatch.setattr(rounds, "advance", lambda s, until, effort: advance(s, s.clock["now"][0] + 300, effort))
    walked = simulate(workload, load_policy("exact"), Settings()).state
    assert jumped.clock["rounds"] < walked.clock["rounds"]
    np.testing.assert_allclose(jumped.jobs["finish"], walked.jobs["finish"], rtol=1e-9)
