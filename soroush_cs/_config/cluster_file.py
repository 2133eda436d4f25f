"""The file of --cluster: servers, and the site's rules."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._model.servers import Servers, pool
from .._model.site.rules import PARTITION_KEYS, QOS_KEYS, RuleError, Rules
from .._model.teams.spec import ALL
from .._support.checks import listing, show
from . import hostlist
from .cluster import Cluster
from .files.jsons import parse_yaml_or_json
from .files.text import read_text
from .files.tree import MOST_BYTES, Node, read_tree
from .speeds import gpu_names
from .speeds.catalogue import Catalogue, key_of, with_multiples
from .speeds.gpu_types import of_log, satisfying, unknown, with_name

MOST_GPUS = 10_000_000
_MOST_LIKELY_GB, _MOST_LIKELY_GPU_GB = 30_000, 2000  # in one server, and in one GPU
_OF_SERVERS = ("gpu_type", "count", "cores", "memory_gb", "gpu_memory_gb", "features", "partitions", "nodes", "name")
_SECTIONS = {"partitions": PARTITION_KEYS, "qos": QOS_KEYS}


def is_cluster_file(path: str) -> bool:
    """Whether it is meant as one, and not as a tree of teams. Raises `InputError` if it cannot be read at all."""
    text = read_text(path, MOST_BYTES)
    if not re.search(r"(server|partition|qos)\w*\W?:", text.content, re.IGNORECASE):
        return False
    tree = parse_yaml_or_json(text).value
    return isinstance(tree, dict) and "teams" not in (key.strip().lower() for key in tree)


def read_cluster(path: str, catalogue: Catalogue) -> tuple[Cluster, Catalogue]:
    """The user's servers, and the catalogue with any GPU types that the file adds."""
    document = read_tree(path).document(["servers"], ["gpu_types", *_SECTIONS, "logged_on", "not_modelled"])
    if "gpu_types" in document:
        catalogue = with_multiples(catalogue, document["gpu_types"])
    entries = [(node, node.fields(["gpus"], _OF_SERVERS)) for node in document["servers"].items()]
    named = {name: place for node, fields in entries for name, (place, _) in _gpus(node, fields).items()}
    for name, place in named.items():
        if (with_it := with_name(catalogue, name, named)) is None:
            raise place.error(unknown(name, catalogue))
        catalogue = with_it
    notes, servers, node_types = list[str](), list[Servers](), dict[str, str]()
    rules = _rules(document, list(named), notes)
    for number, (node, fields) in enumerate(entries, 1):
        own = list(_servers(node, fields, f"entry {number}", rules, notes))
        servers += own
        node_types |= _node_types(fields["nodes"], own) if "nodes" in fields else {}
    if not 0 < sum(entry.count * entry.gpus for entry in servers) <= MOST_GPUS:
        raise document["servers"].error(f"must have from 1 to {MOST_GPUS:,} GPUs in all")
    logged_on = None
    if "logged_on" in document:
        given = key_of(document["logged_on"].text())
        if (logged_on := of_log(given, catalogue, named)) is None:
            raise document["logged_on"].error(unknown(given, catalogue))
    others = tuple(item.text() for item in document["not_modelled"].items()) if "not_modelled" in document else ()
    pools = tuple(entry for entry in pool(servers) if entry.count)
    cluster = Cluster(pools, False, rules=rules, node_types=node_types, logged_on=logged_on, not_modelled=others)
    return cluster, replace(catalogue, notes=(*catalogue.notes, *notes))


def _gpus(node: Node, fields: dict[str, Node]) -> dict[str, tuple[Node, int]]:
    """By GPU type: where it is named, and how many one server has."""
    if not isinstance(fields["gpus"].value, dict):
        if "gpu_type" not in fields:
            raise node.error("has no `gpu_type`")
        return {key_of(fields["gpu_type"].text()): (fields["gpu_type"], fields["gpus"].whole())}
    if "gpu_type" in fields:
        raise fields["gpu_type"].error("must be left out where `gpus` names the types")
    counts = {key_of(name): (count, count.whole()) for name, count in fields["gpus"].mapping().items()}
    if not counts or len(counts) < len(fields["gpus"].value):
        raise fields["gpus"].error("must name each GPU type once, as in {a100: 3, 1g.10gb: 7}")
    return counts


