"""A month of a university's cluster, as it stands."""

import functools

import pytest
from support import CASES

import simulator

CAMPUS = CASES / "campus"
FILES = {"trace": CAMPUS / "jobs.txt.gz", "teams": CAMPUS / "teams.txt"}


@functools.cache
def as_it_stands(policy, cluster=CAMPUS / "cluster.yaml"):
    return simulator.simulate(**FILES, cluster=cluster, policy=policy, preemptible=0, keep_gpu_type=True).summary


def test_the_replay_is_near_the_log_and_a_cap_moves_the_wait_as_it_did_there(write):
    """The log's own model gave 4.86, 3.19 and 2.94 h. It has no faster GPUs, so only the ratios compare."""
    now, text = as_it_stands("slurm"), (CAMPUS / "cluster.yaml").read_text()
    assert not now["against_log"]["is_far"]
    assert (now["skipped"], now["past_time_limit"]) == (0, 0)
    for cap, hours in ((8, 4.86), (32, 2.94)):
        cluster = write(text.replace("normal: {gpus_per_user: 16}", f"normal: {{gpus_per_user: {cap}}}"), f"{cap}.yaml")
        ratio = as_it_stands("slurm", cluster)["mean_wait_s"] / now["mean_wait_s"]
        assert ratio == pytest.approx(hours / 3.19, rel=0.15)
        assert (ratio > 1) == (cap == 8)


@pytest.mark.long
def test_we_are_no_worse_than_slurm():
    ours, theirs = as_it_stands("exact"), as_it_stands("slurm")
    assert all(ours[key] <= theirs[key] for key in ("mean_wait_s", "mean_jct_s", "p99_jct_s"))


def test_without_the_rules_they_are_the_likeliest_cause():
    against_log = as_it_stands("slurm", CAMPUS / "cluster_without_rules.yaml")["against_log"]
    assert against_log["is_far"]
    assert against_log["likely_causes"][0].startswith("Partitions that the cluster file does not declare")
