"""The objects that deploy the controller."""

import hashlib
from collections.abc import Sequence
from typing import Any

import yaml

from . import names

PORT = 9341
_RBAC = "rbac.authorization.k8s.io"
_TEAMS_FOLDER = "/etc/soroush-cs"


def _rule(group: str, resource: str, *verbs: str, name: str | None = None) -> dict[str, Any]:
    return {"apiGroups": [group], "resources": [resource], "verbs": list(verbs)} | (
        {"resourceNames": [name]} if name else {}
    )


def manifests(namespace: str, image: str, flags: Sequence[str], teams: str | None) -> str:
    """As YAML. `flags` are for `kube run`, and `teams` is the text of a file for its --teams."""
    everywhere = [
        _rule("", "nodes", "list", "watch"),
        _rule("", "pods", "list", "watch", "patch"),
        _rule("", "events", "create"),
        _rule("batch", "jobs", "list", "watch", "patch"),
        _rule("batch", "jobs/status", "patch"),
        _rule("policy", "poddisruptionbudgets", "list", "watch"),
    ]
    at_home = [
        _rule("coordination.k8s.io", "leases", "get", "update", name=names.OURS),
        _rule("", "configmaps", "get", "update", name=names.STATE),
        # In case they are deleted. This right cannot be limited to a name.
        _rule("coordination.k8s.io", "leases", "create"),
        _rule("", "configmaps", "create"),
    ]

    def one(version: str, kind: str, name: str = names.OURS, **fields: Any) -> dict[str, Any]:
        meta = {"name": name} | ({} if kind.startswith(("Cluster", "Namespace")) else {"namespace": namespace})
        return {"apiVersion": version, "kind": kind, "metadata": meta, **fields}

    def binding(role: str) -> dict[str, Any]:
        subjects = [{"kind": "ServiceAccount", "name": names.OURS, "namespace": namespace}]
        reference = {"apiGroup": _RBAC, "kind": role, "name": names.OURS}
        return one(f"{_RBAC}/v1", f"{role}Binding", roleRef=reference, subjects=subjects)

    objects = [
        *([one("v1", "Namespace", namespace)] if namespace == names.OURS else []),
        one("v1", "ServiceAccount"),
        *(one(f"{_RBAC}/v1", "ClusterRole", rules=everywhere), binding("ClusterRole")),
        *(one(f"{_RBAC}/v1", "Role", rules=at_home), binding("Role")),
        one("coordination.k8s.io/v1", "Lease"),
        one("v1", "ConfigMap", names.STATE),
        *([] if teams is None else [one("v1", "ConfigMap", f"{names.OURS}-teams", data={"teams": teams})]),
        one("apps/v1", "Deployment", spec=_deployment(image, flags, teams)),
    ]
    return str(yaml.safe_dump_all(objects, sort_keys=False))


def _deployment(image: str, flags: Sequence[str], teams: str | None) -> dict[str, Any]:
    def labels() -> dict[str, str]:
        return {"app.kubernetes.io/name": names.OURS}

    volumes: dict[str, dict[str, Any]] = {"tmp": {"emptyDir": {}}}
    mounts = [{"name": "tmp", "mountPath": "/tmp"}]
    notes = {"prometheus.io/scrape": "true", "prometheus.io/port": str(PORT)}
    if teams is not None:
        flags = [*flags, "--teams", f"{_TEAMS_FOLDER}/teams"]
        volumes["teams"] = {"configMap": {"name": f"{names.OURS}-teams"}}
        mounts.append({"name": "teams", "mountPath": _TEAMS_FOLDER})
        notes["soroush-cs/teams"] = hashlib.sha256(teams.encode()).hexdigest()[:16]  # So that a new tree restarts it.
    container = {
        "name": "controller",
        "image": image,
        "args": ["kube", "run", "--listen", f"0.0.0.0:{PORT}", *flags],
        "ports": [{"name": "metrics", "containerPort": PORT}],
        "resources": {"requests": {"cpu": "250m", "memory": "1Gi"}},
        "livenessProbe": {"httpGet": {"path": "/healthz", "port": PORT}, "periodSeconds": 30, "failureThreshold": 10},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": mounts,
    }
    spread = {"maxSkew": 1, "topologyKey": names.HOSTNAME, "whenUnsatisfiable": "ScheduleAnyway"}
    pod = {
        "serviceAccountName": names.OURS,
        "securityContext": {"runAsNonRoot": True, "runAsUser": 10001, "seccompProfile": {"type": "RuntimeDefault"}},
        "topologySpreadConstraints": [spread | {"labelSelector": {"matchLabels": labels()}}],
        "containers": [container],
        "volumes": [{"name": name, **source} for name, source in volumes.items()],
    }
    template = {"metadata": {"labels": labels(), "annotations": notes}, "spec": pod}
    return {"replicas": 2, "selector": {"matchLabels": labels()}, "template": template}
