"""Stands in for the kubelets of a test cluster. It runs no containers: a pod's work is a number that grows with time.

That work is kept by Job and index, as in a checkpoint. A pod that is told to stop takes a moment, and then exits
with 0, which is the code that could wrongly complete its Job.
"""

import collections
import contextlib
import datetime
import json
import threading
import time

import httpx2
from kube_objects import GPU

STRATEGIC = {"Content-Type": "application/strategic-merge-patch+json"}
TO_STOP_S = 0.3


def stamp(form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.datetime.now(datetime.UTC).strftime(form)


class Kubelets:
    """Pods go on running on a node that is `silent`, and never start on one that is `stuck`.

    Attributes:
        runs: By Job's name: each pod's [index, node, start, end].
        faults: What must never happen.
    """

    def __init__(self, http, nodes):
        self.http, self.nodes, self.silent, self.stuck = (
            http,
            {one["metadata"]["name"]: one for one in nodes},
            set(),
            set(),
        )
        self.work, self.runs, self.faults = collections.Counter(), collections.defaultdict(list), []
        self._pods, self._running, self._phases, self._stopped = {}, {}, {}, threading.Event()
        for name, one in self.nodes.items():
            http.post("/api/v1/nodes", json=one).raise_for_status()
            http.post(
                "/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases", json={"metadata": {"name": name}}
            )
        for target in (self._watch, self._beat, self._work):
            threading.Thread(target=self._until_stopped, args=(target,), daemon=True).start()

    def stop(self):
        self._stopped.set()

    def done(self, name):
        return sum(work for (job, _), work in list(self.work.items()) if job == name)

    def running(self):
        return {name for name, runs in list(self.runs.items()) if any(run[3] is None for run in runs)}

    def _until_stopped(self, target):
        while not self._stopped.wait(0.05):
            with contextlib.suppress(httpx2.HTTPError):
                target()

    def _watch(self):
        bound = {"fieldSelector": "spec.nodeName!="}
        listing = self.http.get("/api/v1/pods", params=bound).raise_for_status().json()
        self._pods = {pod["metadata"]["uid"]: pod for pod in listing["items"]}
        since = {"watch": "1", "resourceVersion": listing["metadata"]["resourceVersion"]}
        with self.http.stream("GET", "/api/v1/pods", params=bound | since, timeout=None) as stream:
            for event in map(json.loads, stream.raise_for_status().iter_lines()):
                if event["type"] == "DELETED":
                    self._pods.pop(event["object"]["metadata"]["uid"], None)
                elif event["type"] != "ERROR":
                    self._pods[event["object"]["metadata"]["uid"]] = event["object"]

    def _beat(self):
        for name in self.nodes.keys() - self.silent:
            lease = {"spec": {"holderIdentity": name, "renewTime": stamp("%Y-%m-%dT%H:%M:%S.%fZ")}}
            self.http.patch(
                f"/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases/{name}", json=lease, headers=STRATEGIC
            )
            ready = {"status": {"conditions": [{"type": "Ready", "status": "True", "lastHeartbeatTime": stamp()}]}}
            self.http.patch(f"/api/v1/nodes/{name}/status", json=ready, headers=STRATEGIC)
        self._stopped.wait(2)

    def _work(self):
        pods = dict(self._pods)
        for uid in self._running.keys() - pods.keys():
            self._running.pop(uid)["run"][3] = time.time()
        for uid, pod in pods.items():
            is_deleted, name = "deletionTimestamp" in pod["metadata"], pod["spec"]["nodeName"]
            if uid in self._running:
                self._go_on(uid, is_deleted and name not in self.silent)
            elif uid not in self._phases and not is_deleted and name not in self.silent | self.stuck:
                self._start(uid, pod)
        for uid, pod in pods.items():
            if pod["spec"]["nodeName"] not in self.silent:
                self._tell(uid, pod)

    def _start(self, uid, pod):
        meta, node = pod["metadata"], self.nodes[pod["spec"]["nodeName"]]
        notes, name = meta.get("annotations", {}), node["metadata"]["name"]
        work, speeds = json.loads(notes.get("test/work", "[1e9, {}]"))
        key = meta.get("labels", {}).get("app", meta["name"]), notes.get("batch.kubernetes.io/job-completion-index")
        gpus = int(pod["spec"]["containers"][0]["resources"].get("limits", {}).get(GPU, 0))
        if any(other["key"] == key for other in self._running.values()):
            self.faults.append(f"{key} ran twice at once")
        held = sum(other["gpus"] for other in self._running.values() if other["run"][1] == name)
        if gpus + held > int(node["status"]["allocatable"].get(GPU, 0)):
            self.faults.append(f"{name} was overfilled")
        self.runs[key[0]].append(run := [key[1], name, time.time(), None])
        speed = speeds.get(node["metadata"]["labels"][f"{GPU}.product"], 1)
        self._running[uid] = {"key": key, "gpus": gpus, "work": work, "speed": speed, "at": time.time(), "run": run}
        self._phases[uid] = "Running", stamp()

    def _go_on(self, uid, is_told_to_stop):
        own, now = self._running[uid], time.time()
        self.work[own["key"]] += own["speed"] * (now - own["at"])
        own["at"], stops_at = now, own.setdefault("stops_at", now + TO_STOP_S) if is_told_to_stop else float("inf")
        if self.work[own["key"]] >= own["work"] or now >= stops_at:
            self._running.pop(uid)["run"][3] = now
            self._phases[uid] = "Succeeded", self._phases[uid][1]

    def _tell(self, uid, pod):
        path, (phase, began) = (
            "/api/v1/namespaces/{namespace}/pods/{name}".format(**pod["metadata"]),
            self._phases.get(uid, ("Pending", None)),
        )
        is_up, is_ready = phase == "Running", {"type": "Ready", "status": "True"}.items()
        was_ready = any(is_ready <= condition.items() for condition in pod["status"].get("conditions", ()))
        if pod["status"]["phase"] not in (phase, "Failed", "Succeeded") or (is_up and not was_ready):
            state = (
                {"running": {"startedAt": began}}
                if is_up
                else {"terminated": {"exitCode": 0, "startedAt": began, "finishedAt": stamp()}}
            )
            container = {
                "name": "main",
                "image": "none",
                "imageID": "",
                "ready": is_up,
                "restartCount": 0,
                "state": state,
            }
            status = {
                "phase": phase,
                "conditions": [{"type": "Ready", "status": str(is_up)}],
                "containerStatuses": [container],
            }
            self.http.patch(f"{path}/status", json={"status": status}, headers=STRATEGIC)
        elif pod["metadata"].get("deletionGracePeriodSeconds") and not is_up:
            self.http.request("DELETE", path, json={"gracePeriodSeconds": 0, "preconditions": {"uid": uid}})
