"""Our commands on a real control plane. The kubelets are stand-ins."""

import json
import os
import random
import re
import subprocess
import sys
import time
import urllib.request

import numpy as np
import pytest
from kube_objects import GPU, T4, V100, job, node, pod
from support import ROOT

import soroush_cs as sc

pytestmark = pytest.mark.real_kube
SPEEDS = {"a1": (12, 10), "a2": (60, 10), "b1": (20, 10), "b2": (35, 10), "b3": (15, 10)}
FIXED = {"preemptible": None}


@pytest.mark.takes(370)
def test_jobs_get_their_exact_shares_and_finish_and_under_the_default_scheduler_do_not_get_them(kube):
    cluster, seconds = kube(node("v", V100, 1), node("t", T4, 2)), 280
    speeds, teams = np.array(list(SPEEDS.values())), sc.Teams.from_dict({"a": {}, "b": {}})
    problem = sc.gpu_problem(speeds, np.ones(5), np.ones(5), [1, 2], teams=teams, team_of=[name[0] for name in SPEEDS])
    exact = (sc.allocate(problem).rates.toarray() * speeds).sum(axis=1)

    def parts(prefix, seconds, **fields):
        """Each Job has the work that its exact share does in so long. Return its mean speed over that share's."""
        began, names = time.time(), [prefix + name for name in SPEEDS]
        for (name, own), work in zip(SPEEDS.items(), exact * seconds, strict=True):
            cluster.add(job(prefix + name, name[0], work, own, **fields))
        time.sleep(seconds / 2)
        cluster.wait_for(lambda: set(cluster.ends().values()) == {"Complete"}, seconds + 120)
        assert all(np.array([cluster.kubelets.done(name) for name in names]) >= exact * seconds)
        return seconds / np.array([cluster.kubelets.runs[name][-1][3] - began for name in names])

    theirs = parts("plain-", 20, opts_in=False)  # Nothing takes turns there, so more work would change nothing.
    controller = cluster.control("--round", 5, "--restart-cost", 2)
    ours = parts("", seconds)
    print(f"Of their exact shares: {ours.round(2)} under ours, and {theirs.round(2)} under the default scheduler.")
    assert ours == pytest.approx(np.ones(5), abs=0.15)
    assert abs(theirs - 1).max() > 0.3  # in whichever order it takes them
    cluster.check_no_harm()
    controller.terminate()
    assert controller.wait(20) == 0


