"""The command line, with programs on PATH that give Slurm's recorded answers."""

import datetime
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from fake_slurm import TEMPLATE
from support import CASES, ROOT

from soroush_cs._config.teams.file import as_yaml, read_outline
from soroush_cs._control.slurm.commands import RefusalError, Slurm
from soroush_cs._control.state_file import locked

CONFIG = "ClusterName = fake\nAccountingStorageType = accounting_storage/slurmdbd\nAccountingStorageTRES = gres/gpu\n"


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Returns a function that sets what a program does."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(time, "time", lambda: 1797843305.0)

    def program(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    def of_version(version):
        program("squeue", f"cat {CASES}/slurm_live/{version}/squeue.json")
        program("sinfo", f"cat {CASES}/slurm_live/{version}/sinfo-O.txt")

    program("scontrol", f"[ $1 = show ] && echo '{CONFIG}' || [ $1 = --all ]")
    program("sacctmgr", f"cat {CASES}/slurm_accounts/sacctmgr-tree-P.txt")
    of_version("22.05")
    program.of_version = of_version
    return program


@pytest.mark.parametrize("version", ["22.05", "24.11"])
def test_status_on_the_recorded_answers(cli, slurm, version):
    slurm.of_version(version)
    status = json.loads(cli("slurm", "status", "--json").out)
    jobs, teams = {job["job_id"]: job for job in status["jobs"]}, status["teams"]
    assert status["gpus"] == {"k80": 8, "v100": 8}
    assert {name: teams[name]["held_gpus"] for name in ("vision", "nlp", "teaching")} == {
        "vision": 5,
        "nlp": 7,
        "teaching": 3,
    }
    # The weights are 3 to 1, and 2 to 1 within research. vision can use only 5.
    assert [teams[name]["fair_gpus"] for name in ("vision", "nlp", "teaching")] == pytest.approx([5, 7, 4], abs=1.5)
    assert sum(job["fair_gpus"] for job in jobs.values()) == pytest.approx(16)
    assert {job: jobs[job]["gpus"] for job in ("7", "8", "14", "15", "16", "21")} == {
        "7": 2,
        "8": 4,
        "14": 4,
        "15": 3,
        "16": 4,
        "21": 1,
    }
    assert (jobs["7"]["held_gpus_by_type"], set(jobs["16"]["fair_gpus_by_type"])) == ({"k80": 2}, {"k80"})
    waits = {
        "18": "held",
        "19": "held",
        "20": "afterok:5",
        "21": "begin time",
        "11_[2-5%2]": "JobArrayTaskLimit",
        "14": "GPUs",
    }
    assert all(why in jobs[job]["waits_because"] for job, why in waits.items())
    assert not {"1", "2", "3", "23", "999"} & set(jobs)
    printed = cli("slurm", "status").out
    assert max(map(len, printed.splitlines())) <= 80
    assert "alice" not in cli("slurm", "status", "--user", "bob", "--fair-among", "jobs").out


def test_status_without_the_state_does_not_take_the_delay_after_a_requeue_for_a_begin_time(cli, slurm, write):
    now, waits = int(time.time()), {"job_state": "PENDING", "state_reason": "BeginTime", "nodes": "", "gres_detail": []}
    job = TEMPLATE | waits | {"comment": "soroush: v100=2 k80=1", "submit_time": now, "eligible_time": now + 121}
    jobs = [job | {"job_id": 1, "restart_cnt": 1}, job | {"job_id": 2, "restart_cnt": 0}]
    slurm("squeue", f"cat {write(json.dumps({'jobs': jobs}))}")
    shown = json.loads(cli("slurm", "status", "--json").out)["jobs"]
    assert [(job["takes_turns"], job["fair_gpus"] > 0) for job in shown] == [(True, True), (False, False)]


def test_status_tells_a_job_with_a_file_of_errors_that_it_must_append(cli, slurm, write):
    job = TEMPLATE | {"comment": "soroush: v100=2 k80=1", "standard_error": "/work/errors"}
    slurm("squeue", f"cat {write(json.dumps({'jobs': [job]}))}")
    assert "file of errors" in json.loads(cli("slurm", "status", "--json").out)["jobs"][0]["must_append_because"]
    assert "only if it appends" in " ".join(cli("slurm", "status").out.split())


def test_a_chain_of_changes_ends_at_the_first_that_fails(tmp_path):
    with pytest.raises(RefusalError):
        Slurm(30).change([["touch", str(tmp_path / "a")], ["false"], ["touch", str(tmp_path / "b")]])
    assert [file.name for file in tmp_path.iterdir()] == ["a"]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("exec sleep 30", "no answer in 0.3 s"),
        ("echo 'Unable to contact' >&2; exit 1", "Unable to contact"),
        ("echo '<html>'", "cannot be read"),
    ],
)
def test_a_slurm_that_is_slow_down_or_garbled(cli, slurm, tmp_path, script, cause):
    slurm("squeue", script)
    status = cli("slurm", "status", "--timeout", 0.3)
    assert (status.code, status.err.count("\n"), cause in status.err) == (1, 1, True)
    run = cli("slurm", "run", "--state", tmp_path / "state", "--rounds", 1, "--timeout", 0.3)
    assert (run.code, "round 1: skipped" in run.out, cause in run.out) == (0, True, True)


