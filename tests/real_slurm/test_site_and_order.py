"""The site's rules and `run --order` on a real Slurm."""

import json
import os
import random
import re
import signal

import numpy as np
import pandas as pd
import pytest

import simulator
from soroush_cs._control.slurm.commands import Slurm
from soroush_cs._control.slurm.reading.history import read_history

pytestmark = pytest.mark.real_slurm
SPEEDS = "job_types: {model: {throughput: {1: {v100: 4, k80: 1}}}}\n"
# Each user's count of jobs, their usual seconds on a V100, and their time limit in minutes. Jobs must be long beside
# the seconds that Slurm takes to start one on a busy machine, which a replay leaves out.
HABITS = {"alice": (6, 32, 18), "bob": (12, 14, 8), "carol": (18, 6, 2)}


def submit(slurm, name, work, minutes, *flags, user="alice"):
    return slurm.submit(name, work, 4, 1, ("--no-requeue", "-t", minutes, "-J", user, *flags), user, opts_in=False)


@pytest.mark.takes(330)
def test_ordering_shortens_the_mean_completion_time_as_the_replay_says(cluster, write):
    ordered, plain = (cluster("v1:v100:2 w1:k80:2") for _ in range(2))
    speeds, draw = write(SPEEDS, "speeds.yaml"), random.Random(0)
    jobs = [(user, s * draw.uniform(0.7, 1.3), minutes) for user, (n, s, minutes) in HABITS.items() for _ in range(n)]
    jobs = [jobs[at] for at in np.argsort([at + draw.gauss(0, 4) for at in range(len(jobs))])]
    controller = ordered.control(
        "--order", "--partition", "gpu", "--round", 2, "--fair-among", "users", "--throughputs", speeds
    )
    for number, (user, seconds, minutes) in enumerate(jobs):
        for slurm in (ordered, plain):
            submit(slurm, f"j{number}", round(16 * seconds), minutes, user=user)
    for slurm in (ordered, plain):
        slurm.wait_for(lambda slurm=slurm: set(slurm.states().values()) == {"COMPLETED"}, 600)
    logs = [pd.DataFrame(slurm.jobs().values()) for slurm in (ordered, plain)]
    with_us, without = ((log.end_time - log.submit_time).mean() for log in logs)
    log = logs[0]
    table = pd.DataFrame({"arrival_s": log.submit_time - log.submit_time.min(), "user": log.user_name, "gpus": 1})
    table = table.assign(job_type="model", kind=log.name, time_limit_s=60 * log.time_limit)
    table["duration_s"] = (log.end_time - log.start_time) / np.where(log.nodes == "v1", 1, 4)
    flags = {"trace": table, "gpus": "v100=2,k80=2", "throughputs": speeds, "fair_among": "users", "resources": "gpu"}
    replayed = simulator.simulate(**flags, policy="steered", preemptible=0, round=2).summary["mean_jct_s"]
    print(f"Mean completion: {without:.1f} s plain, {with_us:.1f} s with --order, and {replayed:.1f} s under steered.")
    assert with_us < 0.85 * without, controller.printed()
    assert replayed == pytest.approx(with_us, rel=0.2)
    assert (log.restart_cnt.sum(), "requeue" in controller.printed()) == (0, False)
    # A job can start or end between a poll and our change. Slurm must refuse nothing for any other reason.
    refusals = [line for line in controller.printed().splitlines() if "refused" in line]
    assert [line for line in refusals if not re.search("no longer pending|already finished", line)] == []


@pytest.mark.takes(45)
def test_a_killed_controller_leaves_no_job_shut_out_and_an_array_is_ordered(cluster):
    slurm = cluster("v1:v100:1 w1:k80:1", DB="0")
    slow = submit(slurm, "slow", 10**6, 1, "-w", "w1")
    submit(slurm, "fast", 10**6, 5, "-w", "v1")
    slurm.wait_for(lambda: list(slurm.states().values()) == ["RUNNING"] * 2)
    long, array = submit(slurm, "long", 10**6, 600), submit(slurm, "array", 1, 1, "--array=1-3%2", "-C", "v100")
    controller = slurm.start("run", "--state", slurm.state, "--order", "--partition", "gpu", "--round", 2, user="root")
    slurm.wait_for(lambda: slurm.jobs()[long]["excluded_nodes"] == "w1" and slurm.jobs()[array]["nice"] < 0)
    assert slurm.jobs()[array]["array_task_string"].startswith("1-3")
    slurm.run("scancel", slow)
    slurm.wait_for(lambda: slurm.states()[slow] == "CANCELLED")
    status = {job["job_id"]: job for job in json.loads(slurm.ours("status", "--json", "--state", slurm.state))["jobs"]}
    assert status[long]["expected_start"] > status[f"{array}_[1-3%2]"]["expected_start"]
    assert slurm.states()[long] == "PENDING"
    controller.send_signal(signal.SIGKILL)
    slurm.wait_for(lambda: slurm.states()[long] == "RUNNING", 90)
    assert "All is put back" in slurm.ours("restore", "--state", slurm.state, user="root")
    assert {job["nice"] for job in slurm.jobs().values() if job["job_state"] != "CANCELLED"} == {0}


