"""Jobs that are slower on more servers than they need."""

import pytest

import soroush_cs as sc


def with_one_job_on_each(preemptible, gpus=4, **options):
    scheduler = sc.Scheduler([sc.Servers("v", 2, gpus)], round_s=60, **options)
    for server in (0, 1):
        scheduler.submit(
            server,
            {"v": 1},
            workers=gpus // 2,
            running_on=[server] * (gpus // 2),
            preemptible=preemptible,
            time_limit_s=600,
        )
    return scheduler


def test_a_job_is_charged_only_on_more_servers_than_it_needs():
    scheduler = sc.Scheduler([sc.Servers("v", 5, 4)], round_s=60)
    for job, seat in (("spread", [0, 0, 0, 1, 1, 1, 2, 2]), ("tight", [3] * 4 + [4] * 4)):
        scheduler.submit(job, {"v": 10}, workers=8, spread_speed=0.6, running_on=seat, preemptible=False)
    scheduler.step(0)
    scheduler.step(100)
    assert [scheduler.status(job).received for job in ("spread", "tight")] == pytest.approx([600, 1000])


@pytest.mark.parametrize(("cost_s", "servers"), [(0, 1), (1e6, 2)])
def test_other_jobs_are_moved_together_if_that_is_worth_their_restarts(cost_s, servers):
    scheduler = with_one_job_on_each(True, restart_cost_s=cost_s)
    scheduler.submit("wide", {"v": 1}, workers=4, spread_speed=0.5)
    plan = [scheduler.step(now) for now in range(0, 600, 60)][-1]
    assert len(plan.running) == 3
    assert len(set(plan.running["wide"].servers)) == servers


@pytest.mark.parametrize(("part", "waits"), [(0.5, True), (0.999, False)])
def test_one_that_cannot_be_stopped_waits_for_whole_servers_as_long_as_being_spread_would_cost(part, waits):
    scheduler = with_one_job_on_each(False)
    scheduler.submit("wide", {"v": 1}, workers=4, spread_speed=part, preemptible=False, time_limit_s=7200)
    plan = [scheduler.step(now) for now in range(0, 300, 60)][-1]
    assert ("wide" not in plan.running) == waits == ("more servers than it needs" in scheduler.status("wide").reason)
    scheduler.finish(1)
    assert set(scheduler.step(300).running["wide"].servers) == ({1} if waits else {0, 1})


def test_a_report_from_a_spread_seat_does_not_count_against_the_gpu_type():
    scheduler = with_one_job_on_each(False)
    scheduler.submit("wide", None, workers=4, spread_speed=0.5, running_on=[0, 0, 1, 1])
    scheduler.report("wide", 10)
    assert scheduler.status("wide").speeds == pytest.approx({"v": 20})
