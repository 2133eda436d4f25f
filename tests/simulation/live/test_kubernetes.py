"""What the back end for Kubernetes reads and decides, without a control plane. tests/real_kube has one."""

import json
import threading
import time

import pytest
import yaml
from kube_objects import GPU, T4, V100, job, node, pod, pod_spec

lightkube = pytest.importorskip("lightkube")

import httpx2

import soroush_cs as sc
from benchmarks.kube_api import RecordedApi
from simulator._reports import live
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.controller import Controller
from soroush_cs._control.kube import api, cache, records, release, state, status
from soroush_cs._control.kube.backend import KubeBackend
from soroush_cs._control.kube.changes import Changes
from soroush_cs._control.mirror import Sharing

SHARING, MARK = Sharing("teams", None, shipped()), "soroush-cs/state"
GATED = {"schedulingGates": [{"name": "soroush-cs/seat"}]}
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def status_of(*objects):
    return status.status_of(status.read(RecordedApi(objects), SHARING), "test", "teams")


def after_a_poll(*objects, again_after_s=None):
    """The Jobs and pods by name."""
    server = RecordedApi(objects)
    (copy := cache.Cache(server)).list()
    backend = KubeBackend(server, copy, SHARING, state.StateStore(server), lambda: None, 100, 300, print)
    (controller := Controller(backend, SHARING, {"jobs": {}, "teams": {}}, False, print)).begin_round(1)
    if again_after_s:
        backend.now = lambda: time.time() + again_after_s
        controller.begin_round(2)
    return {key.partition("/")[2]: one for kind in ("Job", "Pod") for key, one in server.objects.get(kind, {}).items()}


def seat_of(one):
    return sorted(json.loads(one["metadata"]["annotations"].get(MARK, "{}")).get("seat", ()))


def running(name, on, namespace="a", **fields):
    return pod(name, namespace, nodeName=on, **fields) | {
        "status": {"phase": "Running", "startTime": "2026-01-01T00:00:00Z"}
    }


def test_a_t4_does_not_count_as_a_v100_and_all_gpu_pods_are_counted():
    held = [running(f"v{n}", "v") for n in range(2)] + [running(f"t{n}", "t", "b") for n in range(2)]
    teams = status_of(node("v", V100, 2), node("t", T4, 2), *held, pod("waits", "b"), pod("too", "a"))["teams"]
    assert (teams["a"]["held_gpus"], teams["b"]["held_gpus"], teams["b"]["waiting"]) == (2, 2, 1)
    assert teams["a"]["held_worth"] > 2 * teams["b"]["held_worth"]
    assert [teams[name]["fair_worth"] for name in "ab"] == pytest.approx([2, 2])


def test_a_pod_needs_what_kube_scheduler_adds_up():
    def container(cpu, **more):
        return {"resources": {"requests": {"cpu": cpu}, "limits": {"cpu": "99", "memory": "512Mi"}}, **more}

    spec = pod_spec(
        2, initContainers=[container("500m", restartPolicy="Always"), container("4")], overhead={"cpu": "0.25"}
    )
    spec["containers"].append(container("1"))
    assert records.ask_of(spec)[:3] == (((GPU, 2),), 4.75, 1.0)


def terms(*expressions):
    keys = ("key", "operator", "values")
    listed = [{"matchExpressions": [dict(zip(keys, one, strict=False))]} for one in expressions]
    return {"affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": listed}}}}


