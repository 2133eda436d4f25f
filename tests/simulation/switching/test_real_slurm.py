"""`slurm` starts jobs when a real Slurm did."""

import pandas as pd
import pytest
from support import CASES

RUNS = CASES / "slurm_runs"


@pytest.mark.parametrize(("run", "within_15_s", "within_a_minute"), [(1, 40, 40), (2, 19, 35), (3, 29, 34)])
def test_each_start_beside_slurms(simulate, run, within_15_s, within_a_minute):
    log = pd.read_csv(RUNS / f"jobs-{run}.txt", sep="|", parse_dates=["Submit", "Start"])
    real = (log.Start - log.Submit.min()).dt.total_seconds()
    files = ("--trace", RUNS / f"jobs-{run}.txt", "--teams", RUNS / "teams.txt", "--cluster", RUNS / "cluster.yaml")
    summary, jobs = simulate("--policy", "slurm", *files)
    errors = (jobs.start_s - real).abs()
    assert (errors <= 15).sum() >= within_15_s
    assert (errors <= 60).sum() >= within_a_minute
    assert summary["mean_wait_s"] == pytest.approx(summary["logged"]["mean_wait_s"], rel=0.1)
    assert not summary["against_log"]["is_far"]
    assert (simulate("--policy", "fifo", *files)[1].start_s - real).abs().mean() > 2 * errors.mean()


@pytest.mark.parametrize(("run", "within_15_s", "within_a_minute"), [(1, 47, 47), (2, 38, 44), (3, 32, 37)])
def test_the_same_with_a_condo_a_scavenger_partition_and_a_cap(simulate, run, within_15_s, within_a_minute):
    site = RUNS / "site"
    log = pd.read_csv(site / f"jobs-{run}.txt", sep="|", parse_dates=["Submit", "Start"])
    real = (log.groupby("JobID").Start.min() - log.Submit.min()).dt.total_seconds().to_numpy()
    flags = (
        "--policy",
        "slurm",
        "--trace",
        site / f"jobs-{run}.txt",
        "--teams",
        site / "teams.yaml",
        "--preemptible",
        0,
    )
    summary, jobs = simulate(*flags, "--cluster", site / "cluster.yaml")
    errors = (jobs.start_s - real).abs()
    assert (errors <= 15).sum() >= within_15_s
    assert (errors <= 60).sum() >= within_a_minute
    assert summary["preemptions"] == (log.State == "PREEMPTED").sum()
    assert summary["mean_wait_s"] == pytest.approx(summary["logged"]["mean_wait_s"], rel=0.15)
    assert (simulate(*flags, "--gpus", "v100=12")[1].start_s - real).abs().mean() > errors.mean()


@pytest.mark.parametrize("policy", ["slurm", "exact"])
def test_a_job_keeps_to_as_many_servers_as_it_had_if_they_can_hold_it(simulate, write, policy):
    def wait_s(gpus, nodes):
        rows = [f"{job}|2025-01-01T00:00:00|2025-01-01T00:00:00|9000|gres/gpu=3,node=1" for job in (1, 2)]
        rows.append(f"3|2025-01-01T00:00:10|2025-01-01T09:00:00|60|gres/gpu={gpus},node={nodes}")
        log = write("\n".join(["JobID|Submit|Start|ElapsedRaw|AllocTRES", *rows]))
        cluster = write("servers: [{gpu_type: v100, count: 2, gpus: 4}]", "cluster.yaml")
        jobs = simulate("--policy", policy, "--trace", log, "--cluster", cluster, "--preemptible", 0)[1]
        return jobs.start_s[2] - 10

    assert wait_s(2, nodes=2) == 0
    assert wait_s(2, nodes=1) > 8000
    assert wait_s(8, nodes=1) > 8000  # It is not skipped.
