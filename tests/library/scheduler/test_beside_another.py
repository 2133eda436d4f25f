"""The calls for a system that starts jobs by itself, and what a preemptible job keeps from those that are not."""

import json

import pytest

import soroush_cs as sc

HOUR, BOTH = 3600, {"fast": 4, "slow": 1}


def full(fast_s, **arguments):
    """One GPU of each type. The fast one is held for so long, and the slow one for a minute."""
    scheduler = sc.Scheduler([sc.Servers("fast", 1, 1), sc.Servers("slow", 1, 1)], **arguments)
    for server, (name, limit_s) in enumerate((("fast", fast_s), ("slow", 60))):
        scheduler.submit(name, {name: 1}, preemptible=False, time_limit_s=limit_s, running_on=[server])
    return scheduler


def test_the_queue_names_the_types_that_are_worth_taking():
    scheduler = full(HOUR)
    for name, limit_s in (("long", 9 * HOUR), ("short", 60)):
        scheduler.submit(name, BOTH, preemptible=False, time_limit_s=limit_s)
    scheduler.step(0)
    before = json.dumps(scheduler.to_dict())
    assert list(scheduler.queue().items()) == [("short", ("fast", "slow")), ("long", ("fast",))]
    assert (list(scheduler.queue(1)), scheduler.queue(0), json.dumps(scheduler.to_dict())) == (["short"], {}, before)


@pytest.mark.parametrize(("ran_s", "types"), [(60, ("fast", "slow")), (3000, ("fast",))])
def test_past_runs_keep_a_job_off_a_type_on_which_it_would_be_ended(ran_s, types):
    scheduler = full(900 * HOUR, rules={"ends_jobs_at_time_limit": True})
    for _ in range(9):
        scheduler.add_past_run(ran_s, kind="ada/train", time_limit_s=HOUR)
    scheduler.submit("job", BOTH, preemptible=False, time_limit_s=HOUR, kind="ada/train")
    scheduler.step(0)
    assert scheduler.queue() == {"job": types}


@pytest.mark.parametrize("learn", [True, False])
def test_a_job_may_be_removed_without_teaching(learn):
    scheduler = sc.Scheduler([sc.Servers("gpu", 1, 1)])
    for name in "abc":
        scheduler.submit(name, {"gpu": 1}, preemptible=False, time_limit_s=HOUR, kind="x")
    scheduler.step(0)
    scheduler.finish("a", learn=learn)
    scheduler.step(10)
    assert (scheduler.status("c").expected_start_s == 10 + HOUR) != learn


def test_starts_are_expected_in_the_callers_order():
    scheduler = full(HOUR)
    for name, hours in (("long", 9), ("short", 1)):
        scheduler.submit(name, {"fast": 1}, preemptible=False, time_limit_s=hours * HOUR)
    scheduler.step(0)
    assert scheduler.expected_starts(["long", "fast", "short"]) == {"long": HOUR, "short": 10 * HOUR}
    assert scheduler.expected_starts(["short", "long"]) == {"short": HOUR, "long": 2 * HOUR}
    assert scheduler.status("long").expected_start_s == 2 * HOUR


def test_a_round_can_go_on_without_an_allocation():
    scheduler = sc.Scheduler([sc.Servers("fast", 1, 1), sc.Servers("slow", 1, 1)], time_limit=1e-9)
    for name in "abc":
        scheduler.submit(name, BOTH)
    with pytest.raises(sc.TimeLimitError):
        scheduler.step(0)
    assert len(scheduler.step(0, allocate=False).running) == 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.queue(1.5), "whole number"),
        (lambda s: s.expected_starts("fast"), "takes a list"),
        (lambda s: s.expected_starts(["none"]), "no job"),
        (lambda s: s.add_past_run(-1), "ran_s"),
        (lambda s: s.add_past_run(1, kind=3), "kind"),
        (lambda s: s.add_past_run(1, workers=0), "workers"),
        (lambda s: s.step(0, allocate=None), "True or False"),
        (lambda s: s.finish("fast", learn=0), "True or False"),
    ],
)
def test_bad_calls(call, cause):
    with pytest.raises(sc.InputError, match=cause):
        call(full(HOUR))


def starts_at(scheduler, job_id):
    return next(now for now in range(360, 99 * HOUR, 360) if job_id in scheduler.step(now).running)


@pytest.mark.parametrize("others", [0, 2])
def test_gpus_are_kept_for_preemptible_jobs_up_to_the_time_limit_of_the_first(others):
    scheduler = sc.Scheduler([sc.Servers("gpu", 1, 1)])
    scheduler.submit("first", {"gpu": 1}, time_limit_s=5 * HOUR)
    scheduler.step(0)
    scheduler.submit("stays", {"gpu": 1}, preemptible=False, time_limit_s=60)
    scheduler.step(0)
    for other in range(others):
        scheduler.submit(other, {"gpu": 1}, time_limit_s=50 * HOUR)
    assert starts_at(sc.Scheduler.from_dict(scheduler.to_dict()), "stays") == pytest.approx(5 * HOUR, abs=720)


def test_a_preemptible_job_that_has_only_filled_a_hole_gives_way():
    scheduler = sc.Scheduler([sc.Servers("gpu", 1, 2)])
    scheduler.submit("runs", {"gpu": 1}, preemptible=False, time_limit_s=HOUR)
    scheduler.step(0)
    scheduler.submit("wide", {"gpu": 1}, 2, preemptible=False, time_limit_s=HOUR)
    scheduler.step(0)
    scheduler.submit("filler", {"gpu": 1}, time_limit_s=50 * HOUR)
    assert "filler" in scheduler.step(1800).running
    scheduler.finish("runs")
    assert list(scheduler.step(HOUR).running) == ["wide"]
