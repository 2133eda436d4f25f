"""Nobody starves, no GPU idles for nothing, and old jobs settle: on seeded streams of jobs, and in known cases."""

import collections
import os

import numpy as np
import pytest

import soroush_cs as sc

ROUND, SEEDS = 360, range(int(os.environ.get("SOROUSH_CS_CASES", 16)))
LONGEST = 12  # rounds, of any job's life and time limit
PATIENCE = 20  # The multiple of its predicted GPU time that a job is promised before it is overdue.


class Streams:
    """Each stream has one job at a time, which is replaced when it has run for its life in rounds."""

    def __init__(self, scheduler, streams):
        self.scheduler, self.streams, self.left, self.round, self.running = scheduler, streams, {}, 0, {}

    def step(self):
        for name in self.running:
            self.left[name] -= 1
            if not self.left[name]:
                self.scheduler.finish(name)
                del self.left[name]
        for name, stream in self.streams.items():
            if name not in self.left and self.round >= stream.get("first", 0):
                told = {key: value for key, value in stream.items() if key not in ("first", "life")}
                self.scheduler.submit(name, **{"throughputs": {"a": 1}} | told)
                self.left[name] = stream["life"]
        plan = self.scheduler.step(ROUND * self.round)
        self.round, self.running = self.round + 1, plan.running
        return plan


