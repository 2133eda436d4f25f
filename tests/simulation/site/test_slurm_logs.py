"""Logs and exports of Slurm that are easy to misread."""

import json
import os
import shlex

import pytest
from support import CASES, outside

LOGS, CAMPUS = CASES / "slurm_logs", CASES / "campus"
HELIOS = ("--columns", "workers=num_chips,arrival_us=submit_time")


def shares(cli, *arguments):
    document = json.loads(cli("allocate", *arguments, "--json").out)
    rates = [{path: rate for path, rate in job["rates"].items() if rate} for job in document["demands"].values()]
    return rates, "".join(document["assumptions"])


def test_jobs_that_asked_for_80_gb_share_that_card(cli):
    rates, _ = shares(cli, LOGS / "asks_for_80gb.txt", "--cluster", LOGS / "three_gpus.yaml")
    assert rates == [{"a100_80": pytest.approx(1 / 3)}] * 3


@pytest.mark.parametrize("has_feature", [False, True])
def test_a_constraint_is_obeyed_or_else_the_job_keeps_to_its_type(cli, write, has_feature):
    cluster = (
        (LOGS / "three_gpus.yaml").read_text().replace("v100,", "v100, features: [gpu80gb]," * has_feature or "v100,")
    )
    rates, notes = shares(cli, LOGS / "constraint_80gb.txt", "--cluster", write(cluster), "--keep-gpu-type")
    assert rates == [{"v100" if has_feature else "a100_80": pytest.approx(1 / 3)}] * 3
    assert ("gpu80gb" in notes) != has_feature


@pytest.mark.parametrize("policy", ["slurm", "exact"])
@pytest.mark.parametrize(
    ("fields", "lasts_as_long"),
    [
        ("sys/dashboard/sys/bc_desktop|gpu|normal|COMPLETED", True),
        ("jupyter-lab|gpu|normal|COMPLETED", True),
        ("bash|gpu|normal|COMPLETED", True),
        ("Interactive|gpu|normal|COMPLETED", True),
        ("train|gpu_interactive|normal|COMPLETED", True),
        ("train|gpu|interactive|COMPLETED", True),
        ("train|gpu|normal|TIMEOUT", True),
        ("viz-3|gpu|normal|COMPLETED", True),
        ("train|gpu|normal|COMPLETED", False),
        ("bash_sweep.sh|gpu|normal|COMPLETED", False),
        ("train|noninteractive|non-interactive|COMPLETED", False),
    ],
)
def test_work_that_lasts_as_long_on_any_gpu(simulate, write, policy, fields, lasts_as_long):
    header = "JobID|Submit|ElapsedRaw|AllocTRES|JobName|Partition|QOS|State"
    log = write(f"{header}\n1|2026-03-02T09:00:00|3600|gres/gpu:v100=1|{fields}\n")
    jct_s = simulate("--policy", policy, "--trace", log, "--gpus", "h100=1", "--interactive", "VIZ-*")[0]["mean_jct_s"]
    assert jct_s == pytest.approx(3600) if lasts_as_long else jct_s < 1800


def test_the_campus_needs_no_gpu_types(simulate, write):
    cluster = (CAMPUS / "cluster_without_rules.yaml").read_text().partition("gpu_types:")[0]
    table = write("gpus,duration_s,job_type,gpu_memory_gb\n1,1396,resnet50,41\n", "jobs.csv")
    assert simulate("--trace", table, "--gpus", "a100=8,a100_80=1")[1].gpu_type[0] == "a100_80"
    table = write("gpus,duration_s,job_type,gpu_type\n2,1000,resnet50,a100_40\n", "jobs.csv")
    summary, jobs = simulate("--trace", table, "--cluster", write(cluster), "--keep-gpu-type", "--policy", "slurm")
    assert (jobs.gpu_type[0], jobs.jct_s[0]) == ("a100", pytest.approx(1000))
    assert "Beside a100_80, a100 was read as the card with 40 GB" in "".join(summary["assumptions"])