def beside(kind, app):
    term = {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": "kubernetes.io/hostname"}
    return {"affinity": {kind: {REQUIRED: [term]}}}


@pytest.mark.parametrize(
    ("fields", "seat"),
    [
        ({}, ["fast"]),
        ({"nodeSelector": {"rack": "2"}}, ["slow"]),
        (terms(("rack", "NotIn", ["1"])), ["slow"]),
        (terms(("rack", "Gt", ["1"]), ("nothing", "Exists")), ["slow"]),
        (terms(("rack", "DoesNotExist")), []),
        (terms(("rack", "DoesNotExist")) | {"tolerations": [{"operator": "Exists"}]}, ["tainted"]),
        (terms(("rack", "DoesNotExist")) | {"tolerations": [{"key": "k", "value": "other"}]}, []),
        (beside("podAntiAffinity", "there"), ["slow"]),
        (beside("podAffinity", "nowhere"), []),
        (beside("podAffinity", "there") | {"speeds": (1, 9)}, ["fast"]),
        ({"gpus": {GPU: "1", "cpu": "10"}}, ["slow"]),
        ({"gpus": {GPU: "1", "rdma/ib": "1"}}, []),
        ({"gpus": {"nvidia.com/mig-3g.40gb": "1"}, "notes": {"throughputs": '{"3g.40gb": 1}'}}, ["mig"]),
        ({"notes": {"throughputs": '{"t4": 2, "V100": 1, "h100": 9}'}}, ["slow"]),
        ({"pods": 2, "gpus": 2}, ["fast", "fast"]),
        ({"pods": 2} | beside("podAntiAffinity", "j"), []),
    ],
)
def test_a_job_keeps_to_what_its_pods_require(fields, seat):
    nodes = [
        node("fast", V100, 4, {"rack": "1"}),
        node("slow", T4, 4, {"rack": "2"}),
        node("off", V100, 4, unschedulable=True),
    ]
    nodes += [node("tainted", V100, 4, taints=[{"key": "k", "value": "v", "effect": "NoSchedule"}])]
    nodes += [
        node("mig", "A100-SXM4-80GB", {"nvidia.com/mig-3g.40gb": "2", "nvidia.com/mig-1g.10gb": "1"}, {"rack": "1"})
    ]
    there = running("there", "fast", gpus={"cpu": "60"}, labels={"app": "there"})
    assert seat_of(after_a_poll(*nodes, there, job("j", **{"speeds": (4, 1)} | fields))["j"]) == seat


@pytest.mark.parametrize(
    ("notes", "words"),
    [
        ({"throughputs": '{"v100": NaN}'}, "must be JSON"),
        ({"throughputs": "[" * 5000}, "must be JSON"),
        ({"throughputs": '{"v1000": 1}'}, "names the GPU type 'v1000'"),
        ({"throughputs": '{"v100": 0}'}, "gives no speed"),
        ({"preemptible": "yes"}, '"true" or "false"'),
        ({"kind": "=cmd()"}, "must be a name"),
        ({"state": '{"version": 2}'}, "not of version 1"),
        ({"state": '{"version": 1, "seat": 3}'}, "is damaged"),
    ],
)
def test_a_bad_annotation_costs_only_its_job(notes, words):
    objects = node("v", V100, 2), job("bad", notes=notes), job("good")
    jobs = after_a_poll(*objects)
    assert (jobs["bad"]["spec"], jobs["good"]["spec"]["suspend"]) == (objects[1]["spec"], False)
    assert words in status_of(*objects)["jobs"][0]["left_alone_because"]


def test_a_job_that_is_left_alone_is_not_said_to_wait(capsys):
    live.say_status(status_of(node("v", V100, 2), job("bad", notes={"preemptible": "yes"})), None)
    printed = capsys.readouterr().out
    assert ("Left alone:" in printed, "Waits:" in printed) == (True, False)


def test_a_job_is_not_resumed_while_a_pod_of_it_is_there_nor_after_its_user_suspended_it():
    old = running("old", "v")
    old["metadata"] |= {"ownerReferences": [{"controller": True, "uid": "uid-a/j", "kind": "Job"}]}
    ran = job("ran") | {
        "status": {"startTime": "2026-01-01T00:00:00Z", "conditions": [{"type": "Suspended", "status": "True"}]}
    }
    copied = job("copied", notes={"state": json.dumps({"version": 1, "uid": "another", "phase": "held"})})
    jobs = after_a_poll(node("v", V100, 8), job("j"), old, ran, copied)
    assert [jobs[name]["spec"]["suspend"] for name in ("j", "ran", "copied")] == [True, True, False]


def out(seat, phase="running", pods=None, spec=None, **mark):
    """A Job that we have resumed, and that cannot be preempted."""
    mark |= {"version": 1, "uid": "uid-a/j", "phase": phase, "seat": seat, "gpu_type": V100, "since": time.time()}
    notes, spec = {"preemptible": None, "state": json.dumps(mark)}, {"suspend": False, "completions": 9} | (spec or {})
    return job("j", pods=len(seat) if pods is None else pods, notes=notes, spec=spec, **GATED)


def its(one):
    one["metadata"]["ownerReferences"] = [{"controller": True, "uid": "uid-a/j", "kind": "Job"}]
    return one


@pytest.mark.parametrize(
    "in_the_way",
    [[node("v", V100, 1, taints=[{"key": "k", "effect": "NoSchedule"}])], [node("v", V100, 1), running("other", "v")]],
)
def test_a_later_pod_is_never_pinned_where_it_cannot_run(in_the_way):
    objects = *in_the_way, node("w", V100, 2), its(pod("later", **GATED))
    alone = after_a_poll(*objects, out(["v"]))
    assert (alone["j"]["spec"]["suspend"], alone["later"]["spec"].get("nodeSelector")) == (True, None)
    beside = after_a_poll(*objects, out(["v", "w"]), its(running("first", "w")))
    assert (beside["j"]["spec"]["suspend"], beside["later"]["spec"]["nodeSelector"]) == (
        False,
        {f"{GPU}.product": V100},
    )


def test_a_job_never_runs_more_pods_than_it_was_given_gpus_for():
    objects = node("v", V100, 8), its(running("first", "v")), its(pod("later", **GATED))
    assert after_a_poll(*objects, out(["v", "v"]))["later"]["spec"]["nodeSelector"] == {"kubernetes.io/hostname": "v"}
    lowered = after_a_poll(*objects[:2], out(["v", "v"], pods=1))["j"]
    for raised in (out(["v"], pods=2), lowered | {"spec": lowered["spec"] | {"parallelism": 2}}):
        after = after_a_poll(*objects, raised)
        assert (after["j"]["spec"]["suspend"], after["later"]["spec"]) == (False, objects[2]["spec"])


def test_a_job_whose_next_pod_is_not_made_gives_up_its_gpus():
    objects = node("v", V100, 1), out(["v"])
    assert [after_a_poll(*objects, again_after_s=s)["j"]["spec"]["suspend"] for s in (10, 40)] == [False, True]


def test_the_longest_deadline_is_given_back_as_it_was():
    starting = out(["v"], "starting", own_deadline=2**63 - 1)
    after = after_a_poll(node("v", V100, 1), starting, its(running("first", "v")))
    assert after["j"]["spec"]["activeDeadlineSeconds"] == 2**63 - 1


def test_restore_outlasts_the_api_server_and_never_resumes_what_a_user_suspended(monkeypatch):
    status = {"startTime": "2026-01-01T00:00:00Z", "conditions": [{"type": "Suspended", "status": "True"}]}
    server = RecordedApi([out(["v"], spec={"suspend": True}) | {"status": status}, job("waits")])
    failures = [api.KubeError("away")]
    monkeypatch.setattr(release.time, "sleep", lambda _: None)

    def check_lease():
        if failures:
            raise failures.pop()

    for _ in range(2):
        (copy := cache.Cache(server)).list()
        assert release.follow(copy, Changes(server, copy, False, print), check_lease, print) == ([], [])
        assert [one["spec"]["suspend"] for one in server.objects["Job"].values()] == [True, False]
    assert "schedulingGates" not in server.objects["Job"]["a/j"]["spec"]["template"]["spec"]


def test_a_job_that_could_complete_early_is_never_stopped():
    document = status_of(node("v", V100, 2), job("queue", pods=2, spec={"completions": None}), job("plain"))
    assert [one["takes_turns"] for one in document["jobs"]] == [True, False]


def test_a_cluster_may_have_no_gpus():
    assert (
        "more GPUs than the cluster has"
        in status_of(node("c", V100, 0), job("j"), pod("p"))["jobs"][0]["left_alone_because"]
    )


def test_the_state_is_kept_and_a_damaged_or_newer_one_is_refused():
    store = state.StateStore(server := RecordedApi([]))
    accounts = {"jobs": {"a/j": (2.0, 1.0, 0.5)}, "teams": {"a": (-1.0, 0.0, 3.0)}}
    assert store.write(accounts, None) is None
    assert store.read().accounts == accounts
    (stored,) = server.objects["ConfigMap"].values()
    for change, words in (
        ({"binaryData": {"state.json.gz": "AAAA"}}, "damaged"),
        ({"data": {"version": "2"}}, "version is '2'"),
    ):
        stored |= change
        with pytest.raises(sc.InputError, match=words):
            store.read()


def api_with(answer):
    parts = {
        "cluster": {"server": "http://127.0.0.1:1"},
        "user": {"token": "x"},
        "context": {"cluster": "c", "user": "c"},
    }
    config = lightkube.KubeConfig.from_dict({f"{part}s": [{"name": "c", part: one}] for part, one in parts.items()})
    return api.Api(config.get("c"), 1, httpx2.MockTransport(answer))


def test_it_backs_off_on_429(monkeypatch):
    pauses, answers = (
        [],
        [httpx2.Response(429, headers={"Retry-After": "7"}, text="busy")] + [httpx2.Response(429, text="busy")] * 2,
    )
    monkeypatch.setattr(api.time, "sleep", pauses.append)
    server = api_with(lambda request: answers.pop(0) if answers else httpx2.Response(200, json={"metadata": {}}))
    assert server.get(api.LEASES, "x") == {"metadata": {}}
    assert pauses == pytest.approx([0, 7, 2, 4], abs=0.5)


@pytest.mark.parametrize(
    ("code", "message", "tries", "is_refusal"),
    [(500, "etcdserver: leader changed", 4, True), (500, "failed calling webhook", 1, True), (504, "late", 1, False)],
)
def test_a_job_is_not_blamed_for_a_passing_fault_of_the_server(monkeypatch, code, message, tries, is_refusal):
    calls = []
    monkeypatch.setattr(api.time, "sleep", lambda _: None)
    server = api_with(lambda one: calls.append(one) or httpx2.Response(code, json={"code": code, "message": message}))
    with pytest.raises(api.KubeError, match=message) as raised:
        server.patch(api.JOBS, "a/j", {})
    assert (len(calls), raised.value.is_refusal) == (tries, is_refusal)


def test_it_watches_and_lists_again_only_after_a_410():
    calls, stopped = [], threading.Event()

    def version(name, number):
        one = node(name, V100, 1)
        return one | {"metadata": one["metadata"] | {"uid": name, "resourceVersion": str(number)}}

    def answer(request):
        calls.append(request.url.params.get("resourceVersion", "list"))
        if calls[-1] == "list":
            return httpx2.Response(
                200, json={"metadata": {"resourceVersion": str(len(calls))}, "items": [version(f"n{len(calls)}", 1)]}
            )
        if len(calls) == 2:
            return httpx2.Response(200, json={"type": "ERROR", "object": {"code": 410, "message": "too old"}})
        stopped.wait(60 * (len(calls) > 4))
        return httpx2.Response(200, json={"type": "ADDED", "object": version("added", 9)})

    store = cache.Store(api_with(answer), api.NODES, records.read_node, threading.Event())
    threading.Thread(target=store.watch, args=(stopped,), daemon=True).start()
    while len(calls) < 5:
        time.sleep(0.01)
    assert (calls, set(store.records()), store.failure) == (["list", "1", "list", "3", "9"], {"n3", "added"}, None)
    stopped.set()


def test_the_manifests_carry_flags_and_teams_and_no_right_to_delete(cli, refusal, write):
    teams = write("teams: {a: {weight: 2}}", "teams.yaml")
    printed = cli("kube", "manifests", "-n", "ops", "--teams", teams, "--", "--round", 60).out
    objects = {(one["kind"], one["metadata"]["name"]): one for one in yaml.safe_load_all(printed)}
    assert objects["ConfigMap", "soroush-cs-teams"]["data"] == {"teams": teams.read_text()}
    (container,) = objects["Deployment", "soroush-cs"]["spec"]["template"]["spec"]["containers"]
    assert container["args"][-4:-1] == ["--round", "60", "--teams"]
    assert {one["metadata"].get("namespace") for one in objects.values()} == {None, "ops"}
    assert "delete" not in printed
    assert "--round" in refusal("kube", "manifests", "--", "--round", "soon")
    assert "no volume" in refusal("kube", "manifests", "--", "--record", "t.csv")


def test_a_kubeconfig_that_cannot_be_used_gets_one_message(refusal, write, tmp_path):
    for file in (tmp_path / "none", write("[]", "list"), write("a: [", "broken"), write("clusters: []", "empty")):
        assert file.name in refusal("kube", "status", "--kubeconfig", file)
