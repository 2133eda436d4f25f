"""Jobs that change their size."""

import collections
import os

import elastic_reference
import numpy as np
import pytest
import team_reference

import soroush_cs as sc

pytestmark = pytest.mark.filterwarnings("ignore:The teams' quotas")
LINEAR = {"v": {1: 1, 2: 2, 4: 4, 8: 8}}


def on(gpus, servers=1, **options):
    return sc.Scheduler([sc.Servers("v", servers, gpus)], round_s=60, **options)


def sizes(plan):
    return {job: len(seat.servers) for job, seat in plan.running.items()}


def random_table(random, types, is_elastic):
    """Each size gains something, but the gains need not fall, and a GPU type may lack some sizes."""
    counts = sorted(random.choice([1, 2, 3, 4, 8], random.integers(2, 5) if is_elastic else 1, replace=False).tolist())
    table = {}
    for name in (name for name in types if name == types[0] or random.random() < 0.8):
        speeds = random.uniform(1, 5) * np.cumprod(random.uniform(1.05, 2.2, len(counts)))
        table[name] = {
            n: speed
            for n, speed in zip(counts, speeds.tolist(), strict=True)
            if name == types[0] or random.random() < 0.9
        }
    return table


def plain_teams(teams, types):
    """Those of a random case, with these names for GPU types, and without quotas by type."""
    for team in teams.values():
        if isinstance(team.get("quota"), dict):
            del team["quota"]
        if isinstance(team.get("limit"), dict):
            team["limit"] = {key if key == "all" else types[key]: most for key, most in team["limit"].items()}
        plain_teams(team.get("teams", {}), types)
    return teams


@pytest.mark.parametrize("seed", range(int(os.environ.get("SOROUSH_CS_CASES", 18))))
def test_shares_agree_with_the_slow_reference(seed):
    random = np.random.default_rng(seed)
    _, _, priorities, counts, teams, team_of = team_reference.random_case(seed, jobs=6)
    gpus = {f"g{place}": int(count) + 8 * (place == 0) for place, count in enumerate(counts)}
    teams, team_of = (plain_teams(teams, list(gpus)), team_of) if seed % 3 else ({}, [None] * 6)
    tables = [random_table(random, list(gpus), job == 0 or random.random() < 0.7) for job in range(6)]
    scheduler = sc.Scheduler([sc.Servers(name, 1, count) for name, count in gpus.items()], teams=teams or None)
    for job, table in enumerate(tables):
        scheduler.submit(job, table, priority=priorities[job], team=team_of[job])
    scheduler.step(0)
    shares, speeds = elastic_reference.shares(tables, priorities, gpus, teams, team_of)
    assert [scheduler.status(job).fair_speed for job in range(6)] == pytest.approx(speeds, abs=2e-4)
    assert [scheduler.status(job).share for job in range(6)] == pytest.approx(shares, abs=2e-4)


def test_a_job_that_scales_badly_cannot_swallow_gpus():
    scheduler = on(8)
    scheduler.submit("good", LINEAR)
    scheduler.submit("bad", {"v": {1: 1, 2: 1.1, 4: 1.2, 8: 1.3}})
    assert sizes(scheduler.step(0)) == {"good": 4, "bad": 4}
    scheduler.update("bad", throughputs={"v": {1: 1, 2: 1, 4: 0.9}})
    for now in range(60, 1200, 60):
        scheduler.step(now)
    assert [scheduler.status(job).share for job in ("good", "bad")] == pytest.approx([7, 1])


def test_a_job_shrinks_for_a_newcomer_and_grows_again():
    scheduler = on(8)
    scheduler.submit("a", LINEAR)
    assert sizes(scheduler.step(0)) == {"a": 8}
    scheduler.submit("b", {"v": 1}, workers=4)
    plan = [scheduler.step(now) for now in (60, 120)][-1]
    assert sizes(plan) == {"a": 4, "b": 4}
    scheduler.finish("b")
    plan = scheduler.step(180)
    assert (sizes(plan), plan.stop, plan.start) == ({"a": 8}, ["a"], ["a"])


def test_a_job_is_resized_only_when_that_is_worth_its_own_restart_cost():
    def grows_at(cost_s):
        scheduler = on(8, restart_cost_s=1e6)
        scheduler.submit("a", {"v": {4: 4, 8: 6}}, restart_cost_s=cost_s, running_on=[0] * 4)
        return next((now for now in range(0, 20_000, 60) if sizes(scheduler.step(now))["a"] == 8), None)

    assert grows_at(0) == 0
    assert 2000 <= grows_at(1000) <= 4000  # It then makes up for the restart, if it runs as long again.
    assert grows_at(None) is None


@pytest.mark.parametrize("seed", range(6))
def test_over_time_elastic_and_rigid_jobs_get_what_they_were_promised(seed):
    random, made = np.random.default_rng(seed), collections.Counter()
    scheduler = sc.Scheduler([sc.Servers("a", 2, 8), sc.Servers("b", 2, 4)], round_s=60)
    tables = {}
    for job in range(int(random.integers(7, 20))):
        counts = (1, 2, 4, 8) if job % 2 else (int(random.choice([1, 2, 4])),)
        each, power = random.uniform(1, 4, 2), random.uniform(0.6, 1)
        tables[job] = {name: {n: speed * n**power for n in counts} for name, speed in zip("ab", each, strict=True)}
        scheduler.submit(job, tables[job])
    for now in range(0, 60_000, 60):
        for job, seat in scheduler.step(now).running.items():
            made[job] += 60 * tables[job][seat.gpu_type][len(seat.servers)]
    scheduler.step(60_000)
    parts = np.array([made[job] / scheduler.status(job).promised for job in tables])
    assert parts[::2].min() > 0.9, parts
    assert parts[1::2].min() > 0.85, parts


