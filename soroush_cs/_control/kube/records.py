"""The little that we keep of nodes, pods and disruption budgets."""

import collections
import datetime
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from ..._config.quantity import is_gpu_resource, quantity
from . import names

Object = Mapping[str, Any]
_GIB = 2**30
_PLACING = ("nodeSelector", "affinity", "tolerations")


class Record(msgspec.Struct, gc=False):
    """Of any object."""

    key: str  # namespace/name, or a node's name
    uid: str
    version: str

    @property
    def namespace(self) -> str:
        """Of one that has any."""
        return self.key.partition("/")[0]


def identity(one: Object) -> tuple[str, str, str]:
    """The fields of a `Record`."""
    meta = one["metadata"]
    return "/".join(filter(None, [meta.get("namespace"), meta["name"]])), meta["uid"], meta["resourceVersion"]


def moment(text: str | None) -> float | None:
    """In Unix time."""
    return datetime.datetime.fromisoformat(text).timestamp() if text else None


def true_conditions(one: Object) -> dict[str, Object]:
    """By type."""
    return {own["type"]: own for own in one.get("status", {}).get("conditions") or () if own["status"] == "True"}


class Ask(NamedTuple):
    """What one pod needs."""

    gpus: tuple[tuple[str, int], ...]  # by resource
    cores: float
    memory: float  # in GiB
    others: tuple[tuple[str, float], ...]
    placing: bytes  # its nodeSelector, affinity and tolerations, as JSON. It is empty if it needs no GPUs

    @property
    def gpu_count(self) -> int:
        """Of all resources."""
        return sum(count for _, count in self.gpus)


def ask_of(spec: Object) -> Ask:
    """As kube-scheduler adds it up: sidecars run beside all later containers, and other init containers one by one."""
    total, peak = collections.defaultdict[str, float](float), collections.defaultdict[str, float](float)
    for container in spec.get("initContainers") or ():
        for name, amount in _requests(container).items():
            peak[name] = max(peak[name], total[name] + amount)
            total[name] += amount * (container.get("restartPolicy") == "Always")
    for container in spec["containers"]:
        for name, amount in _requests(container).items():
            total[name] += amount
    amounts = {name: max(amount, peak[name]) for name, amount in total.items()}
    amounts |= _amounts(spec.get("resources", {}).get("requests"))
    for name, amount in _amounts(spec.get("overhead")).items():
        amounts[name] = amounts.get(name, 0) + amount
    cores, memory = amounts.pop("cpu", 0.0), amounts.pop("memory", 0.0) / _GIB
    gpus = tuple((name, int(count)) for name, count in sorted(amounts.items()) if is_gpu_resource(name) and count)
    others = tuple((name, amount) for name, amount in sorted(amounts.items()) if not is_gpu_resource(name) and amount)
    placing = msgspec.json.encode({key: spec.get(key) for key in _PLACING}) if gpus else b""
    return _shared(Ask(gpus, cores, memory, others, placing))


@functools.lru_cache(4096)
def _shared(ask: Ask) -> Ask:
    return ask


def _requests(container: Object) -> dict[str, float]:
    """A limit stands for a request that is left out."""
    resources = container.get("resources") or {}
    return _amounts(resources.get("limits")) | _amounts(resources.get("requests"))


def _amounts(given: Object | None) -> dict[str, float]:
    return {name: quantity(str(text)) for name, text in (given or {}).items()}


def gates_of(spec: Object) -> tuple[str, ...]:
    """Of a pod or a template."""
    return tuple(gate["name"] for gate in spec.get("schedulingGates") or ())


def controller_of(one: Object) -> Object | None:
    """The reference to the object that made it."""
    return next((owner for owner in one["metadata"].get("ownerReferences") or () if owner.get("controller")), None)


def why_not_placed_by_us(spec: Object) -> str | None:
    """For a pod or a template."""
    if spec.get("resourceClaims"):
        return "it has DRA claims, which we cannot count"
    if spec.get("schedulerName", "default-scheduler") != "default-scheduler":
        return "it names another scheduler"
    return "it has scheduling gates of its own" if set(gates_of(spec)) - {names.GATE} else None


