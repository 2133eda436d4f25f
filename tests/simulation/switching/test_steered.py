"""`--policy steered`: Slurm with our controller beside it."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from fake_slurm import FakeSlurm
from support import ROOT

import simulator
from benchmarks.hard_workloads import hard_workload
from benchmarks.steered import opting_in

SAMPLE = ("--trace", ROOT / "traces" / "sacct.txt", "--cluster", ROOT / "job_types" / "cluster.yaml")


@pytest.mark.parametrize("seed", range(3))
def test_it_replays_what_the_controller_does(tmp_path, write, seed):
    draw, slurm, jobs = random.Random(seed), FakeSlurm("v1:v100:2", stop_s=0), []
    for _ in range(24):
        user = draw.randrange(3)
        jobs.append((int(slurm.clock), f"u{user}", round(60 * 3**user * draw.uniform(0.5, 1.5)), 3 * 3**user))
        slurm.submit(user=jobs[-1][1], work_s=jobs[-1][2], time_limit=jobs[-1][3], name="")
    slurm.control(tmp_path / "state", 20, round_s=360, among="users", orders=True)
    table = pd.DataFrame(jobs, columns=["arrival_s", "user", "duration_s", "time_limit_s"]).assign(gpus=1)
    table["time_limit_s"] *= 60
    flags = {"trace": table, "gpus": "v100=2", "fair_among": "users", "preemptible": 0}
    steered, plain = (simulator.simulate(**flags, policy=name).summary["mean_jct_s"] for name in ("steered", "slurm"))
    live = np.mean([job.end_time - jobs[0][0] for job in slurm.jobs.values()])
    assert steered == pytest.approx(live, rel=0.05)
    assert abs(steered - live) < abs(plain - live) / 4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [{}, {"preemptible": 0.4, "restart_cost": 30, "mtbf": 3e6}])
def test_every_job_ends_and_only_preemptible_ones_are_stopped(seed, more):
    flags = hard_workload(seed, 150).flags | {"preemptible": 0} | more
    one, again = (simulator.simulate(**flags, policy="steered") for _ in range(2))
    assert one.summary["completed"] == len(one.jobs) - one.summary["skipped"]
    assert (one.jobs.preemptions + one.jobs.moves > 0).sum() <= one.summary["preemptible"]
    assert one.jobs.equals(again.jobs)


def test_it_is_not_told_the_speeds_of_jobs_that_did_not_opt_in(write):
    speeds = write(
        "job_types: {keen: {throughput: {1: {v100: 9, k80: 1}}}, flat: {throughput: {1: {v100: 1, k80: 1}}}}", "s.yaml"
    )
    rows = [(0, 600, "keen", "v100"), (0, 60, "flat", "k80"), (10, 6000, "flat", "")]
    table = pd.DataFrame(rows, columns=["arrival_s", "duration_s", "job_type", "gpu_type"]).assign(
        gpus=1, time_limit_s=[600, 60, 9000]
    )
    flags = {"trace": table, "gpus": "v100=1,k80=1", "throughputs": speeds, "keep_gpu_type": True, "preemptible": 0}
    assert [simulator.simulate(**flags, policy=name).jobs.gpu_type[2] for name in ("exact", "steered")] == [
        "k80",
        "v100",
    ]


@pytest.mark.long
@pytest.mark.parametrize("policy", ["steered", "exact"])
def test_those_who_opt_in_finish_no_later(policy):
    volunteers, others = np.array([opting_in(hard_workload(seed, 400).flags, policy) for seed in range(6)]).T
    assert (np.median(volunteers) < 1, volunteers.max() < 1.05, np.median(others) < 1.05) == (True, True, True)


def test_the_verdict_on_a_log_says_what_can_be_had_on_slurm_today(cli, simulate):
    flags = ("compare", *SAMPLE, "--simulate", "--policy", "slurm,exact", "--no-what-ifs")
    verdict = json.loads(cli(*flags, "--json").out)["verdict"]
    alone = simulate(*SAMPLE, "--policy", "steered", "--preemptible", 0, "--keep-gpu-type")[0]
    assert verdict["steered"]["mean_jct_s"] == pytest.approx(alone["mean_jct_s"])
    assert "`slurm run --order` would be" in verdict["sentences"][0]
    assert any(line.split()[:1] == ["steered"] for line in cli(*flags).out.splitlines())


def test_it_makes_no_single_allocation(refusal, tmp_path):
    assert "makes no allocations" in refusal("allocate", ROOT / "README.md", "--policy", "steered")
    assert "makes no allocations" in refusal(
        "sweep", "--policy", "steered", "--allocate-only", "--jobs", 9, "--out", tmp_path
    )
