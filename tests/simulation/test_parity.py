"""A replay shows just what someone gets who embeds a `Scheduler`."""

import heapq
import math
import os

import numpy as np
import pytest
from random_workloads import random_workload, with_nodes, with_rules, with_teams, with_unstoppable

import soroush_cs as sc
from simulator._engine.simulation import simulate
from simulator._engine.state import Settings
from simulator._policies import load_policy
from simulator._workload.expectations import kinds_of, time_limits_of
from simulator._workload.generator import generate
from simulator._workload.workload import build
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in

ROUND_S = 360


def outages(workload, settings, now):
    """(time, server, up) for each failure and repair, drawn as the simulator draws them."""
    types = np.repeat(workload.cluster.pool_types, [pool.count for pool in workload.cluster.pools])
    random, servers, repairs = np.random.default_rng([settings.seed, 1]), np.argsort(types, kind="stable").tolist(), []
    while settings.mtbf_s:
        now += random.exponential(settings.mtbf_s / len(servers))
        server, repair_s = servers[random.integers(len(servers))], random.exponential(settings.repair_s)
        while repairs and repairs[0][0] < now:
            yield (*heapq.heappop(repairs), True)
        if all(server != down for _, down in repairs):
            heapq.heappush(repairs, (now + repair_s, server))
            yield now, server, False
    yield math.inf, None, None


class Embedder:
    """Drives a `Scheduler` with a clock of its own, through its public calls."""

    def __init__(self, workload, allocator, settings):
        self.workload, self.settings, self.types = workload, settings, list(workload.cluster.gpus)
        options = {name: getattr(settings, name) for name in ("leeway", "restart_cost_s", "half_life_s")}
        teams = workload.sharing and workload.sharing.tree.teams
        options |= {"teams": teams, "rules": workload.cluster.rules.to_dict()}
        self.scheduler = sc.Scheduler(workload.cluster.pools, allocator, ROUND_S, **options)
        self.coming = sorted(workload.runnable.tolist(), key=lambda job: workload.arrival_s[job])
        self.left, self.restarts = dict(enumerate(workload.steps)), dict.fromkeys(self.coming, -1)
        self.limits, self.kinds = time_limits_of(workload, settings.seed), kinds_of(workload)
        self.runs, self.finish = {}, {}  # A run is a job's servers, its speed there, and when it begins and ends.

    def run(self):
        now = next_round_s = self.workload.arrival_s[self.coming[0]]
        events, round_start = outages(self.workload, self.settings, now), now
        outage = next(events)
        while len(self.finish) < len(self.restarts):
            for job in sorted(job for job, run in self.runs.items() if run[3] <= now):
                self.scheduler.finish(job)
                self.finish[job] = self.runs.pop(job)[3]
            was_empty = len(self.finish) + len(self.coming) == len(self.restarts)
            if outage[0] <= now:
                self.scheduler.set_server(*outage[1:])
                for job in [job for job, run in self.runs.items() if outage[1] in run[0]]:
                    self.stop(job, round_start)  # It loses what it did in this round.
                outage = next(events)
            while self.coming and self.workload.arrival_s[self.coming[0]] <= now:
                self.submit(self.coming.pop(0))
            round_start = now if was_empty or now >= next_round_s - 0.01 * ROUND_S else round_start
            plan = self.scheduler.step(now)
            for job in set(plan.stop) & set(self.runs):
                self.stop(job, now if self.workload.preemptible[job] else None)
            for job in plan.cancel:  # That counts as a preemption.
                self.finish[job], self.restarts[job] = now, self.restarts[job] + 1
            for job in plan.start:
                self.start(job, plan.running[job], now)
            next_round_s, ends = plan.next_round_s, (run[3] for run in self.runs.values())
            now = min([next_round_s, outage[0], *ends, *self.workload.arrival_s[self.coming[:1]]])

    def submit(self, job):
        workload, each = self.workload, self.workload.workers_per_server
        self.scheduler.submit(
            job,
            dict(zip(self.types, workload.speeds[job], strict=True)),
            *(column[job] for column in (workload.workers, workload.priority, workload.cores, workload.memory_gb)),
            team=workload.sharing.team_of[job] if workload.sharing else None,
            preemptible=workload.preemptible[job],
            workers_per_server=None if each is None else each[job] or None,
            time_limit_s=self.limits[job] or None,
            kind=self.kinds[job],
            **{name: workload.trace.jobs[name].iloc[job] or None for name in ("partition", "qos", "user")},
        )

    def start(self, job, seat, now):
        self.restarts[job] += 1
        since = now + (self.settings.restart_cost_s if self.restarts[job] else 0)
        speed = self.workload.speeds[job, self.types.index(seat.gpu_type)]
        self.runs[job] = seat.servers, speed, since, since + self.left[job] / speed

    def stop(self, job, saved_at):
        _, speed, since, _ = self.runs.pop(job)
        if saved_at is None:
            self.left[job] = self.workload.steps[job]
        else:
            self.left[job] = max(self.left[job] - max(saved_at - since, 0) * speed, 0)


# Rare events: a job that ends a step on the servers that it left in it (371), a team that gets a job's GPUs back as
# the job ends (918), and a job that rounding leaves nothing under `aw` (1915).
@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("SOROUSH_CS_CASES", 48))), 371, 918, 1915}))
def test_each_job_ends_at_the_same_time_after_as_many_restarts(seed):
    """Each of the seed's first four bits turns on one feature, so sixteen seeds have all of their mixes."""
    has_nodes, has_teams, has_failures, has_unstoppable = (seed >> bit & 1 for bit in range(4))
    workload, allocator = random_workload(seed), "aw" if seed % 3 == 1 else "exact"
    if seed % 32 == 0:  # So many GPUs that newcomers' shares are estimated.
        workload = build(generate(150, seed, 30, built_in()), built_in(), assumed_cluster({"v100": 48, "k80": 40}))
    workload = with_rules(workload, seed) if seed % 5 == 2 else workload
    for is_on, change in ((has_nodes, with_nodes), (has_teams, with_teams), (has_unstoppable, with_unstoppable)):
        workload = change(workload, seed) if is_on else workload
    settings = Settings(
        restart_cost_s=10.0 * (seed % 18),
        leeway=0.02 * (seed % 17),
        half_life_s=5000.0 if has_teams and seed % 3 == 0 else None,
        mtbf_s=8000 if has_failures else None,
        repair_s=900,
        seed=seed,
    )
    outcome = simulate(workload, load_policy(allocator), settings)
    embedder = Embedder(workload, allocator, settings)
    embedder.run()
    jobs, rows = outcome.state.jobs, outcome.rows.tolist()
    assert jobs["finish"].tolist() == [embedder.finish[row] for row in rows]
    assert (jobs["preemptions"] + jobs["moves"] + jobs["failures"]).tolist() == [embedder.restarts[row] for row in rows]
