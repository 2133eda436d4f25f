"""Kueue's ClusterQueues and Cohorts, as kubectl prints them in YAML or JSON."""

import collections
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..._support.checks import listing, show
from ..files.jsons import parse_yaml_or_json, start_of
from ..files.text import Text
from ..files.tree import Node, parse_documents
from ..quantity import is_gpu_resource, quantity
from ..speeds import gpu_names
from .outline import Entry, Outline

COMMAND = "kubectl get cohorts,clusterqueues,localqueues,resourceflavors -A -o yaml"
_API = re.compile(r"""apiVersion["']?\s*:\s*["']?kueue\.x-k8s\.io/""")
_ANY = "all"  # in place of a GPU type, where some flavor names none that we know
_LEAST_WEIGHT = 1e-6  # for Kueue's 0
_NAMESPACE_LABEL = "kubernetes.io/metadata.name"


@dataclass
class _Team:
    """A ClusterQueue or a Cohort. Amounts are by GPU type."""

    is_cohort: bool
    node: Node
    parent: str | None = None  # a Cohort's name
    weight: float = 1.0
    nominal: collections.Counter[str] = field(default_factory=collections.Counter)
    borrowing: dict[str, float] = field(default_factory=dict)  # infinite where a flavor has no limit


def is_kueues(text: Text) -> bool:
    """Whether it has any of Kueue's objects."""
    return _API.search(text.content) is not None


def read(text: Text) -> Outline:
    """A namespace with a LocalQueue, or that a ClusterQueue selects by name, is a team below that ClusterQueue."""
    documents = parse_documents(text) if start_of(text) is None else [parse_yaml_or_json(text)]
    objects = collections.defaultdict(list)
    for one in (item for document in documents for item in _list(document, "items") or [document]):
        objects[_at(one, "kind", needed=True).text()].append(one)
    if not objects["ClusterQueue"]:
        raise text.error(f"has no ClusterQueue; give the output of `{COMMAND}`")
    outline = Outline(text.name, notes=list(text.notes))
    types = _types_of_flavors(objects, outline)
    queues, cohorts = (_teams(objects[kind], kind == "Cohort", types) for kind in ("ClusterQueue", "Cohort"))
    for team in [*queues.values(), *cohorts.values()]:
        if team.parent:
            cohorts.setdefault(team.parent, _Team(True, team.node))
    _Tree(outline, queues, cohorts, set(types.values())).add_all()
    _add_namespaces(outline, queues, objects["LocalQueue"])
    if any(_at(one, "lendingLimit") for team in (*queues.values(), *cohorts.values()) for _, one in _quotas(team.node)):
        outline.notes.append(f"In {text.name}, lendingLimit is not applied: all of an idle quota is lent.")
    return outline


def _at(node: Node, *keys: str, needed: bool = False) -> Any:
    """The node below these keys, or None."""
    for key in keys:
        child = node.mapping().get(key)
        if child is None or (isinstance(child.value, str) and child.plain() is None):
            if needed:
                raise node.error(f"has no `{key}`")
            return None
        node = child
    return node


def _list(node: Node, *keys: str) -> list[Node]:
    return list(found.items()) if (found := _at(node, *keys)) else []


def _name(node: Node) -> str:
    return str(_at(node, "metadata", "name", needed=True).text())


def _amount(node: Node) -> float:
    try:
        return quantity(node.text())
    except ValueError:
        raise node.error(f"must be a quantity such as 8 or 500m, not {show(node.text())}") from None


def _quotas(team: Node) -> Iterator[tuple[tuple[str, str], Node]]:
    """Those of GPUs, each with its flavor and resource."""
    for flavor in (flavor for group in _list(team, "spec", "resourceGroups") for flavor in _list(group, "flavors")):
        for quota in _list(flavor, "resources"):
            if is_gpu_resource(resource := _at(quota, "name", needed=True).text()):
                yield (_at(flavor, "name", needed=True).text(), resource), quota


def _types_of_flavors(objects: dict[str, list[Node]], outline: Outline) -> dict[tuple[str, str], str]:
    """By flavor and resource. A flavor's node label tells its GPU type, or else a part of its name does."""
    labels = {_name(one): _at(one, "spec", "nodeLabels", "nvidia.com/gpu.product") for one in objects["ResourceFlavor"]}
    types = {}
    for flavor, resource in (key for one in objects["ClusterQueue"] + objects["Cohort"] for key, _ in _quotas(one)):
        words = [labels[flavor].text()] if labels.get(flavor) else [flavor, *re.split("[-_.]", flavor)]
        types[flavor, resource] = gpu_names.slice_of(resource) or next(filter(gpu_names.is_gpu, words), _ANY).lower()
    if not types:
        raise objects["ClusterQueue"][0].error("neither this nor any other queue has a quota of nvidia.com/gpu")
    if unknown := sorted({flavor for (flavor, _), name in types.items() if name == _ANY}):
        cause = f"the flavors {listing(unknown, 5)} name no GPU type that we know"
        outline.notes.append(f"In {outline.file}, {cause}, so quotas and limits count all GPU types together.")
    return dict.fromkeys(types, _ANY) if unknown else types


