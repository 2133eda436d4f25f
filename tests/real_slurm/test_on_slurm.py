"""The four steps on a real Slurm."""

import json
import random
import shlex
import signal
import time

import numpy as np
import pytest
import yaml

import soroush_cs as sc

pytestmark = pytest.mark.real_slurm
SPEEDS = {"a": (12, 10), "b": (60, 10), "c": (20, 10), "d": (35, 10)}


@pytest.mark.takes(350)
def test_jobs_get_their_exact_shares_and_finish_and_under_plain_slurm_do_not_get_them(cluster):
    steered, plain = (cluster("v1:v100:1 k1:k80:1", CRED_EXPIRE="120") for _ in range(2))
    speeds, ones, seconds = np.array(list(SPEEDS.values())), np.ones(len(SPEEDS)), 265
    fractions = sc.allocate(sc.gpu_problem(speeds, ones, ones, [1, 1]), "exact").rates.toarray()
    exact = (fractions * speeds).sum(axis=1) * 4 * seconds
    controller = steered.control("--round", 5)  # First, or the jobs would use up their work while it starts.
    for one in (plain, steered):
        for (name, speed), work in zip(SPEEDS.items(), exact, strict=True):
            one.submit(name, int(1.17 * work), *speed)
    began = time.time()
    time.sleep(seconds)
    ours, theirs = (
        np.array([one.done(name, began, began + seconds) for name in SPEEDS]) / exact for one in (steered, plain)
    )
    print(f"Of their exact shares: {ours.round(2)} steered, and {theirs.round(2)} under plain Slurm.")
    assert ours == pytest.approx(ones, abs=0.15), controller.printed()
    assert abs(theirs - 1).max() > 0.5
    steered.wait_for(lambda: set(steered.states().values()) == {"COMPLETED"})
    for name, job in zip(SPEEDS, steered.jobs().values(), strict=True):
        output = "".join(file.read_text() for file in steered.work.glob(f"{name}.out*"))
        assert (output.count("start"), output.count("finished")) == (job["restart_cnt"] + 1, 1)
    controller.terminate()
    assert controller.wait(10) == 0


@pytest.mark.takes(20)
def test_no_job_is_started_without_its_gpu_just_after_a_restart_of_slurmctld(cluster):
    slurm = cluster("k1:k80:2", DB="0")
    ids = [slurm.submit(f"j{number}", user=user) for number, user in enumerate(("alice", "alice", "bob"))]
    slurm.wait_for(lambda: list(slurm.states().values()).count("RUNNING") == 2)
    slurm.run("scontrol", "shutdown", "slurmctld")
    controller = slurm.start(
        "run", "--state", slurm.state, "--round", 1, "--timeout", 2, "--fair-among", "users", user="root"
    )
    slurm.wait_for(lambda: "skipped" in controller.printed())
    slurm.run("slurmctld")
    slurm.wait_for(lambda: slurm.states()[ids[2]] == "RUNNING")
    assert slurm.jobs()[ids[2]]["gres_detail"][0].startswith("gpu:k80:1(")


@pytest.mark.takes(150)
def test_kills_a_drained_node_and_a_restart_of_slurmctld_lose_no_job(cluster):
    slurm, draw = cluster("v1:v100:1 v2:v100:1 k1:k80:2"), random.Random(0)
    bystander = slurm.submit("bystander", opts_in=False, user="bob", flags=("-C", "k80"))
    slurm.wait_for(lambda: slurm.states()[bystander] == "RUNNING")
    before, its_fields = slurm.jobs()[bystander], slurm.fields()[bystander]
    ids = {
        f"j{n}": slurm.submit(f"j{n}", 250 + 30 * n, 1 + n % 3, 1, flags=("--open-mode=append",) * (n % 2))
        for n in range(6)
    }
    victim = slurm.submit("cancelled", v100=2)
    for turn in range(7):
        controller = slurm.control("--round", 3, "--timeout", 4)
        if turn == 0:
            assert "in use by another controller" in slurm.ours("run", "--state", slurm.state, code=2)
        elif turn == 1:
            slurm.wait_for(lambda: slurm.states()[victim] == "RUNNING")
            slurm.run("scancel", victim)
        elif turn in (2, 5):
            slurm.run(
                "scontrol",
                "update",
                "NodeName=v1",
                *(("State=DRAIN", "Reason=test") if turn == 2 else ("State=RESUME",)),
            )
        elif turn == 3:
            slurm.run("scontrol", "shutdown", "slurmctld")
            slurm.wait_for(lambda controller=controller: "skipped" in controller.printed())
            slurm.run("slurmctld")
        time.sleep(draw.uniform(0, 7))
        controller.send_signal(signal.SIGKILL)
        controller.wait()
    # With no controller and no restore, all run to their end.
    slurm.wait_for(lambda: all(slurm.states()[job] == "COMPLETED" for job in ids.values()), 200)
    jobs = slurm.jobs()
    assert sum(jobs[job]["restart_cnt"] for job in ids.values()) >= 6
    for name, job in ids.items():
        output = "".join(file.read_text() for file in slurm.work.glob(f"{name}.out*"))
        assert (output.count("finished"), output.count("start")) == (1, jobs[job]["restart_cnt"] + 1), name
    assert slurm.states()[victim] == "CANCELLED"
    assert slurm.fields()[bystander] == its_fields
    assert (jobs[bystander]["start_time"], jobs[bystander]["restart_cnt"]) == (before["start_time"], 0)


