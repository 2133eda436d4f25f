"""A cluster file's rules hold under every policy, and its faults are named."""

import json

import pytest

POLICIES = pytest.mark.parametrize("policy", ["slurm", "fifo", "exact"])
CONDO = """
servers:
  - {gpu_type: v100, gpus: 2, partitions: [condo, scavenger]}
  - {gpu_type: v100, gpus: 2, partitions: [gpu]}
partitions: {gpu: {}, condo: {tier: 10}, scavenger: {preempt: requeue}}
"""
SACCT = "JobID|Partition|Submit|Start|End|ElapsedRaw|AllocTRES|State\n"


@pytest.fixture
def replay(simulate, write):
    def run(policy, cluster, table, *flags):
        files = ("--cluster", write(cluster, "cluster.yaml"), "--trace", write(table))
        return simulate("--policy", policy, *files, "--preemptible", 0, *flags)

    return run


@POLICIES
@pytest.mark.parametrize(("checkpoints", "finish_s"), [("no", 1600), ("yes", 1100)])
def test_a_scavenger_gives_way_and_starts_again(replay, policy, checkpoints, finish_s):
    table = f"arrival_s,gpus,duration_s,partition,preemptible\n0,2,1000,scavenger,{checkpoints}\n500,2,100,condo,no\n"
    summary, jobs = replay(policy, CONDO, table)
    assert jobs.finish_s.tolist() == pytest.approx([finish_s, 600])
    assert (summary["preemptions"], summary["preempted_gpu_s"]) == (1, 1000 * (checkpoints == "no"))
    assert summary["by_partition"]["condo"]["mean_wait_s"] == 0
    assert summary["by_gpu_type"]["v100"]["gpu_hours"] == pytest.approx(2 * finish_s / 3600)


@POLICIES
def test_a_cancelled_job_is_not_completed(replay, policy):
    table = "arrival_s,gpus,duration_s,partition\n0,2,1000,scavenger\n500,1,100,condo\n"
    summary, jobs = replay(policy, CONDO.replace("requeue", "cancel"), table)
    assert (summary["completed"], summary["cancelled"]) == (1, 1)
    assert (jobs.finish_s.tolist(), jobs.cancelled.tolist()) == (pytest.approx([500, 600]), [1, 0])


@POLICIES
def test_a_higher_tier_goes_first_and_a_job_keeps_to_its_partition(replay, policy):
    rows = ["0,2,100,scavenger", "1,2,100,scavenger", "2,2,900,condo", "3,2,100,gpu", "4,2,100,gpu"]
    cluster = CONDO.replace("preempt: requeue", "")
    jobs = replay(policy, cluster, "\n".join(["arrival_s,gpus,duration_s,partition", *rows]))[1]
    assert jobs.start_s.tolist() == pytest.approx([0, 1000, 100, 3, 103])


@POLICIES
@pytest.mark.parametrize(
    ("cap", "at_once"),
    [("gpus_per_user: 2", 4), ("gpus_per_team: 3", 6), ("gpus: 5", 5), ("jobs_per_user: 1", 2), ("gpus: {V100: 1}", 1)],
)
def test_a_cap_cuts_across_teams(replay, policy, cap, at_once):
    rows = [f"{user},{team},1,100,normal" for user in ("ann", "bo") for team in "ab" for _ in range(3)]
    cluster = f"servers: [{{gpu_type: v100, gpus: 16}}]\nqos: {{normal: {{{cap}}}}}"
    jobs = replay(policy, cluster, "\n".join(["user,team,gpus,duration_s,qos", *rows]), "--fair-among", "teams")[1]
    assert (jobs.start_s == 0).sum() == at_once


@POLICIES
def test_a_qos_with_a_higher_priority_goes_first(replay, policy):
    cluster = "servers: [{gpu_type: v100, gpus: 1}]\nqos: {high: {priority: 9}, low: {}}"
    jobs = replay(policy, cluster, "arrival_s,gpus,duration_s,qos\n0,1,100,low\n1,1,10,low\n2,1,500,high\n")[1]
    assert jobs.start_s.tolist() == pytest.approx([0, 600, 100])


def test_a_job_that_can_never_run_says_which_rule_stops_it(replay):
    cluster = f"{CONDO}qos: {{small: {{gpus_per_user: 1}}}}".replace("gpu: {}", "gpu: {}, empty: {}")
    table = "user,gpus,duration_s,partition,qos\nu,2,9,gpu,small\nu,1,9,empty,\nu,3,9,gpu,\nu,1,9,gpu,\n"
    assert [job["reason"] for job in replay("slurm", cluster, table)[0]["skipped_jobs"]] == [
        "it needs 2 GPUs, and the cap of QOS 'small' on the GPUs of user 'u' is 1",
        "no server has its partition 'empty'",
        "it needs 3 GPUs of one type, and can have at most 2",
    ]


MIXED = """
servers:
  - {gpu_type: h100, gpus: 1, features: [ib]}
  - {gpu_type: a100, gpus: 1, gpu_memory_gb: 40, features: [ib, nvme]}
  - {gpu_type: v100, gpus: 1, features: [nvme]}
"""


@POLICIES
@pytest.mark.parametrize(
    ("column", "value", "types"),
    [
        ("constraint", "ib&nvme", {"a100"}),
        ("constraint", "nvme", {"a100", "v100"}),
        ("constraint", "v100|ib&nvme", {"a100", "v100"}),
        ("gpu_memory_gb", "24", {"h100", "a100"}),
        ("gpu_memory_gb", "41", {"h100"}),
        ("gpu_type", "a100", {"h100", "a100"}),
        ("gpu_type", "l40s", {"h100"}),
        ("gpu_type", "v100", {"h100", "a100", "v100"}),
    ],
)
def test_where_a_job_may_run(replay, policy, column, value, types):
    assert set(replay(policy, MIXED, f"gpus,duration_s,{column}\n" + f"1,100,{value}\n" * 40)[1].gpu_type) == types


