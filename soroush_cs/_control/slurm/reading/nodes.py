"""The nodes that have GPUs, from `sinfo`."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...._config.speeds import gpu_names
from ...._support.checks import show
from ..commands import Slurm, SlurmError
from .gres import gpus_in

_FIELDS = (
    "NodeList",
    "Partition",
    "Available",
    "StateComplete",
    "Gres",
    "CPUs",
    "Memory",
    "Features",
    "Version",
    "Time",
)
_NEEDED = {"NODELIST", "PARTITION", "STATECOMPLETE", "GRES", "AVAIL_FEATURES"}
# With any other word in its state, such as drain or reserved, a node starts no ordinary job.
_UP = {"idle", "mixed", "allocated", "completing", "planned", "cloud", "dynamic", "dynamic_norm", "perfctrs"}
_UP |= {"power_down", "powered_down", "powering_up", "powering_down"}
UNTYPED = "gpu"


class Node(NamedTuple):
    """What stays the same from day to day."""

    name: str
    gpus: tuple[tuple[str, int], ...]  # each type with its count
    cores: int | None  # hardware threads
    memory_gb: float | None
    features: frozenset[str]
    partitions: frozenset[str]


class Nodes(NamedTuple):
    """One answer."""

    with_gpus: tuple[Node, ...]  # in order of their names
    down: frozenset[str]  # those that take no new jobs
    names: frozenset[str]  # of all, with GPUs or not
    partitions_with_gpus: frozenset[str]  # up or not
    partitions_without_gpus: frozenset[str]  # those in which some node has none
    max_time_s: Mapping[str, int]  # of the partitions that have one


def read_nodes(slurm: Slurm, only_up: bool = True) -> Nodes:
    """`only_up` is for partitions."""
    return parsed_nodes(slurm.ask("sinfo", "--all", "-N", "-O", ":|,".join(_FIELDS) + ":"), only_up)


def parsed_nodes(answer: str, only_up: bool = True) -> Nodes:
    """There is a row for each partition of each node."""
    header, *rows = [line.split("|") for line in answer.splitlines() if line.strip()] or [[]]
    header = [name.strip() for name in header]
    if not set(header) >= _NEEDED:
        raise SlurmError(f"the answer of sinfo has no column {min(_NEEDED - set(header))}")
    nodes: dict[str, Node] = {}
    down, gpu_partitions, max_time_s = set(), set[str](), {}
    for line, cells in enumerate(rows, 2):
        try:
            row = dict(zip(header, map(str.strip, cells), strict=True))
            node = nodes.get(row["NODELIST"]) or _node(row)
            partition = row["PARTITION"].removesuffix("*")
            if row.get("TIMELIMIT", "infinite") not in ("infinite", "n/a"):
                max_time_s[partition] = _seconds(row["TIMELIMIT"])
        except ValueError:
            raise SlurmError(f"line {line} of the answer of sinfo cannot be read: {show('|'.join(cells))}") from None
        # A draining partition still starts the jobs that it has.
        if not only_up or row.get("AVAIL", "up") in ("up", "drain"):
            node = node._replace(partitions=node.partitions | {partition})
        nodes[node.name] = node
        gpu_partitions.update([partition] if node.gpus else [])
        if not _takes_jobs(row):
            down.add(node.name)
    with_gpus = tuple(nodes[name] for name in sorted(nodes) if nodes[name].gpus)
    others = frozenset(name for node in nodes.values() if not node.gpus for name in node.partitions)
    return Nodes(with_gpus, frozenset(down), frozenset(nodes), frozenset(gpu_partitions), others, max_time_s)


def _seconds(text: str) -> int:
    """Of [[days-]hours:]minutes:seconds."""
    parts = reversed(re.split("[-:]", text))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _takes_jobs(row: dict[str, str]) -> bool:
    """After a restart of slurmctld, a node has no version until it has reported in.

    Until then its GPUs are miscounted, in 22.05 at least: a job that takes another's place is started with none.
    """
    state = set(row["STATECOMPLETE"].lower().split("+"))
    if "powering_up" in state:  # It cannot respond until it has booted.
        state.discard("not_responding")
    is_unheard = row.get("VERSION") == "N/A" and state <= {"mixed", "allocated", "completing", "planned"}
    return state <= _UP and not is_unheard


def _node(row: dict[str, str]) -> Node:
    if not re.fullmatch(r"[\w.-]+", row["NODELIST"], re.ASCII):
        raise ValueError
    features = frozenset(row["AVAIL_FEATURES"].split(",")) - {"(null)", ""}
    # Some sites give GPUs no type, and name it in a feature.
    untyped = next((name.lower() for name in sorted(features) if gpu_names.is_gpu(name)), UNTYPED)
    gpus: dict[str, int] = {}
    for name, count in gpus_in(row["GRES"]):
        gpus[name or untyped] = gpus.get(name or untyped, 0) + count
    cores, memory_mb = (int(row[name].rstrip("+")) if name in row else 0 for name in ("CPUS", "MEMORY"))
    # Slurm says 1 MB where it was told nothing.
    memory_gb = memory_mb / 1024 if memory_mb > 1 else None
    return Node(row["NODELIST"], tuple(gpus.items()), cores or None, memory_gb, features, frozenset())
