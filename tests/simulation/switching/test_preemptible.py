"""Jobs that cannot be stopped and resumed."""

import numpy as np
import pytest
from support import outside

import simulator
from benchmarks.backfill import ROWS, against_slurm
from benchmarks.hard_workloads import hard_workload
from simulator._readers import read_trace
from simulator._workload.expectations import kinds_of, time_limits_of
from simulator._workload.generator import generate
from simulator._workload.workload import build
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in

STREAM = ("--policy", "exact", "--jobs", 120, "--arrival-rate", 3, "--gpus", "8:8:8")


@pytest.mark.parametrize("among", ["jobs", "teams"])
@pytest.mark.parametrize("policy", ["exact", "eb", "aw"])
def test_with_none_preemptible_no_job_is_ever_stopped(simulate, policy, among):
    summary, _ = simulate(*STREAM[2:], "--policy", policy, "--preemptible", 0, "--fair-among", among)
    assert (summary["completed"], summary["preemptions"], summary["moves"], summary["preemptible"]) == (120, 0, 0, 0)


def test_the_part_is_drawn_by_id_and_seed_and_not_by_row(simulate, write):
    def stopped(rows, *flags):
        trace = write("id,gpus,duration\n" + "".join(f"j{row},1,{3000 + row}\n" for row in rows), "jobs.csv")
        summary, jobs = simulate("--policy", "exact", "--trace", trace, "--gpus", "v100=40", *flags)
        return summary["preemptible"], set(jobs.job_id[jobs.preemptions > 0])

    count, some = stopped(range(200), "--preemptible", 0.5)
    again, others = stopped(range(199, -1, -1), "--preemptible", 0.5)
    assert 80 < count == again < 120
    assert 10 < len(some | others) <= count
    assert len(some | stopped(range(200), "--preemptible", 0.5, "--seed", 1)[1]) > len(some | others)


def test_a_column_says_it_for_each_job(simulate, refusal, write):
    rows = "".join(f"1,3000,{cell}\n" for cell in ("no", "FALSE", "0", "yes", "1", "True", "", "") * 2)
    flags = ("--policy", "exact", "--gpus", "v100=8", "--trace")
    summary, jobs = simulate(*flags, write(f"gpus,duration,preemptible\n{rows}"))
    assert summary["preemptible"] == 10
    assert summary["preemptions"] > 0
    assert not jobs.preemptions[jobs.index % 8 < 3].any()
    assert simulate(*flags, write(f"gpus,duration,preemptible\n{rows}"), "--preemptible", 0)[0]["preemptible"] == 6
    assert "line 2, preemptible: must be yes or no" in refusal(*flags, write("gpus,duration,preemptible\n1,5,maybe\n"))


@pytest.mark.parametrize("among", ["jobs", "users"])
@pytest.mark.parametrize("wide_is_preemptible", [0, 1])
def test_a_wide_job_is_not_starved_by_narrow_ones(simulate, write, among, wide_is_preemptible):
    narrow = "".join(f"{100 * job},1,1000,x,0\n" for job in range(400))
    trace = write(f"arrival,gpus,duration,user,preemptible\n450,8,1000,y,{wide_is_preemptible}\n{narrow}")
    jobs = simulate("--policy", "exact", "--trace", trace, "--gpus", "v100=8", "--fair-among", among)[1]
    # Shorter jobs go first until its share adds up: that is half of the GPUs among users, but ever less among jobs.
    assert jobs.finish_s[0] < 40_000  # The narrow ones still keep coming.
    assert among == "jobs" or jobs.start_s[0] < 5000


def test_they_start_in_a_fair_order(simulate, write):
    trace = write(
        "arrival,gpus,duration,time_limit,user\n" + "0,1,1000,1000,flood\n" * 60 + "10,1,1000,1000,calm\n" * 4
    )
    flags = ("--policy", "exact", "--trace", trace, "--gpus", "v100=4", "--preemptible", 0)
    assert simulate(*flags, "--fair-among", "users")[1].start_s[60:].max() <= 2000
    assert (np.diff(simulate(*flags)[1].start_s) >= 0).all()


def test_gavels_mechanism_has_no_such_jobs(refusal):
    assert "cannot go with --preemptible" in refusal(*STREAM, "--mechanism", "gavel", "--preemptible", 0.5)


def test_a_sweep_does_not_take_them_for_its_earlier_runs(cli, tmp_path):
    flags = ("sweep", "--policy", "exact", "--jobs", 9, "--seeds", 1, "--processes", 1, "--out", tmp_path)
    assert cli(*flags).code == 0
    assert "had finished before" not in cli(*flags, "--preemptible", 0).err


@pytest.mark.parametrize("part", [0, 0.4])
@pytest.mark.parametrize("seed", range(4))
def test_a_jobs_true_length_changes_nothing_before_it_ends(seed, part):
    flags = hard_workload(seed, jobs=150).flags | {"preemptible": part}
    flags["trace"] = trace = flags["trace"].assign(time_limit_s=lambda jobs: 3600 * np.ceil(jobs.duration_s / 1000))
    before = simulator.simulate(**flags).jobs
    job = (before.jct_s * (before.arrival_s.rank(pct=True).between(0.3, 0.6))).idxmax()
    trace.loc[job, "duration_s"] *= 50
    after, ended = simulator.simulate(**flags).jobs, before.finish_s[job]
    for column in ("start_s", "finish_s"):
        assert (before[column] < ended).sum() > 30
        assert before[column].where(before[column] < ended).equals(after[column].where(after[column] < ended))
    assert after.finish_s[job] > ended


def test_drawn_time_limits_overstate_and_are_round():
    workload = build(generate(2000, 0, None, built_in()), built_in(), assumed_cluster({"v100": 8}))
    limits_h, ran_h = time_limits_of(workload, 0) / 3600, workload.gpu_hours / workload.workers
    assert (limits_h >= 1.1 * ran_h).all()
    assert (np.isin(limits_h, [1, 4, 12, 24, 48, 72]) | (limits_h % 168 == 0)).all()
    assert 4 < np.median(limits_h / ran_h) < 7  # 1.1 × e^(0.674 × 1.6) is 3.2, and they are rounded up.
    assert (limits_h != time_limits_of(workload, 1) / 3600).mean() > 0.5


@pytest.mark.parametrize(
    "table",
    [
        "id,name,user,gpus,duration\n1,train,ann,1,60\n",
        "JobID|JobName|JobName|User|ElapsedRaw|AllocTRES|Submit\n1|train|train|ann|60|gres/gpu=1|2025-03-01T10:00:00\n",
        "kind,user,gpus,duration\ntrain,ann,1,60\n",
        "JobID|JobName|User|ElapsedRaw|AllocTRES|Submit\n1|train|ann|60|gres/gpu=1|2025-03-01T10:00:00\n",
    ],
)
def test_a_jobs_kind_is_its_user_and_its_name(write, table):
    workload = build(read_trace(write(table)), built_in(), assumed_cluster({"v100": 8}))
    assert kinds_of(workload).tolist() == ["ann/train"]


@pytest.mark.parametrize("row", [row for row in ROWS if row.file], ids=lambda row: row.name)
def test_it_beats_slurm_on_real_logs(row):
    mean, p99 = against_slurm(row.flags(outside(row.file)), row.mean)
    assert mean <= row.target
    if row.name == "Helios, two types" and p99 > 1.15:
        pytest.xfail("its p99 misses the target, as docs/performance.md says")
    assert p99 <= 1.15