@pytest.mark.takes(20)
def test_a_job_that_ends_just_before_its_requeue_stays_ended(cluster):
    slurm = cluster("v1:v100:1", DB="0")
    first, second = slurm.submit("first"), slurm.submit("second")
    slurm.wait_for(lambda: slurm.states()[first] == "RUNNING")
    (slurm.folder / "bin" / "scontrol").write_text(
        f'#!/bin/sh\n[ "$1" = requeue ] && {slurm.folder}/in scancel "$3" && sleep 1\n'
        f'exec {slurm.folder}/in scontrol "$@"\n'
    )
    assert f"job {first} of alice: requeue" in slurm.ours("run", "--state", slurm.state, "--round", 4, "--rounds", 3)
    assert slurm.states() == {first: "CANCELLED", second: "RUNNING"}


@pytest.mark.takes(130)
def test_arrays_and_jobs_of_two_nodes_take_turns_and_restore_puts_all_back(cluster):
    slurm = cluster("v1:v100:1 v2:v100:1 k1:k80:1 k2:k80:1")
    array = slurm.submit("array", v100=2, flags=("--open-mode=append", "--array=0-3", "--nice=5"))
    slurm.wait_for(lambda: list(slurm.states().values()) == ["RUNNING"] * 4)
    two = slurm.submit("two", v100=3, flags=("--open-mode=append", "-N2", "-C", "v100"))
    picky = slurm.submit("picky", v100=3, flags=("--open-mode=append", "-x", "v2,k2"))
    alone = [slurm.submit("held", flags=("-H",)), slurm.submit("later", flags=("--begin=now+1hour",))]
    alone.append(
        slurm.submit("odd", flags=("--comment=soroush: v100=1; scancel 1\nJobId=1", "-J", "$(scancel 1)|\n2|", "-H"))
    )
    before = slurm.fields()
    assert "would requeue" in slurm.ours("run", "--dry-run", "--round", 1, "--rounds", 2)
    assert slurm.fields() == before
    log = slurm.ours("run", "--state", slurm.state, "--round", 5, "--rounds", 12)
    assert sum(f"job {array}_{task} of alice: requeue" in log for task in range(4)) >= 2  # Those on K80s may stay.
    assert min(slurm.done("two"), slurm.done("picky")) > 20
    assert not {"v2", "k2"} & set((slurm.work / "picky.work").read_text().split())
    assert all(log.count(f"job {job} ") == log.count(f"job {job} of alice: left alone") == 1 for job in alone)

    status = json.loads(slurm.ours("status", "--json", user="carol"))
    assert sum(job["fair_gpus"] for job in status["jobs"]) == pytest.approx(4)
    assert {job["job_id"] for job in status["jobs"] if job["takes_turns"]} == {
        two,
        picky,
        *(f"{array}_{n}" for n in range(4)),
    }
    restarts = sum(job["restart_cnt"] for job in slurm.jobs().values())
    # Slurm refuses to change the exclusions of a job that runs. Whether any has ours depends on the last round.
    assert "call restore again" in slurm.ours("restore", "--state", slurm.state) or slurm.fields() == before
    assert sum(job["restart_cnt"] for job in slurm.jobs().values()) == restarts
    slurm.run("scontrol", "update", "PartitionName=gpu", "State=DOWN")
    for job in (job for job, state in slurm.states().items() if state == "RUNNING"):
        slurm.run("scontrol", "requeue", job)
    slurm.wait_for(lambda: set(slurm.states().values()) == {"PENDING"})
    assert "All is put back" in slurm.ours("restore", "--state", slurm.state)
    assert slurm.fields() == before


def test_a_job_on_a_node_with_two_gpu_types_is_left_alone(cluster):
    slurm = cluster("v1:v100:1 m1:k80:1", SECOND_GPUS="m1:v100:1", DB="0")
    ids = [slurm.submit(f"j{number}", v100=2) for number in range(4)]
    slurm.wait_for(lambda: list(slurm.states().values()).count("RUNNING") == 3)
    on_mixed = [job for job in ids if slurm.jobs()[job]["nodes"] == "m1"]
    process = slurm.start("run", "--state", slurm.state, "--round", 3, "--rounds", 6, user="root")
    assert process.wait(100) == 0
    assert all(
        f"job {job} of alice: left alone, since it runs on a node with two GPU types" in process.printed()
        for job in on_mixed
    )
    assert {job for job in ids if not slurm.jobs()[job]["restart_cnt"]} == set(on_mixed)