@pytest.mark.takes(40)
def test_an_owner_is_never_stopped_for_a_scavenger_and_owners_take_turns(cluster):
    rules = r"PreemptType=preempt/partition_prio\nPreemptMode=REQUEUE\nPartitionName=condo Nodes=v1 PriorityTier=10"
    slurm = cluster("v1:v100:1", EXTRA=rules, DB="0")
    owner = slurm.submit("owner", flags=("--open-mode=append", "-p", "condo"))
    slurm.wait_for(lambda: slurm.states()[owner] == "RUNNING")
    slurm.submit("scavenger", user="bob")
    log = slurm.ours("run", "--state", slurm.state, "--round", 1, "--rounds", 10, user="root")
    assert "setting: PreemptType=preempt/partition_prio" in log
    assert (slurm.jobs()[owner]["restart_cnt"], slurm.done("scavenger")) == (0, 0)
    slurm.submit("second", flags=("--open-mode=append", "-p", "condo"), user="carol")
    slurm.start("run", "--state", slurm.state, "--round", 3, user="root")
    slurm.wait_for(lambda: slurm.done("second") > 0)


def test_qos_caps_walls_and_preemption_by_priority_cost_no_job_anything(cluster):
    slurm = cluster("v1:v100:1 v2:v100:1 v3:v100:1 v4:v100:1", EXTRA=r"PreemptType=preempt/qos\nPreemptMode=CANCEL")
    limits = {"within": "PreemptMode=within,cancel", "capped": "MaxTRESPerUser=gres/gpu=1", "walled": "GrpWall=9-0"}
    for name, setting in limits.items():
        slurm.run("sacctmgr", "-i", "add", "qos", name, "set", setting)
    slurm.run("sacctmgr", "-i", "modify", "user", "alice,bob", "set", f"qos+={','.join(limits)}")

    def submit_in(qos, node, user, opts_in):
        flags = ("--open-mode=append", "-q", qos, "-w", node)
        return slurm.submit(f"{qos}{node}{user}", flags=flags, user=user, opts_in=opts_in)

    running = [submit_in(*job) for job in (("within", "v1", "alice", False), ("capped", "v2", "bob", False))]
    running += (submit_in(*job) for job in (("normal", "v3", "alice", True), ("walled", "v4", "alice", True)))
    slurm.wait_for(lambda: list(slurm.states().values()) == ["RUNNING"] * 4)
    lowered = slurm.submit("lowered", flags=("--open-mode=append", "-q", "within", "-w", "v1"))
    submit_in("capped", "v3", "bob", True)
    submit_in("normal", "v4", "carol", True)
    before = slurm.fields()
    log = slurm.ours("run", "--state", slurm.state, "--round", 1, "--rounds", 10, "--order", "--partition", "gpu")
    for setting in ("the QOS within has PreemptMode=", "MaxTRESPU of the QOS capped", "GrpWall of the QOS walled"):
        assert f"setting: {setting}" in log
    assert [(slurm.states()[job], slurm.jobs()[job]["restart_cnt"]) for job in running] == [("RUNNING", 0)] * 4
    assert all(slurm.fields()[job] == before[job] for job in (*running, lowered))


@pytest.mark.takes(40)
def test_history_reservations_and_limits_of_accounts_are_read(cluster, monkeypatch):
    slurm = cluster("v1:v100:2")
    slurm.run("sacctmgr", "-i", "modify", "account", "research", "set", "GrpJobs=1")
    submit(slurm, "done", 32, 7, "-J", "a|b\nc")
    slurm.wait_for(lambda: slurm.run("sacct", "-a", "-X", "-n", "-o", "State").split() == ["COMPLETED"])
    slurm.run("scontrol", "create", "reservation=repair", "start=now+40minutes", "duration=5", "nodes=v1", "user=root")
    first = slurm.submit("first")
    slurm.wait_for(lambda: slurm.states()[first] == "RUNNING")
    slurm.submit("second", user="bob")
    runs, waits = sorted(json.loads(slurm.ours("status", "--json"))["jobs"], key=lambda job: job["user"])
    assert runs["left_alone_because"] == "it might not run again before the reservation repair"
    assert "GrpJobs of the account research" in waits["waits_because"]
    monkeypatch.setenv("PATH", f"{slurm.folder / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("AS_USER", "oper")
    (done,) = read_history(Slurm(30), ["gpu"])
    assert (done.user, done.name, done.nodes, done.limit_min, done.ran_s >= 2) == ("alice", "a|b\nc", "v1", 7, True)