def test_a_users_own_settings_do_not_filter_the_queue(cli, slurm, monkeypatch):
    monkeypatch.setenv("SQUEUE_USERS", "nobody")
    slurm("squeue", f'[ -z "$SQUEUE_USERS" ] && cat {CASES}/slurm_live/22.05/squeue.json')
    assert cli("slurm", "status").code == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "damaged"),
        ('{"version": 2, "new": 1}', "its version is 2"),
        ('{"version": 1, "cluster": "other"}', "the cluster 'other'"),
        ('{"version": 1, "jobs": {"5": {"uid": 1, "fields": {"Gres": {"own": "", "ours": []}}}}}', "Gres"),
        ('{"version": 1, "jobs": {"5": {"uid": 1, "fields": {"Nice": {"own": "x y", "ours": ["1"]}}}}}', "no Nice"),
        ("servers: []", "no state of ours"),
    ],
)
@pytest.mark.parametrize("step", [("run", "--rounds", 1), ("restore",)])
def test_a_state_that_is_not_ours_is_refused_and_kept(cli, slurm, write, step, content, cause):
    result = cli("slurm", *step, "--state", state := write(content))
    assert (result.code, result.err.count("\n"), cause in result.err, state.read_text()) == (2, 1, True, content)


def test_other_refusals(refusal, slurm, write, tmp_path, monkeypatch):
    with locked(state := write("")):
        for step in ("run", "restore"):
            assert "in use by another controller" in refusal("slurm", step, "--state", state)
    assert "--state FILE is needed" in refusal("slurm", "run")
    assert "No such file" in refusal("slurm", "restore", "--state", tmp_path / "none")
    assert "cannot be written" in refusal("slurm", "run", "--state", tmp_path / "no" / "folder")
    assert "only for replays" in refusal("slurm", "run", "--dry-run", "--policy", "slurm")
    assert "--fair-among jobs" in refusal("slurm", "run", "--dry-run", "--policy", "gb")
    assert "STEP" in refusal("slurm")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "not on PATH" in refusal("slurm", "status")


@pytest.mark.parametrize(
    ("kind", "mode", "is_on"),
    [
        ("preempt/partition_prio", "REQUEUE", False),
        ("preempt/partition_prio", "REQUEUE,PRIORITY", True),
        ("preempt/qos", "WITHIN,CANCEL", True),
        ("preempt/qos", "CANCEL", False),
        ("preempt/job_prio", "CANCEL", True),
        ("preempt/none", "OFF", False),
        ("(null)", "GANG", False),
    ],
)
def test_run_refuses_a_cluster_on_which_slurm_preempts_by_priority(cli, slurm, write, tmp_path, kind, mode, is_on):
    waits = {"job_state": "PENDING", "state_reason": "Priority", "nodes": "", "gres_detail": []}
    queue = write(json.dumps({"jobs": [TEMPLATE | waits | {"comment": "soroush: v100=2"}]}))
    slurm("squeue", f"""if [ -e {tmp_path}/changed ]; then echo '{{"jobs": []}}'; else cat {queue}; fi""")
    config = f"{CONFIG}PreemptMode = {mode}\nPreemptType = {kind}"
    slurm("scontrol", f"case $1 in show) echo '{config}' ;; update | requeue) touch {tmp_path}/changed ;; esac")
    slurm("sacct", "true")
    run = cli("slurm", "run", "--state", tmp_path / "state", "--rounds", 1, "--round", 1)
    assert (run.code, f"PreemptType={kind}, PreemptMode={mode}" in run.err) == (2 * is_on, is_on)
    assert (tmp_path / "changed").exists() != is_on
    dry = cli("slurm", "run", "--dry-run", "--rounds", 1)
    assert (dry.code, "a real run would refuse" in dry.out) == (0, is_on)
    assert cli("slurm", "status").code == cli("slurm", "restore", "--state", tmp_path / "state").code == 0


