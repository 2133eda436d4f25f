"""Jobs that cannot be stopped: their order, reservations, GPU types and expected starts."""

import json
import math

import pytest

import soroush_cs as sc
from benchmarks.gaming import TRICKS, gpus_gained

A, HOUR = {"a": 1}, 3600


def queued(scheduler, job, workers, hours, speeds=A, **others):
    scheduler.submit(job, speeds, workers, preemptible=False, time_limit_s=hours and hours * HOUR, **others)


@pytest.fixture
def reserved():
    """Of 8 GPUs, 4 are held for two hours, and a job waits for 6."""
    scheduler = sc.Scheduler([sc.Servers("a", 2, 4)])
    queued(scheduler, "holder", 4, 2)
    scheduler.step(0)
    queued(scheduler, "wide", 6, 0.1)
    assert not scheduler.step(10).start
    return scheduler


@pytest.mark.parametrize(
    ("workers", "hours", "starts"), [(4, 1.9, True), (4, 2.1, False), (2, 99, True), (3, 99, False), (4, None, False)]
)
def test_a_job_backfills_if_it_ends_in_time_or_fits_beside_the_reservation(reserved, workers, hours, starts):
    queued(reserved, "other", workers, hours)
    assert reserved.step(20).start == ["other"] * starts
    assert starts or "reserved for job 'wide'" in reserved.status("other").reason
    assert reserved.status("wide").expected_start_s == pytest.approx(2 * HOUR)
    assert reserved.status("other").expected_start_s == (None if starts else pytest.approx(2.1 * HOUR))


def test_a_preemptible_job_fills_the_hole_and_gives_way_at_the_event(reserved):
    reserved.submit("filler", A, 4)
    assert reserved.step(20).start == ["filler"]
    for now in range(360, HOUR + 1, 360):
        assert not reserved.step(now).stop
    reserved.finish("holder")
    plan = reserved.step(HOUR + 50)
    assert (plan.stop, plan.start) == (["filler"], ["wide"])


def test_the_shortest_job_goes_first():
    scheduler = sc.Scheduler([sc.Servers("a", 1, 1)])
    for job, hours in enumerate([5, 1, 3]):
        queued(scheduler, job, 1, hours)
    assert scheduler.step(0).start == [1]
    assert [scheduler.status(job).expected_start_s for job in range(3)] == [4 * HOUR, None, HOUR]
    assert scheduler.rank([0, 2]) == [2, 0]


def taught(limit_hours):
    """Ten jobs of one kind have run for ten minutes each, and the last has finished since the last step."""
    scheduler = sc.Scheduler([sc.Servers("a", 1, 1)])
    for job in range(10):
        queued(scheduler, job, 1, limit_hours, kind="ann/eval")
        scheduler.step(600 * job)
        scheduler.finish(job)
    return sc.Scheduler.from_dict(json.loads(json.dumps(scheduler.to_dict())))


@pytest.mark.parametrize(
    ("limit_hours", "kind", "run_s"), [(10, "ann/eval", 600), (None, "ann/eval", 600), (10, "bo/train", 10 * HOUR)]
)
def test_a_kind_is_planned_as_it_has_run_and_a_new_one_by_its_limit(limit_hours, kind, run_s):
    scheduler = taught(limit_hours)
    queued(scheduler, "runs", 1, limit_hours, kind=kind)
    scheduler.step(6000)
    queued(scheduler, "next", 1, 1)
    scheduler.step(6000)
    assert scheduler.status("next").expected_start_s - 6000 == pytest.approx(run_s, rel=0.25)


def test_a_prediction_that_is_outrun_is_doubled_up_to_the_limit():
    scheduler = taught(1)
    queued(scheduler, "runs", 1, 1, kind="ann/eval")
    scheduler.step(6000)
    queued(scheduler, "next", 1, 1)
    ends = []
    for ran_s in (0, 700, 1300, 2600, 3700):
        scheduler.step(6000 + ran_s)
        ends.append(scheduler.status("next").expected_start_s - 6000)
    assert ends == pytest.approx([600, 1200, 2400, 3600, 7200], rel=0.05)


def test_a_job_that_was_running_or_never_ran_teaches_nothing():
    scheduler = sc.Scheduler([sc.Servers("a", 1, 1)])
    queued(scheduler, "adopted", 1, 5, running_on=[0])
    queued(scheduler, "cancelled", 1, 5)
    scheduler.step(0)
    for job in ("adopted", "cancelled"):
        scheduler.finish(job)
    scheduler.step(60)
    assert scheduler.to_dict()["run_times"] == []