@pytest.mark.parametrize("teams", [None, {"A": {"quota": 12}, "B": {"quota": 4}}])
def test_a_wide_rigid_job_with_half_of_the_time_takes_turns_with_elastic_ones(teams):
    scheduler, held = on(8, 2, teams=teams), collections.Counter()
    for job in "abc":
        scheduler.submit(job, {"v": {1: 1, 2: 2, 4: 3.9, 8: 7.5, 16: 14}}, team="A")
    scheduler.submit("rigid", {"v": 1}, workers=8, team="B")
    for now in range(0, 60_000, 60):
        held.update(sizes(scheduler.step(now)))
    assert held["rigid"] / 1000 == pytest.approx(4, rel=0.12)
    assert min(held[job] for job in "abc") / 1000 > 3.5


def test_an_idle_gpu_is_taken_in_the_end_however_little_it_adds():
    scheduler = on(8)
    scheduler.submit("a", {"v": {7: 7, 8: 7.5}}, running_on=[0] * 7)
    held = [sizes(scheduler.step(now))["a"] for now in range(0, 6000, 60)]
    assert (held[10], held[-1]) == (7, 8)


def test_limits_caps_and_tiers_hold():
    rules = {
        "qos": {"small": {"gpus_per_user": 3}},
        "partitions": {"low": {"tier": 1, "preempt": "requeue"}, "high": {"tier": 2}},
    }
    servers = [sc.Servers("v", 2, 8, partitions=("low", "high"))]
    scheduler = sc.Scheduler(servers, round_s=60, rules=rules, teams={"capped": {"limit": 5}, "free": {}})
    for job in "ab":
        scheduler.submit(job, LINEAR, team="capped", partition="low")
    scheduler.submit("c", LINEAR, team="free", qos="small", user="u", partition="low")
    for now in range(0, 3000, 60):
        held = collections.Counter(sizes(scheduler.step(now)))
        assert 4 <= held["a"] + held["b"] <= 5
        assert held["c"] == 2
    scheduler.submit("owner", {"v": {8: 8, 16: 16}}, team="free", partition="high")
    assert sizes([scheduler.step(now) for now in (3000, 3060, 3120)][-1]) == {"owner": 16}


def test_one_that_cannot_be_preempted_keeps_its_first_size():
    scheduler = on(8)
    scheduler.submit("a", LINEAR, preemptible=False)
    seat = scheduler.step(0).running["a"]
    scheduler.submit("b", LINEAR)
    assert all(scheduler.step(now).running["a"] == seat for now in range(60, 3000, 60))


def test_sizes_come_from_the_table_or_from_workers():
    scheduler = on(8, 4)
    scheduler.submit("from json", {"v": {"1": 1, "2": 2}})
    scheduler.submit("some", LINEAR, workers=(2, 4))
    scheduler.submit("one", LINEAR, workers=2)
    scheduler.submit("single", LINEAR, workers=[1])
    scheduler.submit("pods", None, workers=[4, 8], workers_per_pod=4)
    assert sizes(scheduler.step(0)) == {"from json": 2, "some": 4, "one": 2, "single": 1, "pods": 8}
    assert [scheduler.status(job).speeds for job in ("some", "one")] == [{"v": {2: 2, 4: 4}}, {"v": 2}]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"throughputs": {"v": {0: 1}}}, "throughput on 'v': workers"),
        ({"throughputs": {"v": {1.5: 1}}}, "whole number"),
        ({"throughputs": {"v": {1: 1, "1": 2}}}, "twice"),
        ({"throughputs": {"v": {2: -1}}}, "with 2 workers"),
        ({"throughputs": {"v": {2: 1}, "k": 3}}, "on 'k' must be by workers"),
        ({"throughputs": {"v": {16: 1, 32: 2}}}, "fits nowhere"),
        ({"throughputs": {"v": {}}}, "fits nowhere"),
        ({"workers": ()}, "from 1 to 64 sizes"),
        ({"workers": (2, 3), "workers_per_pod": 2}, "workers_per_pod"),
        ({"restart_cost_s": -1}, "restart_cost_s"),
        ({"spread_speed": 1.2}, "spread_speed must be from"),
        ({"spread_speed": {"v": 0}}, "spread_speed on 'v'"),
        ({"workers": (1, 2), "running_on": [0] * 3}, "its 1 or 2 workers"),
    ],
)
def test_a_bad_job_is_refused_and_changes_nothing(arguments, words):
    scheduler = on(8)
    before = scheduler.to_dict()
    with pytest.raises(sc.InputError, match=words):
        scheduler.submit("a", **{"throughputs": None} | arguments)
    assert scheduler.to_dict() == before


def test_a_job_that_ends_at_a_size_that_no_longer_fits_leaves_a_state_that_can_be_stored():
    scheduler = sc.Scheduler([sc.Servers("v", 1, 8), sc.Servers("k", 1, 2)])
    scheduler.submit("a", LINEAR)
    scheduler.step(0)
    scheduler.step(360)
    scheduler.update("a", throughputs={"k": LINEAR["v"]})
    scheduler.finish("a")
    scheduler.step(720)
    assert [one["part"] for one in scheduler.to_dict()["run_times"]] == pytest.approx([0.1] * 4)
