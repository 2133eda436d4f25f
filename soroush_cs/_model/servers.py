"""Servers, and pools of identical ones."""

import collections
import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._support.checks import number, show
from .._support.errors import InputError

FIELDS = ("gpu_type", "count", "gpus", "cores", "memory")
SITE_FIELDS = ("gpu_memory", "features", "partitions", "node_label")


@dataclass(frozen=True, repr=False)
class Servers:
    """`count` identical servers, each with `gpus` GPUs of one type. Any amount that is left at None never binds.

    Attributes:
        gpu_memory: Of each GPU.
        features: Names that a job's constraint may ask for.
        partitions: The only ones whose jobs may run here. By default those of all may.
        node_label: Entries with the same label are the GPU types of the same nodes, and share their cores and memory.
    """

    gpu_type: str
    count: int
    gpus: int
    cores: float | None = None
    memory: float | None = None
    _: KW_ONLY
    gpu_memory: float | None = None
    features: Collection[str] = ()
    partitions: Collection[str] = ()
    node_label: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.gpu_type, str) or not self.gpu_type:
            raise InputError(f"servers: gpu_type must be a name, not {show(self.gpu_type)}")
        name = show(self.gpu_type)
        for field in ("count", "gpus", "cores", "memory", "gpu_memory"):
            what, value = f"{name} servers: {field}", getattr(self, field)
            if field in ("count", "gpus"):
                if number(value, what, positive=field == "gpus") % 1:
                    raise InputError(f"{what} must be a whole number, not {show(value)}")
            elif value is not None:
                number(value, what, positive=True)
        for field in ("features", "partitions"):
            names = getattr(self, field)
            if not isinstance(names, list | tuple | set | frozenset) or not all(
                isinstance(n, str) and n for n in names
            ):
                raise InputError(f"{name} servers: {field} must be a list of names, not {show(names)}")
            object.__setattr__(self, field, tuple(sorted(set(names))))
        if not isinstance(self.node_label, str | None):
            raise InputError(f"{name} servers: node_label must be text or None, not {show(self.node_label)}")

    def __repr__(self) -> str:
        return f"Servers({', '.join(f'{name}={value!r}' for name, value in as_dict(self).items())})"


def as_dict(entry: Servers) -> dict[str, Any]:
    """Plain data. It has the `SITE_FIELDS` only where they are set."""
    values = {name: getattr(entry, name) for name in (*FIELDS, *SITE_FIELDS) if name in FIELDS or getattr(entry, name)}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


def checked_servers(servers: Any) -> Sequence[Servers]:
    """Raises `InputError` unless it is a list of them, in which those with one `node_label` agree."""
    if not isinstance(servers, Sequence) or not all(isinstance(entry, Servers) for entry in servers):
        raise InputError(f"servers must be a list of Servers, not {show(servers)}")
    for places in sharing_nodes(servers):
        entries = [servers[place] for place in places]
        is_alike = len({(entry.count, entry.cores, entry.memory) for entry in entries}) == 1
        if not is_alike or len(gpu_types_of(entries)) < len(entries):
            raise InputError(
                f"the servers with the node_label {show(entries[0].node_label)} must each have another GPU type, and "
                "all the same count, cores and memory"
            )
    return servers


def sharing_nodes(servers: Sequence[Servers]) -> list[list[int]]:
    """For each `node_label` that several entries have: their places."""
    places = collections.defaultdict(list)
    for place, entry in enumerate(servers):
        if entry.node_label:
            places[entry.node_label].append(place)
    return [each for each in places.values() if len(each) > 1]


def gpu_types_of(servers: Sequence[Servers]) -> list[str]:
    """In the order in which the servers first name them."""
    return list(dict.fromkeys(entry.gpu_type for entry in servers))


def shape_of(entry: Servers) -> Servers:
    """One such server."""
    return dataclasses.replace(entry, count=1, gpus=int(entry.gpus))


def pool(servers: Sequence[Servers]) -> list[Servers]:
    """One entry for each shape of server."""
    counts: collections.Counter[Servers] = collections.Counter()
    for entry in servers:
        counts[shape_of(entry)] += int(entry.count)
    return [dataclasses.replace(shape, count=count) for shape, count in counts.items()]