class Node(Record, gc=False):
    """Any, since pods' affinities may concern those without GPUs."""

    labels: dict[str, str]
    taints: tuple[tuple[str, str, str], ...]  # key, value and effect
    gpus: tuple[tuple[str, str, int], ...]  # resource, GPU type and count
    cores: float
    memory: float
    others: dict[str, float]
    is_ready: bool
    is_cordoned: bool


def read_node(one: Object) -> Node:
    """Its memory is rounded down, or no two nodes would be alike."""
    labels, spec = one["metadata"].get("labels") or {}, one.get("spec", {})
    amounts = _amounts(one.get("status", {}).get("allocatable"))
    taints = tuple((t["key"], t.get("value", ""), t["effect"]) for t in spec.get("taints") or ())
    cores, memory = amounts.pop("cpu", 0.0), amounts.pop("memory", 0.0) / _GIB
    counts = [(name, int(amounts.pop(name))) for name in sorted(amounts) if is_gpu_resource(name)]
    gpus = tuple((name, _gpu_type(name, labels), count) for name, count in counts if count)
    step = 1 if memory >= 64 else 1 / 64
    state = "Ready" in true_conditions(one), bool(spec.get("unschedulable"))
    return Node(*identity(one), labels, taints, gpus, cores, math.floor(memory / step) * step, amounts, *state)


def _gpu_type(resource: str, labels: Mapping[str, str]) -> str:
    """As NVIDIA's GPU feature discovery labels it."""
    base = resource.removesuffix(".shared")
    product, profile = labels.get(names.PRODUCT) or "gpu", base.partition("/mig-")[2]
    name = labels.get(f"{base}.product") or (f"{product}-MIG-{profile}" if profile else product)
    return name + "-SHARED" * (base != resource and not name.endswith("-SHARED"))


class Pod(Record, gc=False):
    """Times are in Unix time."""

    labels: dict[str, str]
    owner: str | None  # its controller's uid
    owner_kind: str | None
    ask: Ask
    node: str | None  # to which it is bound
    host: str | None  # to which its selector pins it
    has_gate: bool  # ours
    why_not: str | None  # as from `why_not_placed_by_us`
    created: float
    started: float | None  # when its first container did
    ended: float | None
    is_over: bool
    is_ready: bool
    due_to_go: float | None  # when its grace ends, if it is being deleted
    report: str | None


def read_pod(one: Object) -> Pod:
    """Any, since those without GPUs hold cores and memory."""
    meta, spec, status, owner = one["metadata"], one["spec"], one.get("status", {}), controller_of(one) or {}
    containers = [*(status.get("initContainerStatuses") or ()), *(status.get("containerStatuses") or ())]
    states = [state for own in containers for key in ("state", "lastState") for state in own.get(key, {}).values()]
    started = min(filter(None, (moment(state.get("startedAt")) for state in states)), default=None)
    ended = max(filter(None, (moment(state.get("finishedAt")) for state in states)), default=None)
    created, phase = moment(meta.get("creationTimestamp")) or 0.0, status.get("phase")
    return Pod(
        *identity(one),
        labels=meta.get("labels") or {},
        owner=owner.get("uid"),
        owner_kind=owner.get("kind"),
        ask=ask_of(spec),
        node=spec.get("nodeName"),
        host=(spec.get("nodeSelector") or {}).get(names.HOSTNAME),
        has_gate=names.GATE in gates_of(spec),
        why_not=why_not_placed_by_us(spec),
        created=created,
        started=started or ((moment(status.get("startTime")) or created) if phase == "Running" else None),
        ended=ended,
        is_over=phase in ("Succeeded", "Failed"),
        is_ready="Ready" in true_conditions(one),
        due_to_go=moment(meta.get("deletionTimestamp")),
        report=(meta.get("annotations") or {}).get(names.REPORT),
    )


class Budget(Record, gc=False):
    """A PodDisruptionBudget."""

    selector: dict[str, Any] | None
    allowed: int  # disruptions, as of its status
    desired: int  # healthy pods


def read_budget(one: Object) -> Budget:
    """One whose status is out of date allows nothing."""
    status = one.get("status", {})
    is_current = status.get("observedGeneration") == one["metadata"].get("generation")
    allowed = status.get("disruptionsAllowed", 0) * is_current
    return Budget(*identity(one), one["spec"].get("selector"), allowed, status.get("desiredHealthy", 0))