@pytest.mark.takes(170)
def test_kills_a_change_of_leader_a_restart_of_the_api_server_and_a_dead_node_lose_no_job(kube):
    cluster, draw = kube(node("v1", V100, 2), node("v2", V100, 1), node("t", T4, 3)), random.Random(0)
    cluster.add(pod("bystander", "b", labels={"app": "bystander"}, nodeSelector={f"{GPU}.product": T4}))
    cluster.wait_for(lambda: [one["status"]["phase"] for one in cluster.pods("bystander")] == ["Running"])

    def bystander():
        """Without its conditions, which Kubernetes itself changes if the API server is away for long."""
        (one,) = cluster.pods("bystander")
        assert "soroush-cs" not in [field["manager"] for field in one["metadata"].pop("managedFields")]
        return one["metadata"] | {"resourceVersion": None}, one["spec"], one["status"]["phase"]

    before, kubelets = bystander(), cluster.kubelets
    names = [f"j{number}" for number in range(6)]
    cluster.add(*(job(name, "ab"[at % 2], speeds=(1 + at, 1), pods=1 + at // 4) for at, name in enumerate(names)))
    leader = cluster.control("--round", 2)
    for _ in range(4):
        follower = cluster.control("--round", 2, until="standing by")
        time.sleep(draw.uniform(1, 5))
        assert "round" not in follower.printed()
        leader.kill()
        cluster.wait_for(lambda one=follower: "started" in one.printed(), 25)
        leader = follower
    cluster.restart_api_server()
    starts = sum(map(len, kubelets.runs.values()))
    cluster.wait_for(lambda: sum(map(len, kubelets.runs.values())) > starts + 3)

    def on_v1():
        return [name for name in names if any(run[1] == "v1" and run[3] is None for run in kubelets.runs[name])]

    cluster.wait_for(lambda: (found := on_v1()) and not kubelets.silent.add("v1") and found)
    cluster.wait_for(lambda: any("has not been seen to end" in cluster.events(name) for name in names))
    starts = sum(map(len, kubelets.runs.values()))
    cluster.wait_for(lambda: sum(map(len, kubelets.runs.values())) > starts + 1)  # The others go on.
    kubelets.silent.clear()
    assert set(cluster.ends().values()) == {None}
    for key in [(name, str(index)) for name in names for index in range(2)]:
        kubelets.work[key] += 1e9  # So each pod ends as soon as it runs.
    cluster.wait_for(lambda: set(cluster.ends().values()) == {"Complete"}, 200)
    cluster.check_no_harm()
    assert (bystander(), len(kubelets.runs["bystander"])) == (before, 1)


@pytest.mark.takes(150)
def test_what_users_do_stays_so_and_budgets_and_deadlines_are_kept_and_restore_lets_all_run(kube):
    cluster = kube(node("v", V100, 3))
    kubelets, budget = cluster.kubelets, {"minAvailable": 1, "selector": {"matchLabels": {"app": "guarded"}}}
    cluster.add(
        {
            "apiVersion": "policy/v1",
            "kind": "PodDisruptionBudget",
            "metadata": {"name": "p", "namespace": "a"},
            "spec": budget,
        }
    )
    cluster.add(job("own"))
    controller = cluster.control("--round", 2, "--fair-among", "jobs")
    cluster.wait_for(lambda: "own" in kubelets.running())
    cluster.edit("own", {"spec": {"suspend": True}})
    cluster.add(job("guarded"), job("fixed", notes=FIXED), job("held"))
    cluster.wait_for(lambda: kubelets.running() == {"guarded", "fixed", "held"})
    cluster.edit("held", {"spec": {"suspend": True}})
    cluster.add(job("timed", spec={"activeDeadlineSeconds": 68}), job("other"), job("deleted"))
    cluster.wait_for(lambda: "deleted" in kubelets.running())
    cluster.kubectl("delete", "job", "deleted", "-n", "a")
    cluster.edit("other", {"spec": {"activeDeadlineSeconds": 5000}})
    cluster.wait_for(lambda: cluster.ends()["timed"] == "Failed", 200)
    runs = kubelets.runs["timed"]
    assert len(runs) > 1
    assert 65 < sum((end or time.time()) - start for _, _, start, end in runs) < 68 + 3 * len(runs) + 3
    assert [len(kubelets.runs[name]) for name in ("guarded", "fixed", "held")] == [1, 1, 1]
    assert "disruption budget p" in cluster.events("guarded")
    assert "its user has suspended it" in cluster.events("held")
    cluster.edit("held", {"spec": {"suspend": False}})
    cluster.wait_for(lambda: "held" in kubelets.running())
    cluster.add(job("never", gpus=3), job("kept", spec={"managedBy": "example.com/other"}))

    assert "still runs" in cluster.ours("restore", code=2)
    controller.terminate()
    assert controller.wait(20) == 0
    printed, jobs = cluster.ours("restore"), cluster.jobs()
    assert sorted(re.findall(r"a/(\w+): it runs and cannot be stopped", printed)) == ["fixed", "guarded"]
    assert [jobs[name]["spec"]["suspend"] for name in ("other", "never", "kept")] == [False, False, True]
    assert [jobs[name]["spec"]["activeDeadlineSeconds"] for name in ("other", "timed")] == [5000, 68]
    cluster.ours("restore")
    assert cluster.jobs()["own"]["spec"]["suspend"]
    for name in ("other", "never", "held", "timed"):
        assert "soroush-cs/state" not in jobs[name]["metadata"]["annotations"]
    assert "schedulingGates" not in jobs["other"]["spec"]["template"]["spec"]
    cluster.wait_for(lambda: kubelets.running() & {"other", "held"})
    cluster.check_no_harm("timed")


@pytest.mark.takes(130)
def test_jobs_go_only_where_they_may_start_as_a_whole_and_are_told_why_they_wait(kube):
    taint, slices = {"key": "dedicated", "value": "x", "effect": "NoSchedule"}, {"nvidia.com/mig-1g.10gb": "2"}
    nodes = [
        node("stuck", V100, 2),
        node("t1", T4, 2, {"zone": "x"}),
        node("t2", T4, 2),
        node("m", "A100-SXM4-80GB", slices),
    ]
    cluster = kube(*nodes, node("tainted", V100, 1, taints=[taint]), node("cordoned", V100, 8, unschedulable=True))
    kubelets, trace = cluster.kubelets, cluster.folder / "trace.csv"
    kubelets.stuck.add("stuck")
    cluster.add(
        job("bad", notes={"throughputs": "{"}), job("dra", resourceClaims=[{"name": "c", "resourceClaimName": "c"}])
    )
    cluster.add(job("kueue"), pod("bare", gpus=0, labels={"soroush-cs/managed": "true"}))
    cluster.edit("kueue", {"metadata": {"labels": {"kueue.x-k8s.io/queue-name": "q"}}})
    cluster.add(job("slice", work=2, gpus={"nvidia.com/mig-1g.10gb": "1"}, notes={"throughputs": None}))
    cluster.add(job("tolerant", work=2, tolerations=[taint], nodeSelector={"kubernetes.io/hostname": "tainted"}))
    cluster.add(
        job("zoned", work=2, nodeSelector={"zone": "x"}, notes=FIXED),
        job("unlucky", work=2, speeds=(9, 1), gpus=2, notes=FIXED),
    )
    untouched = cluster.jobs()
    assert "would resume" in cluster.ours("run", "--dry-run", "--rounds", 1)
    assert {name: one["spec"] for name, one in cluster.jobs().items()} == {
        name: one["spec"] for name, one in untouched.items()
    }
    controller = cluster.control("--round", 3, "--start-timeout", 4, "--record", trace, "--listen", 0)
    done = ("slice", "tolerant", "zoned", "unlucky")
    cluster.wait_for(lambda: all(cluster.ends()[name] == "Complete" for name in done), 200)
    assert [kubelets.runs[name][0][1][:2] for name in done[:3]] == ["m", "ta", "t1"]
    assert "were not all started within 4 s" in cluster.events("unlucky")

    cluster.add(pod("load", gpus=1, labels={"app": "load"}, nodeSelector={"zone": "x"}))
    cluster.wait_for(lambda: "load" in kubelets.running())
    cluster.add(job("gang", work=2, pods=2, gpus=2, speeds=(0, 1), notes=FIXED))
    cluster.wait_for(lambda: "Waits: " in cluster.events("gang"))
    assert "Waits: " in cluster.kubectl("describe", "job", "gang", "-n", "a")
    assert not cluster.pods("gang")

    cluster.kubectl("create", "clusterrole", "reader", "--verb=list", "--resource=nodes,pods,jobs")
    cluster.kubectl("create", "serviceaccount", "reader")
    cluster.kubectl("create", "clusterrolebinding", "reader", "--clusterrole=reader", "--serviceaccount=default:reader")
    reader = cluster.kubeconfig("reader", cluster.kubectl("create", "token", "reader"), "default")
    status = json.loads(cluster.ours("status", "--json", config=reader))
    assert status["teams"]["a"]["held_gpus_by_type"] == {T4: 1}
    alone = {one["job_id"]: one["left_alone_because"] for one in status["jobs"]}
    for name, words in {"bad": "must be JSON", "dra": "DRA claims", "kueue": "Kueue manages it"}.items():
        assert words in alone[f"a/{name}"]
        assert words in cluster.events(name)
    assert "bare pod" in alone["a/pod/bare"]
    assert "average GPUs" in cluster.ours("status", config=reader)
    assert "refuses to list poddisruptionbudgets" in cluster.ours("run", config=reader, code=1)

    address, direct = (
        re.search(r"serving (\S+)/metrics", controller.printed())[1],
        urllib.request.build_opener(urllib.request.ProxyHandler({})),
    )
    assert direct.open(f"{address}/healthz").read() == b"ok\n"
    metrics = direct.open(f"{address}/metrics").read().decode()
    assert "soroush_leader 1.0" in metrics
    assert f'soroush_team_held_gpus{{gpu_type="{T4}",parent="",team="a"}}' in metrics

    cluster.kubectl("delete", "pod", "load", "-n", "a")
    cluster.wait_for(lambda: cluster.ends()["gang"] == "Complete" and "a/gang" in trace.read_text())
    assert sorted(run[1] for run in kubelets.runs["gang"]) == ["t1", "t2"]
    replay = [sys.executable, "-m", "simulator", "--trace", trace, "--gpus", "t4=4,v100=4,1g.10gb=2", "--json"]
    assert json.loads(subprocess.check_output(replay, cwd=ROOT))["completed"] == 6
    cluster.check_no_harm()

    cluster.add(
        job("learner", notes={"throughputs": None, "kind": "resnet"}, speeds=(0, 1), nodeSelector={"zone": "x"})
    )
    cluster.wait_for(lambda: "learner" in kubelets.running())
    (account := cluster.folder / "account").mkdir()
    for name, text in (
        ("token", cluster._token),
        ("namespace", "a"),
        ("ca.crt", (cluster.folder / "ca.crt").read_text()),
    ):
        (account / name).write_text(text)
    inside = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": str(cluster.port), "PATH": os.defpath}
    inside |= {"SOROUSH_JOB_ACCOUNT": str(account), "POD_NAME": cluster.pods("learner")[0]["metadata"]["name"]}
    loop = "import soroush_job as j, time\np, t = j.Progress(0.5), time.time()\nfor _ in range(60):\n"
    loop += " time.sleep(0.1); p.step(40 * (time.time() - t)); t = time.time()"
    subprocess.run([sys.executable, "-c", loop], cwd=ROOT / "examples", env=inside, check=True)
    controller.terminate()
    assert controller.wait(20) == 0
    cluster.ours("status", "--write-speeds", cluster.folder / "speeds.json")
    learned = json.loads((cluster.folder / "speeds.json").read_text())["job_types"]["a/resnet"]["throughput"]
    assert learned["1"][T4] == pytest.approx(40, rel=0.1)


@pytest.mark.takes(100)
def test_later_pods_of_a_job_that_cannot_be_stopped_neither_wait_for_ever_nor_jump_the_queue(kube):
    cluster = kube(node("v", V100, 1), node("t", T4, 1))
    kubelets, two = cluster.kubelets, {"completions": 2}
    cluster.add(job("moved", speeds=(9, 1), notes=FIXED, spec=two))
    cluster.control("--round", 2)
    cluster.wait_for(lambda: "moved" in kubelets.running())
    cluster.kubectl("taint", "node", "v", "repair=1:NoSchedule")
    for index in "01":
        kubelets.work["moved", index] += 1e9
    cluster.wait_for(lambda: cluster.ends()["moved"] == "Complete")
    assert [run[1] for run in kubelets.runs["moved"]] == ["v", "t"]
    cluster.kubectl("taint", "node", "v", "repair-")

    cluster.add(job("paused", speeds=(9, 1), notes=FIXED, spec=two))
    cluster.wait_for(lambda: "paused" in kubelets.running())
    cluster.edit("paused", {"spec": {"parallelism": 0}})
    cluster.add(job("next", speeds=(1, 0), notes=FIXED))
    cluster.wait_for(lambda: kubelets.running() == {"next"})
    cluster.edit("paused", {"spec": {"parallelism": 1}})
    cluster.wait_for(lambda: kubelets.running() == {"next", "paused"})
    cluster.edit("paused", {"spec": {"parallelism": 2}})
    cluster.wait_for(lambda: "more pods than it was started with" in cluster.events("paused"))
    assert sorted("schedulingGates" in one["spec"] for one in cluster.pods("paused")) == [False, True]
    cluster.check_no_harm()
