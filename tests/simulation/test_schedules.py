"""Schedules that can be checked on paper, and the fairness that is delivered."""

import numpy as np
import pytest
from support import CASES, gavel_line, outside, steps_for

from simulator._engine.simulation import simulate as run_engine
from simulator._engine.state import Settings
from simulator._policies import load_policy
from simulator._readers import read_trace
from simulator._workload.workload import build
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in

HEAVY = "resnet-18 (batch size 32)"  # 9 cores a worker


def job(seconds, workers=1, arrival=0, priority=1, job_type="lm (batch size 20)"):
    return gavel_line(steps_for(seconds, workers, job_type), workers, arrival, priority, job_type)


@pytest.fixture
def replay(simulate, write):
    return lambda jobs, gpus, *more: simulate(
        "--trace", write("".join(jobs)), "--gpus", gpus, "--policy", "exact", *more
    )


def test_the_main_job(simulate):
    summary, jobs = simulate("--policy", "eb", "--jobs", 8192)
    assert (summary["completed"], summary["skipped"], sum(summary["gpus"].values())) == (8192, 0, 6144)
    assert summary["delivered_fairness"] >= 0.99
    assert summary["first_allocation"]["fairness"] >= 0.99
    assert summary["mean_jct_s"] == pytest.approx((jobs.finish_s - jobs.arrival_s).mean())


@pytest.mark.parametrize("name", ["wide_job_busy.trace", "wide_job_quiet.trace"])
def test_a_wide_job_is_not_starved(simulate, name):
    _, jobs = simulate("--trace", CASES / name, "--gpus", "16:0:0")
    assert 14 * 3600 < jobs.finish_s[0] <= 20 * 3600


def test_a_philly_trace_runs_to_the_end(simulate):
    summary, _ = simulate("--trace", outside("gavel/ed69ec.trace"), "--gpus", "12:12:12")
    assert summary["completed"] == 951


def test_a_lone_job_runs_on_its_fastest_gpu_from_its_arrival(replay):
    summary, jobs = replay([job(1000, arrival=50)], "1:1:1")
    assert (jobs.start_s[0], jobs.finish_s[0]) == pytest.approx((50, 1050))
    assert [summary[key] for key in ("makespan_s", "utilization", "delivered_fairness")] == pytest.approx(
        [1000, 1 / 3, 1]
    )


def test_two_jobs_take_turns_on_one_gpu(replay):
    summary, jobs = replay([job(500), job(500)], "1:0:0")
    assert jobs.start_s.tolist() == [0, 360]
    assert jobs.finish_s.tolist() == pytest.approx([1000, 860])
    assert (summary["preemptions"], summary["utilization"]) == (1, pytest.approx(1))
    assert jobs.delivered.tolist() == pytest.approx([1, 500 / 430])


def test_priorities_set_the_shares(replay):
    _, jobs = replay([job(36000, priority=3), job(360000)], "1:0:0", "--leeway", 0)
    assert jobs.finish_s[0] == pytest.approx(48000, abs=400)


def test_a_newcomer_gets_an_idle_gpu_before_any_allocation_knows_it(replay):
    summary, jobs = replay([job(1000), job(100, arrival=10)], "2:0:0")
    assert (jobs.start_s[1], summary["allocations"]) == (10, 1)


def test_a_running_job_is_left_where_it_is(replay):
    summary, _ = replay([job(20000, 2)] + [job(500, arrival=400 * i) for i in range(30)], "8:0:0")
    assert (summary["moves"], summary["preemptions"]) == (0, 0)


def test_cores_limit_a_server_unless_only_gpus_count(replay):
    four = [job(3600, job_type=HEAVY)] * 4
    assert replay(four, "4:0:0")[0]["makespan_s"] == pytest.approx(7200, abs=360)
    assert replay(four, "4:0:0", "--resources", "gpu")[0]["makespan_s"] == pytest.approx(3600)


def test_a_job_that_can_never_fit_is_named_and_holds_nothing_up(replay):
    summary, jobs = replay([job(100, 8), job(100)], "4:4:0")
    assert (summary["completed"], summary["skipped"]) == (1, 1)
    assert summary["skipped_jobs"] == [{"job_id": "0", "reason": "it needs 8 GPUs of one type, and can have at most 4"}]
    assert np.isnan(jobs.finish_s[0])
    assert jobs.finish_s[1] == pytest.approx(100)


def test_all_jobs_skipped(replay):
    summary, _ = replay([job(100, 8)], "4:0:0")
    assert (summary["skipped"], summary["mean_jct_s"], summary["first_allocation"]["fairness"]) == (1, None, None)


def test_assumed_servers_never_shut_a_job_out(replay):
    summary, jobs = replay([job(100, 8, job_type=HEAVY), job(100, 9, 200, job_type=HEAVY)], "9:0:0")
    assert (summary["skipped"], summary["trimmed"]) == (0, 2)
    assert jobs.finish_s.tolist() == pytest.approx([100, 300])


def test_shares_that_whole_jobs_cannot_deliver_starve_nobody(replay):
    # The allocation uses all 12 GPUs, but only one of these jobs can run at a time.
    long = [job(4e6, 8, priority=10)] * 2
    _, jobs = replay([*long, job(3600, 8, arrival=1e6)], "12:0:0")
    assert jobs.jct_s[2] < 1.3 * 21 * 3600


def test_a_job_that_needs_whole_servers_makes_others_move(replay):
    small = [job(1e5, job_type=HEAVY)] * 3 + [job(1e5)] * 2
    _, jobs = replay([*small, job(3600, 2, 1000, 8, HEAVY)], "8:0:0")
    assert jobs.jct_s[5] < 3 * 3600  # If the others never moved, it would wait 28 hours for them to end.


def workload_of(write, jobs, gpus):
    return build(read_trace(write("".join(jobs))), built_in(), assumed_cluster(gpus))


def test_quiet_years_take_a_few_rounds(write):
    workload = workload_of(write, [job(3e8), job(3e8, arrival=1e8), job(10, arrival=2e9)], {"v100": 4})
    state = run_engine(workload, load_policy("eb"), Settings()).state
    assert state.jobs["finish"].tolist() == pytest.approx([3e8, 4e8, 2e9 + 10], abs=1e-3)
    assert state.clock["rounds"][0] < 30