def _teams(nodes: list[Node], is_cohort: bool, types: dict[tuple[str, str], str]) -> dict[str, _Team]:
    teams: dict[str, _Team] = {}
    for node in nodes:
        if _name(node) in teams:
            raise node.error(f"{show(_name(node))} is given twice")
        team = teams[_name(node)] = _Team(is_cohort, node)
        keys = ("parentName", "parent") if is_cohort else ("cohortName", "cohort")  # The second are older.
        parent = next(filter(None, (_at(node, "spec", key) for key in keys)), None)
        team.parent = (parent.text() if parent.value else None) if parent else None
        if weight := _at(node, "spec", "fairSharing", "weight"):
            team.weight = max(_amount(weight), _LEAST_WEIGHT)
        for key, quota in _quotas(node):
            nominal, most = _at(quota, "nominalQuota"), _at(quota, "borrowingLimit")
            team.nominal[types[key]] += int(_amount(nominal)) if nominal else 0
            team.borrowing[types[key]] = team.borrowing.get(types[key], 0) + (_amount(most) if most else float("inf"))
    return teams


class _Tree:
    def __init__(self, outline: Outline, queues: dict[str, _Team], cohorts: dict[str, _Team], types: set[str]) -> None:
        self._outline, self._queues, self._cohorts, self._types = outline, queues, cohorts, sorted(types)
        self._children = collections.defaultdict[str | None, list[tuple[str, _Team]]](list)
        for name, team in (*cohorts.items(), *queues.items()):
            self._children[team.parent].append((name, team))

    def add_all(self) -> None:
        self._add_children(None, None)
        for name, team in self._cohorts.items():
            if self._shown(name, team) not in self._outline.entries:
                raise team.node.error(f"the parents of the Cohort {show(name)} form a cycle")

    def _shown(self, name: str, team: _Team) -> str:
        return f"{name} (cohort)" if team.is_cohort and name in self._queues else name

    def _add_children(self, cohort: str | None, parent: str | None) -> collections.Counter[str]:
        """Return the sum of their quotas. A Cohort's own is on top of those of its children."""
        total = collections.Counter[str]()
        for name, team in self._children[cohort]:
            entry = Entry(parent, {"weight": team.weight}, team.node.line)
            self._outline.add(self._shown(name, team), entry)
            quota = (
                team.nominal + self._add_children(name, self._shown(name, team)) if team.is_cohort else +team.nominal
            )
            # A ClusterQueue may use only the flavors that it lists, and at the top there is nobody to borrow from.
            unlisted = float("inf") if team.is_cohort else 0
            most = {key: quota[key] + (team.borrowing.get(key, unlisted) if cohort else 0) for key in self._types}
            entry.settings |= {"quota": quota.get(_ANY) or dict(quota)} if quota else {}
            entry.settings["limit"] = {key: int(count) for key, count in most.items() if count < 2**31}
            entry.settings |= {} if team.is_cohort else {"order": "fifo"}
            total += quota
        return total


def _add_namespaces(outline: Outline, queues: dict[str, _Team], local_queues: list[Node]) -> None:
    pairs = [
        (_at(one, "metadata", "namespace", needed=True).text(), _at(one, "spec", "clusterQueue", needed=True).text())
        for one in local_queues
    ]
    for name, team in queues.items():
        if label := _at(team.node, "spec", "namespaceSelector", "matchLabels", _NAMESPACE_LABEL):
            pairs.append((label.text(), name))
        for term in _list(team.node, "spec", "namespaceSelector", "matchExpressions"):
            if [_at(term, key, needed=True).text() for key in ("key", "operator")] == [_NAMESPACE_LABEL, "In"]:
                pairs += [(value.text(), name) for value in _list(term, "values")]
    for namespace, queue in dict.fromkeys(pairs):
        if queue in queues and namespace not in outline.entries:
            outline.add(namespace, Entry(queue, {"order": "fifo"}))
        elif namespace != queue:
            cause = "has another place in the tree" if queue in queues else "names one that the file lacks"
            text = f"the namespace {show(namespace)} is not put in the ClusterQueue {show(queue)}: it {cause}"
            outline.warnings.append(f"In {outline.file}, {text}.")
