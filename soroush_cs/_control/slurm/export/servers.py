"""Slurm's nodes and rules, as the text of a cluster file."""

import collections
from collections.abc import Sequence
from typing import Any

import yaml

from ...._config import hostlist
from ...._config.files.tree import VERSION
from ...._config.site import named_in
from ...._config.speeds import gpu_names, gpu_types
from ...._config.speeds.modern import shipped
from ..reading.nodes import Node
from .log import Log
from .rules import SiteRules

_COMMENTS = {
    "servers": "From sinfo, with nodes that are down. cores are hardware threads, as in Slurm's log.",
    "gpu_types": "Guesses. Give each type's speed, as a multiple of that of a known one.",
    "logged_on": "The GPU type of a job whose row and nodes do not tell.",
    "not_modelled": "Rules of this site that a replay does not follow.",
}


def cluster_file(nodes: Sequence[Node], counts_memory: bool, rules: SiteRules, log: Log, warnings: list[str]) -> str:
    """Like nodes are one entry. Any guess at a speed is added to the `warnings`."""
    features, alike = _telling_features(nodes, log), collections.defaultdict(list)
    for node in nodes:
        memory_gb = node.memory_gb if counts_memory else None
        alike[node._replace(name="", memory_gb=memory_gb, features=node.features & features)].append(node.name)
    catalogue, guesses = shipped(), {}
    for name in dict.fromkeys(name for node in nodes for name, _ in node.gpus):
        if gpu_types.with_name(catalogue, name) is None:
            like, times = gpu_types.guess(name, catalogue)
            guesses[name] = {"like": like, "times": times}
            warnings.append(
                f"No speeds are known for {name}, so cluster.yaml takes it as {times:g} times a {like}. Check that."
            )
    sections = {
        "version": VERSION,
        "servers": [_entry(shape, names) for shape, names in alike.items()],
        "gpu_types": guesses,
        "logged_on": usual_type(nodes),
        **rules._asdict(),
    }
    return "".join(_section(key, value) for key, value in sections.items() if value)


def usual_type(nodes: Sequence[Node]) -> str:
    """The one of which there are most. It is a slice of a GPU only if there are no whole ones."""
    counts = collections.Counter[str]()
    for node in nodes:
        counts.update(dict(node.gpus))
    return max(counts, key=lambda name: (not gpu_names.slice_of(name), counts[name]))


def _telling_features(nodes: Sequence[Node], log: Log) -> frozenset[str]:
    """Those that jobs asked for. One that only names its nodes' GPU type is left to mean that type."""
    asked = {
        name for constraint in {row.get("Constraints", "") for row, _ in log.with_gpus} for name in named_in(constraint)
    }
    types = list(dict.fromkeys(name for node in nodes for name, _ in node.gpus))

    def is_a_type(feature: str) -> bool:
        own = set(gpu_types.satisfying(feature.lower(), types))
        return all((feature in node.features) == (not own.isdisjoint(dict(node.gpus))) for node in nodes)

    return frozenset(name for name in asked if not is_a_type(name))


def _entry(shape: Node, names: list[str]) -> dict[str, Any]:
    (first, count), *others = shape.gpus
    entry = {
        "gpu_type": None if others else first,
        "count": len(names),
        "gpus": dict(shape.gpus) if others else count,
        "cores": shape.cores,
        "memory_gb": shape.memory_gb and (int(shape.memory_gb) if shape.memory_gb % 1 == 0 else shape.memory_gb),
        "features": sorted(shape.features),
        "partitions": sorted(shape.partitions),
        "nodes": hostlist.compressed(names),
    }
    return {key: value for key, value in entry.items() if value}


def _section(key: str, value: Any) -> str:
    """Each of its entries on a line of its own."""

    def flow(value: Any) -> str:
        return str(yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**9)).strip()[1:-1]

    comment = f"# {_COMMENTS[key]}\n" if key in _COMMENTS else ""
    if isinstance(value, list):
        return f"{comment}{key}:\n" + "".join(f"  - {flow(entry)}\n" for entry in value)
    if isinstance(value, dict):
        return f"{comment}{key}:\n" + "".join(f"  {flow(name)}: {flow(entry)}\n" for name, entry in value.items())
    return f"{comment}{key}: {flow(value)}\n"