@pytest.mark.parametrize(
    ("name", "like", "times", "memory_gb"),
    [
        ("l40s", "rtx6000ada", 0.95, 48),
        ("nvidia_l4", "a10", 0.7, 24),
        ("a40", "a6000", 0.94, 48),
        ("a30", "a100-40gb", 0.56, 24),
        ("tesla_t4", "v100", 0.43, 16),
        ("3g.40gb", "a100", 3 / 7, 40),
        ("a100_1g.5gb", "a100-40gb", 1 / 7, 5),
        ("nvidia_h100_80gb_hbm3_2g.20gb", "h100", 2 / 7, 20),
        ("2g.12gb", "a100-40gb", 0.28, 12),
    ],
)
def test_gpus_that_were_not_measured_are_known(simulate, write, name, like, times, memory_gb):
    def replay(needs_gb):
        table = write(f"gpus,duration_s,gpu_memory_gb\n1,1000,{needs_gb}\n")
        summary = simulate("--trace", table, "--gpus", f"{name}=1", "--logged-on", like)[0]
        return summary["mean_jct_s"], "has none that large" in "".join(summary["assumptions"])

    assert replay(memory_gb) == (pytest.approx(1000 / times, rel=0.01), False)
    assert replay(memory_gb + 1)[1]


def test_what_a_log_does_not_state_holds_no_job_back(simulate, write):
    assert simulate("--trace", write("gpus,duration_s\n" + "1,100\n" * 400), "--gpus", "k80=400")[0]["mean_wait_s"] == 0
    log = outside("samples/helios_venus_derived_jobs.csv")
    summary = simulate("--trace", log, *HELIOS, "--gpus", "v100=256", "--policy", "slurm")[0]
    assert summary["mean_jct_s"] == pytest.approx(1.6 * 3600, rel=0.05)


@pytest.mark.parametrize(("name", "jobs", "gpu_hours"), [("allocgres_3090.txt", 3, 4), ("field_twice.txt", 1, 1)])
def test_odd_fields(simulate, name, jobs, gpu_hours):
    summary = simulate("--trace", LOGS / name, "--gpus", "v100=64")[0]
    assert (summary["jobs"], summary["gpu_hours"]["total"]) == (jobs, pytest.approx(gpu_hours))


def test_the_standard_workload_format(simulate, refusal, write):
    rows = [
        "; UnixStartTime: 843480031",
        "1 0 10 3600 2 -1 -1 2 7200 -1 1 7 3 -1 -1 -1 -1 -1",
        "2 60 -1 -1 -1 -1 -1 4 7200 -1 5 7 3 -1 -1 -1 -1 -1",
        "3\t90 0 1800 -1 -1 -1 4 -1 -1 1 8 3 -1 -1 -1 -1 -1",
        "3 90 0 900 4 -1 -1 4 -1 -1 2 8 3 -1 -1 -1 -1 -1",
    ]
    summary, jobs = simulate("--trace", write("\n".join(rows)), "--gpus", "v100=8")
    assert (summary["gpu_hours"]["total"], summary["left_out"]) == (pytest.approx(4), {"job steps": 1, "never ran": 1})
    assert (jobs.user.tolist(), summary["logged"]["mean_wait_s"]) == ([7, 8], 5)
    assert summary["arrivals"]["first"] == "1996-09-23T12:00:31Z"
    assert "line 6: has 3 fields" in refusal("--trace", write("\n".join([*rows, "4 5 6"])))
    assert "line 2, run time" in refusal("--trace", write("\n".join([rows[0], rows[1].replace("3600", "-7")])))


def test_kths_log(simulate):
    summary = simulate("--trace", outside("samples/kth_sp2.swf"), "--gpus", "v100=100", "--policy", "fifo")[0]
    assert summary["jobs"] + sum(summary["left_out"].values()) == 28_490 - 1
    assert summary["completed"] > 28_400


def test_a_share_of_0_is_always_last(simulate, write):
    teams = write("Account|User|Share\nroot||1\nzero||0\nsome||1\nzero|ann|1\nsome|bo|1\n", "teams.txt")
    rows = ["0,1,100,some,bo", "1,1,100,zero,ann", "2,1,100,some,bo", "3,1,100,some,bo"]
    table = write("\n".join(["arrival_s,gpus,duration_s,team,user", *rows]))
    jobs = simulate("--trace", table, "--teams", teams, "--gpus", "v100=1", "--policy", "slurm")[1]
    assert jobs.start_s.tolist() == pytest.approx([0, 300, 100, 200])


@pytest.fixture
def exported(cli, tmp_path, monkeypatch):
    """Exports from stand-ins that print these answers, by a word of the command line, and runs what is advised."""

    def run(case, **answers):
        files = {"sacct": "sacct.txt", "sinfo": "sinfo.txt", "scontrol": "config.txt", "sacctmgr": "assoc.txt"}
        for command, file in files.items():
            lines = ["#!/bin/sh"]
            for key in (key for key in answers if key.partition("_")[0] == command):
                (tmp_path / key).write_text(answers[key])
                lines.append(f'case "$*" in *{key.partition("_")[2]}*) exec cat {tmp_path / key};; esac')
            (tmp_path / command).write_text("\n".join([*lines, f"exec cat {LOGS / case / file}\n"]))
            (tmp_path / command).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        result = cli("slurm", "export", "--since", "2026-03-01", "--out", tmp_path / "mine")
        assert result.code == 0, result.err
        advised = shlex.split(next(line for line in result.out.splitlines() if "soroush-cs compare" in line))[1:]
        policies = json.loads(cli(*advised, "--json", "--no-what-ifs").out)["policies"]
        return [row["simulation"] for row in policies], result.err, (tmp_path / "mine" / "cluster.yaml").read_text()

    return run


