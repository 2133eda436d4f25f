"""What teams get in the rounds, and not only on paper."""

import collections
import json
import math
from typing import NamedTuple

import numpy as np
import pytest

import soroush_cs as sc

ROUND, FOREVER = 360, 1e12
TWO = {"a": {}, "b": {}}


class Stream(NamedTuple):
    """A team keeps so many jobs in the scheduler, and submits another when one ends."""

    jobs: int
    seconds: float = FOREVER
    workers: int = 1
    preemptible: bool = True
    first_round: int = 0
    speeds: tuple = (1, 1)  # on V100s and K80s


def play(gpus, teams, rounds=120, k80s=0, jitter=0.3, **streams):
    """Rounds × teams: the average GPUs that each held. `gpus` are V100s. Other keywords are the scheduler's."""
    options = {key: streams.pop(key) for key in list(streams) if not isinstance(streams[key], Stream)}
    counts = {"v100": gpus, "k80": k80s} if k80s else {"v100": gpus}
    servers = [sc.Servers(kind, 1, count) for kind, count in counts.items()]
    scheduler = sc.Scheduler(servers, teams=sc.Teams.from_dict(teams), **options)
    worth = {
        team: dict(zip(counts, stream.speeds / np.average(stream.speeds, weights=[gpus, k80s]), strict=False))
        for team, stream in streams.items()
    }
    random, left, held, now, submitted = np.random.default_rng(0), {}, np.zeros((rounds, len(streams))), 0, 0
    while now < rounds * ROUND:
        present = collections.Counter(job.split()[0] for job in left)
        for team, stream in streams.items():
            for _ in range((stream.jobs - present[team]) * (now >= stream.first_round * ROUND)):
                job, submitted = f"{team} {submitted}", submitted + 1
                scheduler.submit(job, worth[team], stream.workers, team=team, preemptible=stream.preemptible)
                left[job] = stream.seconds * random.uniform(1 - jitter, 1 + jitter)
        plan = scheduler.step(now)
        seconds = min([ROUND * (now // ROUND + 1) - now, *(left[job] for job in plan.running)])
        for job, seat in plan.running.items():
            team = job.split()[0]
            share = len(seat.servers) * worth[team][seat.gpu_type]
            held[int(now // ROUND), list(streams).index(team)] += share * seconds / ROUND
            left[job] -= seconds
            if left[job] <= 0:
                scheduler.finish(job)
                del left[job]
        now += seconds
    return held


@pytest.mark.parametrize("allocator", ["exact", "eb", "aw"])
def test_flooding_gains_nothing(allocator):
    held = play(6, TWO, a=Stream(60), b=Stream(4), allocator=allocator)
    assert held.mean(axis=0) == pytest.approx([3, 3], abs=0.06)
    assert held[:10].mean(axis=0) == pytest.approx([3, 3], abs=0.11)


@pytest.mark.parametrize("mine", [60, 400, FOREVER])
@pytest.mark.parametrize("theirs", [60, 400, FOREVER])
def test_short_jobs_gain_nothing_and_lose_nothing(mine, theirs):
    assert play(6, TWO, 40, a=Stream(60, mine), b=Stream(4, theirs)).mean(axis=0) == pytest.approx([3, 3], abs=0.1)


@pytest.mark.parametrize("preemptible", [True, False])
def test_nor_do_short_wide_jobs(preemptible):
    held = play(8, {"a": {}, "b": {"weight": 7}}, 300, a=Stream(2, 300, 8, preemptible), b=Stream(16))
    assert held.mean(axis=0) == pytest.approx([1, 7], abs=0.06)


def test_weights_hold_where_a_share_is_a_part_of_one_gpu():
    held = play(2, {"a": {"weight": 3}, "b": {}, "c": {}}, 60, a=Stream(20, 60), b=Stream(3, 60), c=Stream(9, 60))
    assert held.mean(axis=0) == pytest.approx([1.2, 0.4, 0.4], abs=0.02)


@pytest.mark.parametrize("theirs", [True, False])
def test_jobs_that_cannot_be_preempted_count_toward_their_team(theirs):
    held = play(6, TWO, 200, a=Stream(60, 2000, preemptible=False), b=Stream(4, 2000, preemptible=theirs))
    assert held.mean(axis=0) == pytest.approx([3, 3], abs=0.1)


@pytest.mark.parametrize("preemptible", [True, False])
def test_a_limit_holds_against_idle_gpus(preemptible):
    held = play(16, {"a": {"limit": 5}, "b": {}}, 30, a=Stream(9, 1000, preemptible=preemptible), b=Stream(3))
    assert held == pytest.approx(np.tile([5, 3], (30, 1)))


@pytest.mark.parametrize(("gpus", "teams", "workers"), [(2, 2, 1), (16, 2, 8), (64, 8, 8)])
def test_jobs_that_cannot_be_preempted_start_by_teams_and_not_by_arrival(gpus, teams, workers):
    streams = {f"t{team}": Stream(2, workers=workers, preemptible=False) for team in range(teams)}
    assert play(gpus, {team: {} for team in streams}, 2, **streams).tolist() == [[workers] * teams] * 2


@pytest.mark.parametrize("gpus", [4, 16])
@pytest.mark.parametrize("preemptible", [True, False])
def test_they_do_not_starve_a_wide_job_under_a_limit(gpus, preemptible):
    streams = {"a": Stream(4, 1500, preemptible=False), "b": Stream(1, 1500, 4, preemptible, first_round=2)}
    held = play(gpus, {"p": {"limit": 4, "teams": TWO}}, 300, **streams)
    assert held.sum(axis=1).max() <= 4 + 1e-9
    assert held.mean(axis=0).min() > 0.8


def test_jobs_take_turns_under_a_limit():
    servers = [sc.Servers("v100", 1, 4), sc.Servers("k80", 1, 4)]
    scheduler = sc.Scheduler(servers, teams={"a": {"limit": 2}})
    for job, speeds in enumerate([{"v100": 1}, {"k80": 1}] * 3):
        scheduler.submit(job, speeds, team="a")
    turns = collections.Counter(job for index in range(300) for job in scheduler.step(index * ROUND).running)
    assert sum(turns.values()) == 600
    assert list(turns.values()) == pytest.approx([100] * 6, abs=6)
    waiting = next(job for job in range(6) if job not in scheduler.step(299 * ROUND).running)
    assert "The limit of team 'a' has no room" in scheduler.status(waiting).reason


def test_a_limit_that_whole_jobs_cannot_fill_does_not_upset_the_others():
    teams = {"a": {"limit": 12, "weight": 99}, "b": {"weight": 3}, "c": {}}
    held = play(24, teams, 300, a=Stream(3, workers=8), b=Stream(16), c=Stream(16)).mean(axis=0)
    assert held[0] == pytest.approx(8, abs=0.1)
    assert (held[1:] >= [9, 3]).all()


@pytest.mark.parametrize("away", [3, 400])
@pytest.mark.parametrize("borrower", [Stream(8), Stream(40), Stream(3, workers=2), Stream(30, 100)])
def test_a_team_that_comes_back_has_its_quota_by_the_next_round(borrower, away):
    away = min(away, 40 if borrower.seconds < ROUND else away)
    teams = {"a": {"weight": 1e6}, "b": {"quota": 6}}
    held = play(8, teams, away + 20, a=borrower, b=Stream(9, first_round=away))
    assert held[:away, 0].min() == pytest.approx(min(8, borrower.jobs * borrower.workers))
    # A short job's end may begin the round a moment before the team is back.
    assert held[away + (borrower.seconds < ROUND) :, 1].min() >= 6 - 1e-9


def test_a_quota_does_not_starve_a_job_that_needs_the_whole_cluster():
    held = play(8, {"a": {}, "b": {"quota": 4, "weight": 1e-6}}, 300, a=Stream(1, workers=8), b=Stream(16))
    assert held.mean(axis=0) == pytest.approx([4, 4], abs=0.15)


@pytest.mark.parametrize("quota", [0, 8])
@pytest.mark.parametrize("seconds", [ROUND, FOREVER])
def test_nor_does_a_stream_of_short_jobs(quota, seconds):
    """The allocation gives both 8, which whole jobs cannot deliver. Equal parts of that are 5⅓."""
    held = play(16, {"a": {"quota": quota}, "b": {}}, 300, jitter=0, a=Stream(8, seconds), b=Stream(1, workers=16))
    assert held.mean(axis=0) == pytest.approx([16 / 3, 16 / 3], abs=1)


def test_a_team_with_many_wide_jobs_is_served_before_any_one_of_them_is_far_behind():
    held = play(16, {"a": {}, "b": {}}, 100, a=Stream(2, ROUND), b=Stream(40, workers=16))
    assert held[:, 1].mean() > 4  # Equal parts of 2 and 14 give it 7.5.


def test_short_jobs_gain_nothing_where_a_gpu_is_worth_more_to_them():
    streams = {"b": Stream(8, speeds=(2, 1)), "c": Stream(20, workers=8)}
    teams = {"a": {}, "b": {"quota": 4}, "c": {}}
    held = play(8, teams, 200, k80s=8, a=Stream(4, ROUND, 4, speeds=(0, 1)), **streams)
    assert held.mean(axis=0) == pytest.approx(np.array([52, 88, 52]) / 9, abs=0.3)


def test_jobs_of_one_round_get_their_part_of_the_fast_gpus():
    streams = {"a": Stream(8, ROUND, speeds=(4, 1)), "b": Stream(1, workers=8, speeds=(4, 1))}
    assert play(8, TWO, k80s=8, jitter=0, **streams).mean(axis=0) == pytest.approx([8, 8], abs=0.3)


def test_wide_jobs_that_come_back_never_fall_below_their_quota():
    teams = {"a": {}, "b": {"quota": 8, "weight": 0.01}}
    assert play(16, teams, 30, a=Stream(16), b=Stream(2, workers=8, first_round=5))[5:, 1].min() == 8


def test_a_limit_that_whole_jobs_cannot_fill_is_not_made_up_for_on_fast_gpus():
    streams = {"a": Stream(4, workers=4, speeds=(2, 1)), "b": Stream(16, speeds=(4, 1))}
    held = [play(8, {"a": {"limit": limit}, "b": {}}, k80s=8, **streams).mean(axis=0) for limit in (4, 6)]
    assert held[1] == pytest.approx(held[0])
    assert held[1] == pytest.approx([16 / 3, 9.6], rel=0.02)


def test_a_fifo_team_runs_its_jobs_in_order():
    scheduler = sc.Scheduler([sc.Servers("v100", 1, 2)], teams={"a": {"order": "fifo"}})
    for job in range(5):
        scheduler.submit(job, {"v100": 1}, team="a")
    assert all(set(scheduler.step(index * ROUND).running) == {0, 1} for index in range(20))
    scheduler.submit(5, {"v100": 1}, team="a")
    scheduler.finish(0)
    assert scheduler.step(19.5 * ROUND).start == [2]
    assert "earlier jobs in a fifo team" in scheduler.status(4).reason


def test_past_use_lowers_a_weight_by_slurms_factor_and_then_fades():
    streams = {"a": Stream(40), "b": Stream(40, first_round=100)}
    held = play(20, TWO, 700, half_life_s=50 * ROUND, **streams)
    assert held[100:103].mean(axis=0) == pytest.approx([4, 16], abs=0.7)  # The weights are 2^-2 and 2^0.
    assert held[500:].mean(axis=0) == pytest.approx([10, 10], abs=0.2)
    assert play(20, TWO, 120, **streams)[100:].mean(axis=0) == pytest.approx([10, 10], abs=0.3)


def test_jobs_that_ran_before_are_brought_under_their_limit():
    scheduler = sc.Scheduler([sc.Servers("v100", 1, 8)], teams={"a": {"limit": 2}})
    for job in range(4):
        scheduler.submit(job, {"v100": 1}, team="a", running_on=[0], preemptible=job != 3)
    scheduler.submit("wide", {"v100": 1}, workers=3, team="a")
    assert set(scheduler.step(0).running) == {0, 3}
    assert scheduler.status("wide").reason == "It is wider than the limit of team 'a'."


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda s: sc.Scheduler(s, teams=TWO).submit("x", {"v100": 1}, team="c"),
            "job 'x': its team 'c' is not in the tree",
        ),
        (lambda s: sc.Scheduler(s, "gb", teams=TWO), "gb cannot be fair among teams"),
        (lambda s: sc.Scheduler(s, teams=TWO, half_life_s=0), "half_life_s must be"),
        (lambda s: sc.Scheduler(s, teams={"a": {"limit": {"h100": 1}}}), "names the GPU type 'h100'"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(sc.InputError, match=message):
        call([sc.Servers("v100", 1, 2)])


@pytest.mark.parametrize("value", [None, -1, 0, 1e140, math.nan, "text", True])
def test_a_damaged_account_is_refused_or_leaves_a_scheduler_that_works(value):
    scheduler = sc.Scheduler([sc.Servers("v100", 1, 2)], teams={"a": {"limit": 1}, "b": {}}, half_life_s=1000)
    for job in range(4):
        scheduler.submit(job, {"v100": 1}, team="ab"[job % 2])
    for index in range(3):
        scheduler.step(index * ROUND)
    assert sc.Scheduler.from_dict(scheduler.to_dict()).to_dict() == scheduler.to_dict()
    for node, account in enumerate(scheduler.to_dict()["team_accounts"]):
        for field in account:
            state = scheduler.to_dict()
            state["team_accounts"][node][field] = value
            try:
                restored = sc.Scheduler.from_dict(state)
            except sc.InputError:
                continue
            assert not {0, 2} <= set(restored.step(3 * ROUND).running)
            assert json.dumps(restored.to_dict(), allow_nan=False)


def test_a_solvers_rounding_is_no_share():
    servers, teams = [sc.Servers("k80", 1, 1), sc.Servers("v100", 1, 1)], {"a": {"quota": 2}, "b": {}}
    scheduler = sc.Scheduler(servers, teams=sc.Teams.from_dict(teams))
    for job, (speed, team) in enumerate([(1.1, "a"), (6, "a"), (1, "b")]):
        scheduler.submit(job, {"v100": speed, "k80": 1}, team=team)
    scheduler.step(0)
    assert scheduler.status(2).fractions == {"k80": 0, "v100": 0}


def test_a_team_that_comes_between_two_plans_gets_its_quota_at_the_next_round():
    teams = sc.Teams.from_dict({"busy": {}, "back": {"quota": 3}})
    scheduler = sc.Scheduler([sc.Servers("v100", 10, 4)], teams=teams)
    for job in range(200):
        scheduler.submit(job, {"v100": 1}, team="busy", preemptible=job >= 10)
    for turn in range(2):
        scheduler.step(360 * turn)
    for job in "abc":
        scheduler.submit(job, {"v100": 1}, team="back")
    assert set("abc") <= scheduler.step(720).running.keys()
    assert scheduler.to_dict()["clock"]["planned_at"] < 720
    planned_at = [(scheduler.step(360 * turn), scheduler.to_dict()["clock"]["planned_at"])[1] for turn in range(3, 23)]
    assert planned_at == [0] * 19 + [7920]  # the first round after 7,680 s


def test_past_use_brings_allocations_while_the_teams_plans_wait():
    scheduler = sc.Scheduler([sc.Servers("a", 4, 8)], teams={"x": {}, "y": {}}, half_life_s=3600)
    scheduler.submit("pinned", {"a": 1}, team="x", preemptible=False)
    for job in range(100):
        scheduler.submit(job, {"a": 1}, team="xy"[job % 2])
    scheduler.step(0), scheduler.step(360)
    scheduler.submit("new", {"a": 1}, team="y")
    for now in range(720, 2000, 360):
        scheduler.step(now)
        assert scheduler.to_dict()["clock"]["allocated_at"] == now