def test_sigterm_stops_it_at_once_even_while_slurm_hangs(slurm, tmp_path):
    slurm("squeue", f"touch {tmp_path}/asked; exec sleep 60")
    command = [sys.executable, "-m", "simulator", "slurm", "run", "--state", tmp_path / "state"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "asked").exists() and process.poll() is None:
            time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(20), "stopped" in process.stdout.read()) == (0, True)
    assert json.loads((tmp_path / "state").read_text())["version"] == 1


def test_a_failed_export_leaves_the_last_one_whole(cli, slurm, tmp_path):
    (tmp_path / "jobs.txt").write_text("earlier")
    slurm("sacct", "echo 'JobID|User'")
    assert cli("slurm", "export", "--since", "2025-01-01", "--out", tmp_path).code == 1
    assert ((tmp_path / "jobs.txt").read_text(), (tmp_path / "cluster.yaml").exists()) == ("earlier", False)


def test_exported_teams_mean_what_slurms_did(simulate, write):
    rows = (
        "root|||1|\nroot|root||1|\nlab||root|parent|\nlab|ada||3|gres/gpu=1\nno||root|1|gres/gpu:h100=2\nno|1e3||0|\n"
    )
    theirs = write(f"Account|User|ParentName|Share|GrpTRES\n{rows}", "teams.txt")
    ours = write(as_yaml(read_outline(str(theirs))), "teams.yaml")
    trace = write("gpus,duration,team,user\n" + "1,9000,lab,ada\n1,9000,no,1e3\n1,9000,root,root\n" * 3)
    teams = [simulate("--trace", trace, "--gpus", "v100=3", "--teams", file)[0]["teams"] for file in (theirs, ours)]
    assert teams[0] == teams[1]


@pytest.mark.parametrize(("said", "code"), [("Job is no longer pending execution", 0), ("Invalid node name", 1)])
def test_restore_fails_only_on_a_refusal_that_will_not_pass(cli, slurm, write, said, code):
    slurm("squeue", f"cat {write(json.dumps({'jobs': [TEMPLATE | {'excluded_nodes': 'k1'}]}))}")
    slurm("scontrol", f"[ $1 = show ] && echo '{CONFIG}' && exit; echo {said} >&2; exit 1")
    record = {"uid": TEMPLATE["user_id"], "fields": {"ExcNodeList": {"own": "", "ours": ["k1"]}}}
    state = write(json.dumps({"version": 1, "jobs": {str(TEMPLATE["job_id"]): record}}), "state.json")
    result = cli("slurm", "restore", "--state", state)
    assert (result.code, said in result.out, "ExcNodeList" in state.read_text()) == (code, True, True)


@pytest.fixture
def status_of(cli, slurm, write):
    """Of jobs that each have these fields, and wait unless they have `nodes`, on nodes that are rows for sinfo."""

    def run(nodes, *given):
        blank = {"job_state": "PENDING", "state_reason": "Priority", "nodes": "", "gres_detail": [], "comment": ""}
        blank |= {"partition": "gpu", "features": "", "tres_per_node": "", "tres_req_str": "cpu=1,node=1"}
        jobs = [TEMPLATE | blank | {"job_id": number} | fields for number, fields in enumerate(given, 1)]
        rows = ["NODELIST|PARTITION|STATECOMPLETE|GRES|CPUS|AVAIL_FEATURES", *(f"{node}|" for node in nodes)]
        slurm("sinfo", f"cat {write(chr(10).join(rows), 'sinfo.txt')}")
        slurm("squeue", f"cat {write(json.dumps({'jobs': jobs}), 'squeue.json')}")
        return json.loads(cli("slurm", "status", "--json", "--fair-among", "jobs").out)["jobs"]

    return run


def test_the_gpu_types_of_one_node_share_all_its_cores(status_of):
    asks = {"tres_per_node": "gres/gpu:a100:3", "tres_req_str": "cpu=24,node=1"}
    runs = {"job_state": "RUNNING", "nodes": "m1", "gres_detail": ["gpu:a100:3"], "tres_alloc_str": "cpu=24,node=1"}
    jobs = status_of(["m1|gpu|mixed|gpu:1g.10gb:7,gpu:a100:3|64"], asks | runs, asks)
    assert [job["fair_gpus_by_type"] for job in jobs] == [{"a100": pytest.approx(1.5)}] * 2