def test_jobs_of_two_partitions_get_their_turns_and_no_job_loses_output(cluster):
    slurm = cluster("v1:v100:1 k1:k80:1", EXTRA=r"PartitionName=fast Nodes=v1\nPartitionName=slow Nodes=k1")
    script = (slurm.work / "job.sh").read_text()
    (slurm.work / "job.sh").write_text(script.replace("\n", "\n#SBATCH --open-mode=append\n", 1))
    slurm.submit("bystander", opts_in=False, flags=("-p", "slow"))
    slurm.wait_for(lambda: "RUNNING" in slurm.states().values())
    controller = slurm.control("--round", 3, "--fair-among", "jobs")
    flags = {
        "a": ("-p", "fast", "--open-mode=truncate"),
        "b": ("-p", "slow,fast"),
        "c": ("-p", "fast,slow", "-e", "c.err"),
    }
    ids = {name: slurm.submit(name, 30, flags=flags[name]) for name in flags}
    slurm.wait_for(lambda: all(slurm.states()[job] == "COMPLETED" for job in ids.values()))
    assert "BadConstraints" not in controller.printed()
    restarts = {name: slurm.jobs()[job]["restart_cnt"] for name, job in ids.items()}
    assert sum(restarts.values()) >= 2
    for name in ids:
        assert sum(file.read_text().count("start") for file in slurm.work.glob(f"{name}.out*")) == restarts[name] + 1


def test_a_report_is_two_commands_away_for_any_user(cluster, cli, tmp_path):
    slurm = cluster("v1:v100:2 k1:k80:2 x1:mi210:1")
    for number, user in enumerate(("alice", "bob", "carol", "root") * 2):
        slurm.submit(f"j{number}", 6, user=user, opts_in=False, flags=("-J", "a|b\nc"))
    slurm.wait_for(lambda: slurm.run("sacct", "-a", "-X", "-n", "-o", "State").split() == ["COMPLETED"] * 8)
    printed = slurm.ours("export", "--since", "1d", "--out", tmp_path / "my export", user="bob")
    assert "No speeds are known for mi210" in printed
    result = cli(
        *shlex.split(next(line for line in printed.splitlines() if "soroush-cs compare" in line))[1:], "--json"
    )
    assert result.code == 0, result.err
    document = json.loads(result.out)
    assert (document["jobs"], document["gpus"]) == (8, {"k80": 2, "v100": 2, "mi210": 1})
    assert document["policies"][0]["simulation"]["teams"]["vision"]["parent"] == "research"
    assert (tmp_path / "my export" / "report" / "report.html").exists()


@pytest.mark.takes(20)
def test_export_brings_the_sites_rules(cluster, tmp_path):
    rules = "PreemptType=preempt/partition_prio\nPreemptMode=CANCEL\nPartitionName=condo Nodes=v1 PriorityTier=9"
    slurm = cluster("v1:v100:2 k1:k80:1", SECOND_GPUS="v1:1g.10gb:2", EXTRA=rules, DB_EXTRA="PrivateData=jobs")
    slurm.run("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxTRESPerUser=gres/gpu=2,gres/gpu:k80=1")
    forged = "x\n9|bob|nlp|gpu"
    slurm.submit("a", 2, opts_in=False, flags=("-p", "condo", "-C", "v100|k80", "-J", forged))
    slurm.wait_for(lambda: slurm.run("sacct", "-a", "-X", "-n", "-o", "State").split() == ["COMPLETED"])
    printed = slurm.ours("export", "--since", "1d", "--out", tmp_path, user="alice")
    assert "PrivateData in slurmdbd.conf" in printed
    _, row = (tmp_path / "jobs.txt").read_text().splitlines()
    assert all(cells in row for cells in ("|condo|normal|", "|v100|k80|", "|v1|COMPLETED|x 9 bob nlp gpu"))
    written = yaml.safe_load((tmp_path / "cluster.yaml").read_text())
    assert written["servers"][1]["gpus"] == {"v100": 2, "1g.10gb": 2}
    assert written["partitions"] == {"condo": {"tier": 9, "preempt": "cancel"}, "gpu": {"preempt": "cancel"}}
    assert written["qos"] == {"normal": {"gpus_per_user": {"all": 2, "k80": 1}}}


def test_a_job_does_not_escape_the_max_time_of_one_of_its_partitions(cluster):
    partitions = r"PartitionName=long Nodes=v1\nPartitionName=debug Nodes=k1 MaxTime=5"
    slurm = cluster("v1:v100:1 k1:k80:1", EXTRA=partitions, DB="0")
    both = slurm.submit("both", flags=("--open-mode=append", "-p", "long,debug"))
    slurm.wait_for(lambda: slurm.states()[both] == "RUNNING")
    slurm.submit("other", flags=("--open-mode=append", "-p", "long"))
    log = slurm.ours("run", "--state", slurm.state, "--round", 3, "--rounds", 8, user="root")
    assert f"job {both} of alice: left alone, since its time limit is over the MaxTime" in log
    assert "k1" not in (slurm.work / "both.work").read_text()
    assert slurm.jobs()[both]["time_limit"] == 30