def _servers(node: Node, fields: dict[str, Node], label: str, rules: Rules, notes: list[str]) -> Iterator[Servers]:
    """One for each GPU type of an entry."""
    count, gpus = fields["count"].whole(positive=False) if "count" in fields else 1, _gpus(node, fields)
    cores, memory = (fields[key].number(positive=True) if key in fields else None for key in ("cores", "memory_gb"))
    features, partitions = (_names(fields.get(key)) for key in ("features", "partitions"))
    for name, place in partitions.items():
        if name not in rules.partitions:
            raise place.error(
                f"the partition {show(name)} is not under `partitions`; known: {listing(rules.partitions)}"
            )
    gpu_memory = _gpu_memory(fields["gpu_memory_gb"], list(gpus)) if "gpu_memory_gb" in fields else {}
    for key, size, most in (
        ("memory_gb", memory or 0, _MOST_LIKELY_GB),
        ("gpu_memory_gb", max(gpu_memory.values(), default=0), _MOST_LIKELY_GPU_GB),
    ):
        if size > most:
            notes.append(f"{fields[key].error(f'{size:,.0f} was read as GB')}. If it is in MB, divide it by 1,024.")
    for name, (_, each) in gpus.items():
        at_site: dict[str, Any] = {"features": list(features), "partitions": list(partitions)}
        at_site |= {"gpu_memory": gpu_memory.get(name), "node_label": label if len(gpus) > 1 else None}
        yield Servers(name, count, each, cores, memory, **at_site)


def _names(node: Node | None) -> dict[str, Node]:
    """A list, or text with commas as Slurm writes it. Each comes with its place."""
    items = [] if node is None else node.items() if isinstance(node.value, list) else [node]
    return {name.strip(): item for item in items for name in item.text().split(",") if name.strip()}


def _gpu_memory(node: Node, gpu_types: list[str]) -> dict[str, float]:
    """One number is for the whole GPUs of a node, since a slice has its own in its name."""
    if not isinstance(node.value, dict):
        return dict.fromkeys(_whole_ones(gpu_types), node.number(positive=True))
    for name, child in node.mapping().items():
        if key_of(name) not in gpu_types:
            raise child.error(f"is none of these servers' GPU types: {listing(gpu_types)}")
    return {key_of(name): child.number(positive=True) for name, child in node.mapping().items()}


def _whole_ones(gpu_types: list[str]) -> list[str]:
    return [name for name in gpu_types if not gpu_names.slice_of(name)] or gpu_types


def _node_types(node: Node, servers: list[Servers]) -> dict[str, str]:
    """Nothing if the nodes have whole GPUs of several types."""
    try:
        names = hostlist.expanded(
            ",".join(map(Node.text, node.items())) if isinstance(node.value, list) else node.text()
        )
    except ValueError as error:
        raise node.error(f'must be names of nodes, such as "gpu[01-04],big", but {error}') from None
    first, *others = _whole_ones([entry.gpu_type for entry in servers])
    return {} if others else dict.fromkeys(names, first)


def _rules(document: dict[str, Node], gpu_types: list[str], notes: list[str]) -> Rules:
    places: dict[tuple[str, ...], Node] = {}
    spec: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
    for section in (section for section in _SECTIONS if section in document):
        places[section,] = document[section]
        for name, node in document[section].mapping().items():
            fields = {} if node.plain() is None else node.fields([], _SECTIONS[section])
            places |= {(section, name, key): child for key, child in fields.items()}
            spec[section][name] = {key: _value(key, child, gpu_types, notes) for key, child in fields.items()}
    try:
        return Rules.from_dict(spec)
    except RuleError as error:
        raise places.get(error.keys[:3], places[error.keys[:1]]).error(error.cause) from None


def _value(key: str, node: Node, gpu_types: list[str], notes: list[str]) -> Any:
    """A cap's GPU types get the cluster's own spelling."""
    if key in ("preempt", "qos"):
        return node.text() if key == "qos" else None if node.text().lower() == "off" else node.text().lower()
    if not isinstance(node.value, dict):
        return node.plain()
    by_type: dict[str, int] = {}
    for name, child in node.mapping().items():
        own = [ALL] if name.lower() == ALL else satisfying(key_of(name), gpu_types)[:1]
        by_type |= dict.fromkeys(own, child.whole(positive=False))
        notes += [] if own else [f"{child.error('the cluster has no such GPUs')}, so that cap has no effect."]
    return by_type