@pytest.mark.parametrize(
    ("fields", "gpus"),
    [
        ({"tasks": 8, "tres_req_str": "cpu=8,node=1,gres/gpu=4"}, [4]),  # --ntasks-per-gpu=2
        ({"shared": "none", "required_nodes": "v1", "partition": "all"}, [4]),
        ({"shared": "none"}, [4]),
        ({"shared": "none", "partition": "all"}, []),  # It may get the node without GPUs.
        ({"tasks": 32, "tres_per_node": "gres:gpu:v100:2", "tres_req_str": "cpu=32,node=1,gres/gpu=2"}, [4]),
    ],
)
def test_gpus_that_a_request_only_implies(status_of, fields, gpus):
    nodes = [f"{name}|{partition}|idle|gpu:v100:4|16" for name in ("v1", "v2") for partition in ("gpu", "all")]
    jobs = status_of([*nodes, "c1|all|idle|(null)|16"], fields)
    assert [job["gpus"] for job in jobs] == gpus == [round(job["fair_gpus"], 6) for job in jobs]


def test_watch_listens_on_loopback_unless_told_otherwise(cli, refusal, slurm):
    result = cli("slurm", "watch", "--listen", 0, "--rounds", 1)
    assert (result.code, "serving http://127.0.0.1:" in result.out, "GPU jobs" in result.out) == (0, True, True)
    assert "serving http://127.0.0.1:" in cli("slurm", "run", "--dry-run", "--rounds", 1, "--listen", ":0").out
    assert "must be a port" in refusal("slurm", "watch", "--listen", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refusal("slurm", "watch", "--listen", taken.getsockname()[1])


def test_order_needs_partitions(refusal, slurm):
    assert "needs --partition" in refusal("slurm", "run", "--dry-run", "--order")
    assert "only for replays" in refusal("slurm", "run", "--dry-run", "--policy", "steered")


def minutes(count):
    return datetime.datetime.fromtimestamp(time.time() + 60 * count).astimezone().isoformat()


def running(gpus, cores, ran_min, limit_min):
    job = {"job_state": "RUNNING", "nodes": "v1", "gres_detail": [f"gpu:v100:{gpus}"], "time_limit": limit_min}
    job |= {"tres_per_node": f"gres:gpu:{gpus}", "start_time": int(time.time()) - 60 * ran_min}
    return job | dict.fromkeys(("tres_req_str", "tres_alloc_str"), f"cpu={cores},node=1")


def test_starts_are_expected_in_slurms_order(status_of):
    asks = {"tres_per_node": "gres:gpu:4", "time_limit": 60, "eligible_time": 1}
    later = {"eligible_time": int(time.time()) + 600, "state_reason": "BeginTime"}
    jobs = status_of(
        ["v1|gpu|mixed|gpu:v100:4|16"],
        running(4, 4, 10, 30),
        asks | {"priority": 5, "time_limit": 1},
        asks | {"priority": 9},
        asks | {"priority": 0},
        asks | later,
    )
    assert [job["expected_start"] for job in jobs] == [None, minutes(80), minutes(20), None, minutes(10)]
    hold = "other jobs hold the GPUs that it could use"
    assert [job["waits_because"] for job in jobs[1:3]] == [f"{hold}, and 1 job is before it in Slurm's queue", hold]


@pytest.mark.parametrize(
    ("state", "cores", "cause", "start_min"),
    [
        ("mixed", 16, "enough GPUs are idle, but other jobs hold the cores or memory beside them", 20),
        ("mixed", 4, "idle GPUs could hold it, but Slurm has not started it yet", 0),
        ("mixed+drain", 4, "too few of the nodes that could hold it take new jobs", None),
    ],
)
def test_what_is_in_the_way_when_gpus_are_idle(status_of, state, cores, cause, start_min):
    asks = {"tres_per_node": "gres:gpu:1", "time_limit": 60, "eligible_time": 1}
    job = status_of([f"v1|gpu|{state}|gpu:v100:4|16"], running(1, cores, 10, 30), asks)[1]
    assert (job["waits_because"], job["expected_start"]) == (cause, None if start_min is None else minutes(start_min))


def test_a_cap_that_is_in_the_way_is_named_whatever_slurm_says(slurm, status_of):
    slurm("sacctmgr", """[ $3 = qos ] && printf 'Name|MaxTRESPU\\nnormal|gres/gpu=2\\n'; true""")
    asks = {"tres_per_node": "gres:gpu:1", "time_limit": 60, "eligible_time": 1, "qos": "normal"}
    job = status_of(["v1|gpu|mixed|gpu:v100:4|16"], running(2, 2, 10, 30) | {"qos": "normal"}, asks)[1]
    cause = f"the limit of 2 GPUs for {job['user']} (MaxTRESPU of the QOS normal) has no room for it"
    assert (job["waits_because"], job["expected_start"]) == (cause, minutes(20))
