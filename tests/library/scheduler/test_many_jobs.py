"""Among many jobs, a round and an allocation do work only for what has changed."""

import numpy as np
import pytest

import soroush_cs as sc

ROUND = 360
SERVERS = [sc.Servers("v100", 25, 8), sc.Servers("k80", 25, 8)]
TEAMS = {"busy": {}, "also busy": {}, "light": {}, "idle": {}, "capped": {"limit": 10}, "owner": {"quota": 4}}
JOBS = {"busy": 900, "also busy": 500, "light": 6, "capped": 20}


def speeds(job):
    return {"v100": 2 + job % 5, "k80": 1}


def crowded(teams=TEAMS, jobs=JOBS, rounds=2, servers=SERVERS):
    scheduler = sc.Scheduler(servers, teams=teams)
    for team, count in jobs.items():
        for job in range(count):
            scheduler.submit(f"{team} {job}", speeds(job), team=team)
    for turn in range(rounds):
        scheduler.step(ROUND * turn)
    return scheduler


def clock_of(scheduler):
    return scheduler._roster.board.clock[0]


def allocates(scheduler):
    """Whether the next round does."""
    scheduler.step(now := float(clock_of(scheduler)["round_end"]))
    return clock_of(scheduler)["allocated_at"] == now


@pytest.mark.parametrize("team", ["busy", "light", "idle", "capped"])
def test_a_new_job_has_nearly_its_exact_share_without_an_allocation(team):
    scheduler = crowded()
    scheduler.submit("new", speeds(4), team=team)
    assert not allocates(scheduler)
    assert scheduler.status("new").fractions == pytest.approx(scheduler.fair_shares()["new"], rel=0.03, abs=1e-6)


@pytest.mark.parametrize("teams", [TEAMS, {"lab": {"teams": TEAMS}}])
def test_new_jobs_keep_running_though_a_busy_team_was_planned_all_gpus(teams):
    scheduler = sc.Scheduler([sc.Servers("v100", 50, 8)], teams=teams)
    for job in range(3000):
        scheduler.submit(f"busy {job}", {"v100": 1}, team="busy")
    scheduler.step(0)
    for job in range(15):
        scheduler.submit(job, {"v100": 1}, team="idle")
    running = [len(scheduler.step(ROUND * turn).running.keys() & range(15)) for turn in range(1, 8)]
    assert clock_of(scheduler)["allocated_at"] == 0
    assert min(running) >= 12


@pytest.mark.parametrize(
    ("terms", "gpus"),
    [
        ({"team": "capped"}, 10),
        ({"qos": "one", "user": "u"}, 1),
        ({"allowed_servers": [0]}, 8),
        ({"qos": "low"}, 0),
        ({"qos": "high", "team": "busy"}, 15),
        ({"throughputs": {"h100": 5}}, 2),
    ],
)
def test_no_estimate_promises_what_new_jobs_cannot_have_together(terms, gpus):
    qos = {"low": {}, "usual": {"priority": 5}, "one": {"priority": 5, "gpus_per_user": 1}, "high": {"priority": 9}}
    rules, usual = ({"qos": qos}, {"qos": "usual"}) if "qos" in terms else (None, {})
    scheduler = sc.Scheduler([sc.Servers("v100", 50, 8), sc.Servers("h100", 1, 2)], teams=TEAMS, rules=rules)
    for job in range(2000):
        scheduler.submit(f"busy {job}", {"v100": 1}, team="busy", **usual)
    scheduler.step(0)
    for job in range(15):
        scheduler.submit(job, **{"throughputs": {"v100": 1}, "team": "idle"} | terms)
    scheduler.step(ROUND)
    assert sum(sum(scheduler.status(job).fractions.values()) for job in range(15)) == pytest.approx(gpus, rel=1e-4)


def test_a_few_changes_are_allocated_for_after_32_minutes():
    scheduler = crowded(rounds=1)
    scheduler.finish("busy 3")
    assert [allocates(scheduler) for _ in range(8)] == [False] * 5 + [True, False, False]


@pytest.mark.parametrize(("team", "workers"), [("owner", 1), ("light", 24)])
def test_a_job_with_a_quota_or_with_many_gpus_has_an_allocation_at_once(team, workers):
    scheduler = crowded()
    scheduler.submit("new", speeds(4), workers, team=team)
    assert allocates(scheduler)


def test_so_has_a_team_whose_other_jobs_could_have_much_more():
    scheduler = crowded()
    for job in range(3):
        scheduler.finish(f"capped {job}")
    assert not allocates(scheduler)
    for job in range(3, 7):
        scheduler.finish(f"capped {job}")
    assert allocates(scheduler)


def test_among_few_jobs_only_a_change_that_concerns_others_is_allocated_for():
    scheduler = sc.Scheduler([sc.Servers("v100", 1, 2), sc.Servers("k80", 20, 4)], teams={"a": {}, "b": {}})
    for job in range(4):
        scheduler.submit(f"turns {job}", {"v100": 1}, team="a")
        scheduler.submit(f"apart {job}", {"k80": 1}, team="b", preemptible=job > 0)
    for turn in range(2):
        scheduler.step(ROUND * turn)
    scheduler.finish("apart 0")
    scheduler.finish("apart 1")
    assert not allocates(scheduler)
    scheduler.finish("turns 0")
    assert allocates(scheduler)
    assert scheduler.status("turns 1").fractions["v100"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("teams", [TEAMS, None])
def test_most_of_a_long_queue_rests_and_every_job_still_gets_its_share(teams):
    scheduler = crowded(teams, {"busy": 3000}, 200, [sc.Servers("v100", 2, 8), sc.Servers("k80", 2, 8)])
    awake = []
    for turn in range(200, 1200):
        scheduler.step(ROUND * turn)
        awake.append(clock_of(scheduler)["awake"])
    assert np.median(awake) < 1500
    promised, received, _ = np.array(list(scheduler.accounts()["jobs"].values())).T
    a_turn = np.array([speeds(job)["v100"] * ROUND for job in range(3000)])
    assert (received >= 0.9 * promised - 2 * a_turn).all()
    assert (received <= 2.5 * promised).all()
    assert received.sum() == pytest.approx(promised.sum(), rel=0.02)


def test_a_job_that_rests_gets_a_gpu_that_no_other_job_can_use():
    scheduler = sc.Scheduler([sc.Servers("v100", 5, 8, cores=64)])
    for job in range(1000):
        scheduler.submit(job, {"v100": 1}, cores=8)
    scheduler.submit("small", {"v100": 1}, cores=1, priority=1e-3)
    for turn in range(60):
        plan = scheduler.step(ROUND * turn)
    assert "small" not in plan.running
    assert not scheduler._roster.board.jobs["is_queued"][scheduler._roster.number_of("small")]
    scheduler.set_server(0, others=sc.Load(0, 4, 0))
    assert "small" in scheduler.step(ROUND * 59.5).start
