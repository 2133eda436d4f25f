"""Which nodes a pod may use. Only what it requires counts, and not what it prefers."""

from collections.abc import Iterable, Mapping
from typing import Any

from .names import HOSTNAME
from .records import Node, Pod

Object = Mapping[str, Any]
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
# The taints of a node that is not ready or is cordoned. Such a node takes no jobs at all, whatever they allow.
_OF_DOWN_NODES = {f"node.kubernetes.io/{name}" for name in ("not-ready", "unreachable", "unschedulable")}


def selects(selector: Object | None, labels: Mapping[str, str]) -> bool:
    """For a label selector. An empty one selects all, and none selects nothing."""
    if selector is None or not (selector.get("matchLabels") or {}).items() <= labels.items():
        return False
    return all(_is_met(term, labels) for term in selector.get("matchExpressions") or ())


def _is_met(term: Object, labels: Mapping[str, str]) -> bool:
    value, values, operator = labels.get(term["key"]), term.get("values") or (), term["operator"]
    if operator in ("Gt", "Lt"):
        try:
            return (int(value or "") - int(next(iter(values), ""))) * (1 if operator == "Gt" else -1) > 0
        except ValueError:
            return False
    is_there = value in values if operator in ("In", "NotIn") else value is not None
    return is_there == (operator in ("In", "Exists"))


def may_use(placing: Object, node: Node, also_tolerated: str | None) -> bool:
    """By its selector, node affinity and tolerations. It also tolerates a taint with that key."""
    if not (placing["nodeSelector"] or {}).items() <= node.labels.items():
        return False
    required = ((placing["affinity"] or {}).get("nodeAffinity") or {}).get(_REQUIRED)
    if required and not any(_suits(term, node) for term in required["nodeSelectorTerms"]):
        return False
    return all(
        effect == "PreferNoSchedule"
        or key in _OF_DOWN_NODES
        or (key, effect) == (also_tolerated, "NoSchedule")
        or any(_tolerates(own, key, value, effect) for own in placing["tolerations"] or ())
        for key, value, effect in node.taints
    )


def _suits(term: Object, node: Node) -> bool:
    labels, fields = term.get("matchExpressions") or (), term.get("matchFields") or ()
    met = [
        *(_is_met(own, node.labels) for own in labels),
        *(_is_met(own, {"metadata.name": node.key}) for own in fields),
    ]
    return bool(met) and all(met)


def _tolerates(toleration: Object, key: str, value: str, effect: str) -> bool:
    """One that would run out, and have the pod evicted, does not count."""
    if toleration.get("effect", "") not in ("", effect) or toleration.get("key", "") not in ("", key):
        return False
    runs_out = effect == "NoExecute" and toleration.get("tolerationSeconds") is not None
    return not runs_out and (toleration.get("operator") == "Exists" or toleration.get("value", "") == value)


def terms_on_pods(placing: Object) -> list[tuple[bool, Object]]:
    """Its required affinities to other pods, each with whether it is an anti-affinity."""
    affinity = placing["affinity"] or {}
    kinds = (False, affinity.get("podAffinity") or {}), (True, affinity.get("podAntiAffinity") or {})
    return [(is_anti, term) for is_anti, own in kinds for term in own.get(_REQUIRED) or ()]


def matches(term: Object, own_namespace: str, namespace: str, labels: Mapping[str, str]) -> bool:
    """Whether such a term concerns a pod of this namespace. Of a namespace's labels we know only its name."""
    named, selector = term.get("namespaces") or (), term.get("namespaceSelector")
    is_inside = namespace in named or selects(selector, {"kubernetes.io/metadata.name": namespace})
    is_inside = is_inside if named or selector is not None else namespace == own_namespace
    return is_inside and selects(term.get("labelSelector"), labels)


def domains_with_pods(term: Object, namespace: str, pods: Iterable[Pod], nodes: Mapping[str, Node]) -> set[str]:
    """The values of its topology key at the nodes of those pods that it concerns."""
    there = (pod.node for pod in pods if pod.node in nodes and matches(term, namespace, pod.namespace, pod.labels))
    return set(filter(None, (nodes[name].labels.get(term["topologyKey"]) for name in there if name)))


def is_one_on_each_node(is_anti: bool, term: Object) -> bool:
    """For a term that concerns a workload's own pods."""
    return is_anti and term["topologyKey"] == HOSTNAME