def test_with_no_gpu_large_enough_a_job_runs_on_the_largest_with_a_note(replay):
    summary, jobs = replay("slurm", MIXED, "gpus,duration_s,gpu_type\n" + "1,100,h200\n" * 3)
    assert set(jobs.gpu_type) == {"h100"}
    assert "3 jobs asked for GPUs of up to 141 GB, and the cluster has none" in "".join(summary["assumptions"])


@POLICIES
def test_two_gpu_types_share_one_nodes_cores(replay, policy):
    cluster = "servers: [{gpus: {a100: 3, 1g.10gb: 7}, cores: 30}]"
    table = "arrival_s,gpus,duration_s,gpu_type,cores\n0,3,100,a100,24\n1,1,50,1g.10gb,6\n2,1,50,1g.10gb,6\n"
    assert replay(policy, cluster, table, "--keep-gpu-type")[1].start_s.tolist() == pytest.approx([0, 1, 51])


@pytest.mark.parametrize(("cluster", "hours"), [(CONDO, 1), (CONDO.replace("preempt: requeue", ""), 3)])
def test_runs_that_were_lost_count_only_if_the_replay_does_not_preempt(replay, cluster, hours):
    day = "2026-03-02T"
    log = f"{SACCT}1|scavenger|{day}09:00:00|{day}09:00:00|{day}11:00:00|7200|gres/gpu=1|PREEMPTED\n"
    log += f"1|scavenger|{day}11:00:00|{day}12:00:00|{day}13:00:00|3600|gres/gpu=1|COMPLETED\n"
    assert replay("slurm", cluster, log)[0]["gpu_hours"]["total"] == pytest.approx(hours)


def test_what_the_file_does_not_declare_gets_a_note(replay):
    table = "gpus,duration_s,partition,qos,constraint\n1,300,debug,long,fast\n1,100,gpu,,\n"
    summary = replay("slurm", f"{CONDO}not_modelled: [Age counts too.]", table)[0]
    notes = "\n".join(summary["assumptions"])
    assert summary["completed"] == 2
    assert "1 job (75% of the GPU-hours) are in partitions that no cluster file declares" in notes
    assert all(words in notes for words in ("no caps: long.", "do not explain: fast.", "Not modelled: Age counts too."))


@pytest.mark.parametrize("policy", ["slurm", "fifo"])
def test_a_baseline_puts_no_job_where_it_would_outrun_its_time_limit(replay, policy):
    cluster = "servers: [{gpu_type: h100, gpus: 1}, {gpu_type: k80, gpus: 1}]"
    table = "gpus,duration_s,time_limit_s,job_type\n1,1000,1500,resnet50\n1,1000,1500,resnet50\n1,10,9999,resnet50\n"
    summary, jobs = replay(policy, cluster, table, "--logged-on", "h100")
    assert (jobs.gpu_type.tolist(), summary["past_time_limit"]) == (["h100", "h100", "k80"], 0)


def test_allocate_knows_the_rules(cli, write):
    rows = ["condo,,a", "scavenger,,b", "scavenger,,c", *["gpu,small,d"] * 3]
    table = write("\n".join(["gpus,partition,qos,user", *(f"1,{row}" for row in rows)]))
    result = cli(
        "allocate", table, "--cluster", write(f"{CONDO}qos: {{small: {{gpus_per_user: 1}}}}", "c.yaml"), "--json"
    )
    demands = json.loads(result.out)["demands"].values()
    assert [sum(job["rates"].values()) for job in demands] == pytest.approx([1, 0.5, 0.5, *[1 / 3] * 3])
    assert list(demands)[-1]["limited_by"] == ["cap of QOS 'small' on the GPUs of user 'd'"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[gpu]}", "[gpus]}", "line 4, servers[1].partitions[0]: the partition 'gpus' is not under `partitions`"),
        ("tier: 10", "tier: high", "line 5, partitions.condo.tier: must be a whole number"),
        ("requeue", "suspend", "line 5, partitions.scavenger.preempt: must be requeue or cancel"),
        ("tier: 10", "teir: 10", "line 5, partitions.condo.teir: unknown key; known: tier, preempt, qos"),
        ("tier: 10", "qos: own", "line 5, partitions.condo.qos: names 'own', which is not under `qos`"),
        ("requeue}}", "requeue}}\nqos:\n  a:\n    gpus: -1", "line 8, qos.a.gpus: must be a whole number"),
        ("gpus: 2, partitions: [gpu]", "gpus: {v100: 2}", "line 4, servers[1].gpu_type: must be left out"),
        ("gpu_type: v100, gpus: 2, partitions: [gpu]", "gpus: {x9: 2}", "line 4, servers[1].gpus.x9: no throughputs"),
        ("partitions: [gpu]", 'nodes: "g[1-"', "line 4, servers[1].nodes: must be names of nodes"),
    ],
)
def test_a_fault_in_the_file_names_its_line(refusal, write, old, new, message):
    assert message in refusal("--jobs", 2, "--cluster", write(CONDO.replace(old, new)))


@pytest.mark.parametrize("names", ["gpu,scavenger", "scavenger,gpu"])
def test_a_job_of_several_partitions_gives_way_in_whatever_order_it_names_them(replay, names):
    cluster = CONDO.replace("gpus: 2, partitions: [gpu]", "gpus: 1, partitions: [gpu]").replace("requeue", "cancel")
    summary, _ = replay("slurm", cluster, f'arrival_s,gpus,duration_s,partition\n0,2,5000,"{names}"\n100,2,60,condo')
    assert summary["cancelled"] == 1
