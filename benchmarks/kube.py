"""Our own part of a round on Kubernetes, for 5,000 Jobs on 500 nodes."""

import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.controller import Controller
from soroush_cs._control.kube import names
from soroush_cs._control.kube.backend import KubeBackend
from soroush_cs._control.kube.cache import Cache
from soroush_cs._control.kube.state import StateStore
from soroush_cs._control.mirror import Sharing, warm_up

from .kube_api import RecordedApi
from .measure import Row

_TYPES, _JOBS, _NODES, _NAMESPACES = ("NVIDIA-H100-80GB-HBM3", "NVIDIA-A100-SXM4-80GB", "Tesla-T4"), 5000, 500, 40
_ROUNDS = 6
_UP = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}


def _spec(gpus: int, cores: int, **fields: Any) -> dict[str, Any]:
    amounts = {"nvidia.com/gpu": str(gpus), "cpu": str(cores), "memory": f"{8 * cores}Gi"}
    return {"containers": [{"resources": {"limits": amounts}}], **fields}


def _objects(preemptible: float, learned: float) -> Iterator[dict[str, Any]]:
    """Each node has three pods without GPUs, and runs two of the Jobs. Each Job has speeds of its own."""
    random = np.random.default_rng(0)
    for number in range(_NODES):
        name = f"node-{number}"
        labels = {names.HOSTNAME: name, names.PRODUCT: _TYPES[number % 3], "zone": "ab"[number % 2]}
        amounts = {"nvidia.com/gpu": "4", "cpu": "63500m", "memory": f"{527_000_000 + number}Ki"}
        yield {"kind": "Node", "metadata": {"name": name, "labels": labels}, "status": _UP | {"allocatable": amounts}}
        for daemon in range(3):
            meta = {"name": f"daemon{daemon}-{number}", "namespace": "kube-system"}
            yield {"kind": "Pod", "metadata": meta, "spec": _spec(0, 1, nodeName=name), "status": _UP}
    for number in range(_JOBS):
        node, name = f"node-{number // 2}" if number < 2 * _NODES else None, f"job-{number}"
        gpus, pods = (2, 1) if node else (int(random.choice([1, 1, 2, 4])), int(random.choice([1, 1, 1, 2])))
        speeds = {kind: round(random.uniform(1, 3) * (3 - at), 2) for at, kind in enumerate(_TYPES)}
        notes = {names.PREEMPTIBLE: json.dumps(bool(random.random() < preemptible)), names.KIND: f"model{number % 7}"}
        notes |= {} if random.random() < learned else {names.THROUGHPUTS: json.dumps(speeds)}
        where: dict[str, Any] = {"name": name, "namespace": f"team{int(_NAMESPACES * random.random() ** 2)}"}
        selector: dict[str, Any] = {"nodeSelector": {"zone": "a"}} if not node and number % 10 == 0 else {}
        if not node and number % 50 == 1:
            term = {
                "matchExpressions": [{"key": names.HOSTNAME, "operator": "NotIn", "values": [f"node-{number // 10}"]}]
            }
            selector = {
                "affinity": {
                    "nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
                }
            }
        template = _spec(gpus, gpus * int(random.integers(1, 13)), **selector)
        if node:
            mark = {"version": 1, "uid": name, "phase": "running", "seat": [node], "since": time.time()}
            notes[names.MARK] = json.dumps(mark | {"gpu_type": _TYPES[number // 2 % 3]})
        spec = {"suspend": not node, "parallelism": pods, "completions": pods, "template": {"spec": template}}
        own = where | {"uid": name, "labels": {names.MANAGED: "true"}, "annotations": notes}
        yield {"kind": "Job", "metadata": own, "spec": spec | {"activeDeadlineSeconds": 3600 << number % 7}}


def _run_pods(api: RecordedApi) -> None:
    """At once, each Job has just the pods that its mark wants."""
    api.objects["Pod"] = {key: one for key, one in api.objects["Pod"].items() if key.startswith("kube-system/")}
    for job in api.objects["Job"].values():
        meta = job["metadata"]
        for at, node in enumerate(
            () if job["spec"]["suspend"] else json.loads(meta["annotations"][names.MARK])["seat"]
        ):
            owner = {"controller": True, "uid": meta["uid"], "kind": "Job"}
            own = {"name": f"{meta['name']}-{at}", "namespace": meta["namespace"], "ownerReferences": [owner]}
            spec = job["spec"]["template"]["spec"] | {"nodeName": node, "schedulingGates": None}
            api.add({"kind": "Pod", "metadata": own, "spec": spec, "status": _UP})


class _Later(KubeBackend):
    """Its clock can be put forward."""

    ahead_s = 0.0

    def now(self) -> float:
        return time.time() + self.ahead_s


def _measure(preemptible: float, learned: float) -> None:
    """Print the time of each round's first poll, which plans and makes the changes, and this process's peak in MB."""
    api, sharing, seconds = RecordedApi(_objects(preemptible, learned)), Sharing("teams", None, shipped()), []
    warm_up(sharing)
    _run_pods(api)
    began, cache = time.perf_counter(), Cache(api)
    cache.list()
    backend = _Later(api, cache, sharing, StateStore(api), lambda: None, 2000, 300, lambda line: None)
    controller = Controller(backend, sharing, {"jobs": {}, "teams": {}}, False, lambda line: None)
    for number in range(1, _ROUNDS + 1):
        controller.begin_round(number)
        seconds.append(time.perf_counter() - began)
        backend.ahead_s += sharing.round_s
        _run_pods(api)
        cache.pods.list()
        began = time.perf_counter()
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def rows(yardstick: float) -> Iterator[Row]:
    """With 2,000 GPUs of three types and 40 namespaces. The memory includes the stand-in's copy of all objects."""
    for preemptible, learned in ((1.0, 0.0), (0.5, 0.5), (0.0, 1.0)):
        # Through a shell's child, since a process inherits its peak from the one that forked it.
        command = f'"$0" -m {__name__} {preemptible} {learned}; true'
        (first, *later), megabytes = json.loads(subprocess.check_output(["sh", "-c", command, sys.executable]))
        what, usual = f"A round, {preemptible:.0%} preemptible and {learned:.0%} learned", statistics.median(later)
        yield Row(what, f"{usual / yardstick:.1f} yardsticks ({usual:.2f} s)", "5 yardsticks", usual <= 5 * yardstick)
        yield Row("The first, which reads all objects", f"{first / yardstick:.1f} yardsticks")
        yield Row("Peak memory", f"{megabytes:.0f} MB", "500 MB", megabytes <= 500)


if __name__ == "__main__":
    _measure(*map(float, sys.argv[1:]))