@pytest.mark.parametrize(("held_hours", "gpu_type"), [(1, "fast"), (50, "slow")])
def test_a_job_waits_for_a_faster_type_if_that_ends_it_sooner(held_hours, gpu_type):
    scheduler = sc.Scheduler([sc.Servers("fast", 1, 1), sc.Servers("slow", 1, 1)])
    queued(scheduler, "holder", 1, held_hours, {"fast": 1})
    scheduler.step(0)
    queued(scheduler, "job", 1, 10, {"fast": 4, "slow": 1})
    if "job" not in scheduler.step(10).running:
        assert "faster type" in scheduler.status("job").reason
    scheduler.finish("holder")
    assert scheduler.step(held_hours * HOUR).running["job"].gpu_type == gpu_type


def test_a_job_that_gains_little_leaves_the_dear_type_to_those_that_gain_much():
    scheduler = sc.Scheduler([sc.Servers("fast", 1, 2), sc.Servers("slow", 1, 2)])
    queued(scheduler, "little", 1, 1, {"fast": 1.1, "slow": 1})
    for job in range(8):
        queued(scheduler, job, 1, 2, {"fast": 5, "slow": 1})
    running = scheduler.step(0).running
    assert [running[job].gpu_type for job in ("little", 0, 1)] == ["slow", "fast", "fast"]


def test_a_long_job_leaves_a_type_whole_where_wide_jobs_keep_coming():
    scheduler, both = sc.Scheduler([sc.Servers("a", 1, 8), sc.Servers("b", 1, 8)]), {"a": 1.2, "b": 1}
    queued(scheduler, "first", 1, 200, {"b": 1})
    for job in range(10):
        queued(scheduler, job, 8, 0.5, both)
        scheduler.step(HOUR * job)
        scheduler.finish(job)
    queued(scheduler, "second", 1, 100, both)
    assert scheduler.step(10 * HOUR).running["second"].gpu_type == "b"


def test_jobs_with_understated_limits_cannot_put_a_reservation_off_for_ever():
    scheduler, started = sc.Scheduler([sc.Servers("a", 1, 4)]), {}
    for index in range(600):
        for job in [job for job, since in started.items() if since == index - 20]:
            scheduler.finish(job)
        if index % 7 == 0:
            queued(scheduler, index, 1, 0.1, kind=f"new {index}")
        if index == 30:
            queued(scheduler, "wide", 4, 1)
        started |= dict.fromkeys(scheduler.step(360 * index).start, index)
    assert started["wide"] < 300


def test_a_job_that_can_never_start_says_so():
    scheduler = sc.Scheduler([sc.Servers("a", 2, 4)], teams={"x": {"limit": 2}})
    queued(scheduler, "over the limit", 4, 1, team="x")
    queued(scheduler, "on the lost server", 1, 1, allowed_servers=[0])
    scheduler.set_server(0, up=False)
    assert not scheduler.step(0).running
    assert {scheduler.status(job).expected_start_s for job in ("over the limit", "on the lost server")} == {math.inf}


def test_the_expected_start_knows_a_teams_limit():
    scheduler = sc.Scheduler([sc.Servers("a", 2, 4)], teams={"x": {"limit": 2}})
    for job in range(3):
        queued(scheduler, job, 2, 1, team="x")
    scheduler.step(0)
    assert [scheduler.status(job).expected_start_s for job in range(3)] == [None, HOUR, 2 * HOUR]


@pytest.mark.parametrize("trick", TRICKS)
def test_a_trick_gains_a_team_nothing_lasting(trick):
    assert gpus_gained(trick, 7, days=30) < 0.1


@pytest.mark.parametrize(
    "changes", [{"time_limit_s": 0}, {"time_limit_s": math.inf}, {"time_limit_s": "1h"}, {"kind": 3}]
)
def test_a_bad_limit_or_kind_is_refused(changes):
    with pytest.raises(sc.InputError, match=f"job 'a': {next(iter(changes))} must be"):
        sc.Scheduler([sc.Servers("a", 1, 1)]).submit("a", A, **changes)


def test_a_job_may_run_on_a_type_where_it_has_no_speed():
    scheduler = sc.Scheduler([sc.Servers("a", 1, 8), sc.Servers("b", 1, 8)])
    queued(scheduler, "x", 8, 1)
    scheduler.step(0)
    scheduler.step(100)
    queued(scheduler, "y", 8, 1)
    scheduler.update("x", throughputs={"b": 1})
    assert list(scheduler.step(200).running) == ["x"]
    assert 200 < scheduler.status("y").expected_start_s < 2 * HOUR


def test_no_room_under_a_limit_is_kept_for_a_job_whose_servers_are_down():
    scheduler = sc.Scheduler([sc.Servers("v", 2, 4)], teams={"t": {"limit": 4}})
    usual = {"throughputs": {"v": 1}, "team": "t", "preemptible": False}
    scheduler.submit("runs", workers=2, time_limit_s=1000, running_on=[0, 0], **usual)
    scheduler.submit("shut out", workers=4, time_limit_s=100, allowed_servers=[1], **usual)
    scheduler.step(0)
    scheduler.submit("long", time_limit_s=1e6, **usual)
    assert "long" not in scheduler.step(1).running
    scheduler.set_server(1, up=False)
    assert "long" in scheduler.step(2).running
