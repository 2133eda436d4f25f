"""Objects for the tests of Kubernetes."""

import json

V100, T4 = "Tesla-V100-SXM2-16GB", "Tesla-T4"
GPU = "nvidia.com/gpu"


def pod_spec(gpus=1, **fields):
    container = {
        "name": "main",
        "image": "none",
        "resources": {"limits": gpus if isinstance(gpus, dict) else {GPU: str(gpus)}},
    }
    return {"restartPolicy": "Never", "terminationGracePeriodSeconds": 5, "containers": [container], **fields}


def pod(name, namespace="a", gpus=1, labels=None, **fields):
    meta = {"name": name, "namespace": namespace, "labels": labels or {}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": meta, "spec": pod_spec(gpus, **fields)}


def job(name, namespace="a", work=1e9, speeds=(1, 1), pods=1, gpus=1, notes=None, spec=None, opts_in=True, **fields):
    """Each pod does so much work, at these speeds on a V100 and a T4. A note that is None is left out."""
    by_type = dict(zip((V100, T4), speeds, strict=True))
    notes = {"throughputs": json.dumps(by_type), "preemptible": "true"} | (notes or {})
    meta = {"name": name, "namespace": namespace, "labels": {"soroush-cs/managed": "true"} if opts_in else {}}
    meta["annotations"] = {f"soroush-cs/{key}": text for key, text in notes.items() if text is not None}
    of_pods = {"labels": {"app": name}, "annotations": {"test/work": json.dumps([work, by_type])}}
    template = {"metadata": of_pods, "spec": pod_spec(gpus, **fields)}
    own = {"suspend": opts_in, "backoffLimit": 0, "parallelism": pods, "completions": pods, "completionMode": "Indexed"}
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": meta,
        "spec": own | {"template": template} | (spec or {}),
    }


def node(name, product, gpus, labels=None, **spec):
    amounts = {"cpu": "64", "memory": "512Gi", "pods": "110"} | (gpus if isinstance(gpus, dict) else {GPU: str(gpus)})
    meta = {"name": name, "labels": {"kubernetes.io/hostname": name, f"{GPU}.product": product, **(labels or {})}}
    status = {"capacity": amounts, "allocatable": amounts, "conditions": [{"type": "Ready", "status": "True"}]}
    return {"apiVersion": "v1", "kind": "Node", "metadata": meta, "spec": spec, "status": status}