def random_streams(seed, preemptible, exact_limits=False):
    random = np.random.default_rng(seed)
    servers, each = int(random.integers(1, 4)), int(random.choice([2, 4]))
    teams = {"x": {"weight": int(random.choice([1, 2, 5]))}, "y": {"quota": int(random.integers(2))}, "z": {}}
    limit = max(2, servers * each // 2) if seed % 4 == 3 and not exact_limits else None
    teams["z"] = {"limit": limit} if limit else {}
    streams = {}
    for name in range(random.integers(4, 10)):
        team, life = str(random.choice(list(teams))), int(random.integers(1, LONGEST + 1))
        workers = int(random.choice([1, 1, 2, random.integers(1, servers * each + 1)]))
        streams[name] = {
            "first": int(random.integers(20)),
            "life": life,
            "workers": min(workers, limit) if limit and team == "z" else workers,
            "team": team,
            "preemptible": bool(random.random() < preemptible),
            "time_limit_s": ROUND * (life if exact_limits else int(random.integers(1, LONGEST + 1))),
            "kind": f"kind {name}",
        }
    scheduler = sc.Scheduler([sc.Servers("a", servers, each)], teams=teams if seed % 2 else None)
    return Streams(scheduler, streams), servers * each


@pytest.mark.parametrize("preemptible", [0, 0.5])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.long
def test_a_job_in_the_queue_becomes_overdue_and_then_starts_within_the_bound(seed, preemptible):
    world, _ = random_streams(seed, preemptible)
    deadlines, starts = {}, collections.Counter()
    for _ in range(600):
        starts.update(world.step().start)
        state = world.scheduler.to_dict()
        surplus = max((team["surplus"] for _, team in state["balances"]), default=0)
        waiting = {job["id"]: job for job in state["jobs"] if not job["running_on"]}
        overdue = [
            job["id"] for job in state["jobs"] if job["is_overdue"] and (job["preemptible"] or job["id"] in waiting)
        ]
        for name, job in waiting.items():
            enough = PATIENCE * LONGEST**2 * ROUND + surplus / job["workers"]
            assert job["preemptible"] or name in overdue or job["promised"] < enough
        deadlines = {
            name: deadlines.get(name, world.round + len(overdue) * 4 * LONGEST) for name in waiting if name in overdue
        }
        assert all(world.round <= deadline for deadline in deadlines.values())
    assert sum(starts.values()) > 50


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.long
def test_among_preemptible_jobs_none_waits_beyond_the_bound(seed):
    world, _ = random_streams(seed, 1)
    world.streams[0]["life"], last = 10**9, {}
    for _ in range(600):
        world.step()
        for name in world.left:
            promised = world.scheduler.status(name).promised
            last[name] = promised if name in world.running else min(last.get(name, 0), promised)
            assert promised - last[name] <= 0.25 * promised + 30 * ROUND


@pytest.mark.parametrize("seed", SEEDS)
def test_gpus_idle_only_beside_jobs_that_would_delay_a_reservation(seed):
    world, gpus = random_streams(seed, 0, exact_limits=True)
    width = {name: stream["workers"] for name, stream in world.streams.items()}

    def rounds_until_it_fits(name, beside):
        return next(
            n for n in range(LONGEST + 1) if sum(width[j] for j in beside if world.left[j] > n) <= gpus - width[name]
        )

    for _ in range(300):
        running = list(world.step().running)
        waiting, idle = set(world.left) - set(running), gpus - sum(map(width.get, running))
        reservers = [name for name in waiting if "It has a reservation" in world.scheduler.status(name).reason]
        assert len(reservers) == bool(waiting)
        for name in (name for name in waiting if width[name] <= idle):
            assert rounds_until_it_fits(reservers[0], [*running, name]) > rounds_until_it_fits(reservers[0], running)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_an_old_jobs_restarts_die_down(seed):
    random, both = np.random.default_rng(seed), {"fast": 3, "slow": 1}
    streams = {"old": {"life": 10**9, "throughputs": both}, "a": {"life": 3, "throughputs": {"fast": 3}}}
    for name in range(random.integers(1, 3) if seed else 1):
        streams[name] = {"life": int(random.integers(1, 6)) if seed else 1, "throughputs": both}
    servers = [sc.Servers("fast", 2, 1), sc.Servers("slow", 3, 2)]
    world = Streams(sc.Scheduler(servers, restart_cost_s=120 * (seed % 2)), streams)
    starts = ["old" in world.step().start for _ in range(4000)]
    assert sum(starts[3000:]) <= max(sum(starts[:1000]) / 3, 5)


@pytest.mark.parametrize("x", [{}, {"weight": 2}, {"quota": 1}, {"quota": 1, "weight": 2}])
def test_a_wide_job_that_cannot_be_preempted_starts_among_teams(x):
    habits = [(1, 7, "x"), (0, 20, "y"), (20, 20, "x"), (0, 3, "z")]
    streams = {name: dict(zip(("first", "life", "team"), habit, strict=True)) for name, habit in enumerate(habits)}
    streams["wide"] = {"first": 20, "life": 5, "workers": 3, "team": "y", "preemptible": False}
    world = Streams(sc.Scheduler([sc.Servers("a", 2, 2)], teams={"x": x, "y": {}, "z": {}}), streams)
    assert any("wide" in world.step().running for _ in range(150))


@pytest.mark.parametrize("teams", [None, {"x": {}, "y": {}}])
def test_jobs_that_cannot_be_preempted_do_not_shut_out_a_wide_one_that_can(teams):
    streams = {
        "x": {"life": 20, "team": "x", "preemptible": False},
        "y": {"first": 5, "life": 20, "team": "y", "preemptible": False},
        "short": {"first": 1, "life": 7, "team": "x"},
        "wide": {"life": 10**9, "team": "x", "workers": 4},
        "long": {"life": 10**9, "team": "x", "workers": 2},
    }
    world = Streams(sc.Scheduler([sc.Servers("a", 2, 2)], teams=teams), streams)
    assert np.mean(["wide" in world.step().running for _ in range(1000)][500:]) > 0.1


def test_a_job_that_its_limit_holds_back_reserves_no_servers():
    scheduler = sc.Scheduler([sc.Servers("a", 2, 8)], teams={"a": {"limit": 8}, "b": {"quota": 8}})
    streams = {job: {"life": 2, "team": "b", "preemptible": False} for job in range(12)}
    streams["long"] = {"life": 10**9, "workers": 4, "team": "a", "preemptible": False}
    streams["wide"] = {"first": 1, "life": 1, "workers": 8, "team": "a"}
    world = Streams(scheduler, streams)
    assert {len(world.step().running) for _ in range(200)} == {13}


def test_small_jobs_are_moved_together_to_free_whole_servers():
    scheduler = sc.Scheduler([sc.Servers("a", 4, 8)], teams={"small": {"quota": 16}, "wide": {"quota": 8}})
    for job in range(16):
        scheduler.submit(job, {"a": 1}, team="small", running_on=[job % 4])
    scheduler.step(0)
    for job in "abcd":
        scheduler.submit(job, {"a": 1}, workers=8, workers_per_server=8, team="wide")
    plans = [scheduler.step(ROUND * index) for index in range(1, 200)]
    assert {sum(len(seat.servers) for seat in plan.running.values()) for plan in plans} == {32}
    assert sum(isinstance(job, int) for plan in plans for job in plan.stop) <= 8


def test_a_job_that_outruns_its_plan_under_a_reservation_does_not_idle_the_cluster():
    told = {"preemptible": False, "time_limit_s": ROUND}
    streams = {
        "first": told | {"life": 4, "time_limit_s": 4 * ROUND, "kind": "first"},
        "wide": told | {"first": 1, "life": 1, "workers": 4, "time_limit_s": None, "kind": "wide"},
        "liar": told | {"first": 2, "life": 100, "kind": "liar"},
        "short": told | {"first": 2, "life": 1, "kind": "short"},
    }
    world = Streams(sc.Scheduler([sc.Servers("a", 1, 4)]), streams)
    plans = [world.step() for _ in range(110)]
    assert sum("short" in plan.running for plan in plans[10:100]) > 80
    assert any("wide" in plan.running for plan in plans)


@pytest.mark.parametrize("why", ["down", "cordoned", "held by others", "held for a year"])
def test_a_job_does_not_wait_for_a_faster_type_whose_free_servers_it_may_not_use(why):
    scheduler = sc.Scheduler([sc.Servers("fast", 2, 2), sc.Servers("slow", 1, 2)])
    if why == "held for a year":
        scheduler.submit("long", {"fast": 1}, 2, preemptible=False, time_limit_s=3e7, running_on=[1, 1])
        scheduler.submit("short", {"fast": 1}, 1, preemptible=False, time_limit_s=60, running_on=[0])
    else:
        states = {"down": {"up": False}, "cordoned": {"accepting": False}, "held by others": {"others": sc.Load(1)}}
        scheduler.set_server(1, **states[why])
    scheduler.submit("a", {"fast": 9, "slow": 1}, 2, preemptible=False, allowed_servers=[1, 2], time_limit_s=3600)
    assert scheduler.step(0).running["a"].gpu_type == "slow"
