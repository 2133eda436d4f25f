"""Trouble in one place, or at one time, stays there."""

import collections

import pytest

import soroush_cs as sc

A, B = {"a": 1}, {"b": 1}


def rounds_run(scheduler, rounds, start_s=0):
    return collections.Counter(job for index in range(rounds) for job in scheduler.step(start_s + 360 * index).running)


@pytest.mark.parametrize(("gpus", "widths"), [(8, [8, 1]), (12, [8, 8, 8])])
def test_wide_jobs_on_one_type_leave_the_shares_of_another_alone(gpus, widths):
    scheduler = sc.Scheduler([sc.Servers("a", 1, gpus), sc.Servers("b", 1, 1)])
    for job, workers in enumerate(widths):
        scheduler.submit(job, A, workers)
    scheduler.submit("low", B)
    scheduler.submit("high", B, priority=9)
    ran = rounds_run(scheduler, 2000)
    assert (ran["low"], ran["high"]) == pytest.approx((200, 1800), rel=0.05)
    parts = [scheduler.status(job).received / scheduler.status(job).promised for job in range(len(widths))]
    assert 0.45 < min(parts) <= max(parts) < 1.2 * min(parts) < 0.9
    assert scheduler.status(0).received == pytest.approx(360 * ran[0], abs=360)


@pytest.mark.parametrize("gap_s", [7200, 86400, 1.79e9])
def test_after_a_time_without_steps_a_newcomer_has_its_share(gap_s):
    scheduler = sc.Scheduler([sc.Servers("a", 1, 1)])
    scheduler.submit("one", A)
    scheduler.submit("two", A)
    scheduler.step(0)
    scheduler.step(gap_s)
    scheduler.submit("new", A)
    assert rounds_run(scheduler, 96, gap_s + 360) == pytest.approx({"one": 32, "two": 32, "new": 32}, abs=4)


def test_time_without_steps_counts_if_no_job_waited():
    scheduler = sc.Scheduler([sc.Servers("a", 1, 1)])
    scheduler.submit("one", A)
    scheduler.step(0)
    scheduler.step(86400)
    assert scheduler.status("one").promised == scheduler.status("one").received == 86400


@pytest.fixture
def reserved():
    """Server 0 is reserved for a job that may use no other."""
    scheduler = sc.Scheduler([sc.Servers("a", 3, 4)])
    scheduler.submit("long", A, 3, preemptible=False, running_on=[0] * 3)
    scheduler.submit("tied", A, 4, allowed_servers=[0])
    scheduler.step(0)
    return scheduler


def test_a_reservation_holds_only_the_servers_that_its_job_could_use(reserved):
    for job in range(9):
        reserved.submit(job, A, preemptible=False)
    assert reserved.status(8).reason == "It waits for the next step."
    reserved.step(360)
    running = reserved.step(720).running
    assert sorted(running[job].servers[0] for job in range(8)) == [1] * 4 + [2] * 4
    assert "reserved for job 'tied'" in reserved.status(8).reason
    reserved.finish("long")
    assert reserved.step(1080).running["tied"].servers == (0,) * 4


@pytest.mark.parametrize(("held_s", "gpu_type"), [(20_000, "a"), (100_000, "b")])
def test_a_reservation_is_on_the_type_where_the_job_would_end_soonest(held_s, gpu_type):
    scheduler = sc.Scheduler([sc.Servers("a", 1, 4), sc.Servers("b", 1, 4)])
    scheduler.submit("on a", A, 4, preemptible=False, time_limit_s=held_s)
    scheduler.submit("on b", B, 4, preemptible=False, time_limit_s=100)
    scheduler.step(0)
    scheduler.submit("wide", {"a": 9, "b": 1}, 4, preemptible=False, time_limit_s=3600)
    scheduler.step(1)
    assert f"on its '{gpu_type}' servers" in scheduler.status("wide").reason


def test_a_reservation_lapses_when_its_servers_are_down(reserved):
    reserved.set_server(0, up=False)
    reserved.step(360)
    assert reserved.status("tied").reason.startswith("It has no share now: its servers are down")