@pytest.mark.parametrize("case", ["mixed_node_export", "export_picks_mig"])
def test_an_hour_on_the_a100s_takes_an_hour(exported, case):
    for run in exported(case)[0]:
        assert (run["skipped"], run["mean_jct_s"], run["p99_jct_s"]) == (0, pytest.approx(3600), pytest.approx(3600))


SINFO = """NODELIST|PARTITION|AVAIL|STATECOMPLETE|GRES|CPUS|MEMORY|AVAIL_FEATURES
g1|gpu*|up|idle|gpu:a100:4|64|512000|a100,ib,rack1
g2|gpu*|up|idle|gpu:a100:4|64|512000|a100,rack2
v1|condo|up|idle|gpu:v100:4|64|512000|v100
v1|spot|down|idle|gpu:v100:4|64|512000|v100
"""
RAN = "2026-03-02T10:00:00|2026-03-02T10:00:00|2026-03-02T11:00:00|3600"
LOG = f"""JobID|User|Account|Partition|QOS|Submit|Start|End|ElapsedRaw|Constraints|AllocTRES|NodeList|State
1|ann|lab|gpu|normal|{RAN}|ib|a100|gres/gpu=3|g1|COMPLETED
2|bob|bio|condo,spot|owner|{RAN}||gres/gpu=1|v1|COMPLETED
"""
RULES = {
    "sinfo_": SINFO,
    "sacct_": LOG,
    "scontrol_partition": (
        "PartitionName=gpu QoS=N/A PriorityTier=1 OverSubscribe=NO PreemptMode=OFF State=UP MaxCPUsPerNode=32\n"
        "PartitionName=condo QoS=owner PriorityTier=10 PreemptMode=OFF State=UP\n"
        "PartitionName=spot PriorityTier=0 PreemptMode=CANCEL State=DOWN\nPartitionName=cpu PriorityTier=5\n"
    ),
    "scontrol_config": (LOGS / "export_picks_mig" / "config.txt").read_text()
    + "PreemptType = preempt/partition_prio\n",
    "sacctmgr_qos": (
        "Name|Priority|MaxJobsPU|MaxTRESPU|MaxTRESPA|GrpTRES\n"
        "normal|0|5|cpu=64,gres/gpu=8||\nowner|9|||gres/gpu:v100=2|gres/gpu=4\nunused|0|1|||\n"
    ),
    "sacctmgr_config": "PrivateData = none\n\nSlurmDBD configuration:\nPrivateData = jobs,usage\n",
}


def test_an_export_has_the_sites_rules_and_names_the_others(exported):
    (slurm, _), said, cluster = exported("export_picks_mig", **RULES)
    for line in (
        "features: [ib], partitions: [gpu], nodes: g1}",
        "partitions: [condo, spot], nodes: v1}",
        "  condo: {tier: 10, qos: owner}\n  gpu: {}\n  spot: {tier: 0, preempt: cancel}\n",
        "  normal: {gpus_per_user: 8, jobs_per_user: 5}\n  owner: {gpus_per_team: {v100: 2}, gpus: 4}\n",
    ):
        assert line in cluster
    assert "PrivateData in slurmdbd.conf" in said
    assert "MaxCPUsPerNode=32 in the partition gpu (75% of the GPU-hours)" in said
    assert "Not modelled: MaxTRESPU=cpu=64 of the QOS normal (75% of the GPU-hours)." in slurm["assumptions"]
    assert [own["mean_jct_s"] for own in slurm["by_gpu_type"].values()] == pytest.approx([3600, 3600])


def test_other_jobs_on_its_nodes_tell_a_jobs_gpu_type(simulate, write):
    rows = (f"{job}|2026-03-02T09:00:00|3600|gres/gpu{kind}=1|n[1-2]" for job, kind in ((1, ":h100"), (2, "")))
    log = write("\n".join(["JobID|Submit|ElapsedRaw|AllocTRES|NodeList", *rows]))
    assert simulate("--trace", log, "--gpus", "h100=2")[1].jct_s.tolist() == pytest.approx([3600, 3600])
