"""The servers on which jobs run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._model.allocation import Allocation
from .._model.cluster import FIT_MARGIN, Servers, by_gpu_type, fitting, pool
from .._support.types import FlagMatrix, Floats, Ints, Matrix
from .content import GAVEL_ORDER, content
from .files.tree import read_tree
from .speeds.catalogue import Catalogue, key_of, with_multiples
from .speeds.gpu_types import unknown, with_name

MOST_GPUS = 10_000_000
_MOST_LIKELY_GB = 30_000  # in one server


@dataclass(frozen=True)
class Cluster:
    """Pools of identical servers, none of them empty."""

    pools: tuple[Servers, ...]
    assumed: bool  # whether the shapes are ours and not the user's
    modern: Mapping[str, str] = field(default_factory=dict, repr=False)  # as in `Catalogue`, for assumed shapes

    @property
    def gpus(self) -> dict[str, int]:
        """The number of GPUs by type. This order of the types is used everywhere."""
        counts = dict.fromkeys((entry.gpu_type for entry in self.pools), 0)
        for entry in self.pools:
            counts[entry.gpu_type] += entry.count * entry.gpus
        return counts

    @functools.cached_property
    def pool_types(self) -> Ints:
        """Each pool's place among the GPU types."""
        types = list(self.gpus)
        return np.array([types.index(entry.gpu_type) for entry in self.pools])

    def each_server(self) -> tuple[Ints, Matrix]:
        """Each server's GPU type, and servers × (GPUs, cores, memory) with the margin by which jobs fit."""
        counts = [entry.count for entry in self.pools]
        sizes = np.array([(entry.gpus, entry.cores or np.inf, entry.memory or np.inf) for entry in self.pools])
        return np.repeat(self.pool_types, counts), np.repeat(sizes * [1, FIT_MARGIN, FIT_MARGIN], counts, axis=0)

    def with_more(self, servers: Servers) -> "Cluster":
        """These servers too."""
        return replace(self, pools=tuple(pool([*self.pools, servers])))

    def fitting_types(self, workers: Floats, cores: Floats, memory: Floats) -> FlagMatrix:
        """Jobs × GPU types: whether the empty servers can hold so many workers, with these cores and memory each."""
        fits = fitting(self.pools, workers, cores, memory)
        return np.stack([fits[:, self.pool_types == place].any(axis=1) for place in range(len(self.gpus))], axis=1)

    def servers_holding(self, workers: Floats, cores: Floats, memory: Floats) -> Matrix:
        """Jobs × GPU types: how many servers could each hold so many workers, with these cores and memory each."""
        servers = np.zeros((len(workers), len(self.gpus)))
        for entry, gpu_type in zip(self.pools, self.pool_types, strict=True):
            holds = workers <= entry.gpus
            for need, room in ((cores, entry.cores), (memory, entry.memory)):
                holds &= workers * need <= (room or np.inf) * FIT_MARGIN
            servers[:, gpu_type] += holds * entry.count
        return servers

    def fractions_of(self, allocation: Allocation) -> Matrix:
        """Jobs × GPU types: the fractions of time in an allocation of this cluster."""
        return by_gpu_type(allocation, self.pool_types, len(self.gpus))

    def gpus_only(self) -> "Cluster":
        """The same servers with cores and memory that never bind."""
        return replace(self, pools=tuple(pool([replace(entry, cores=None, memory=None) for entry in self.pools])))


def assumed_cluster(gpus: Mapping[str, int], modern: Mapping[str, str] | None = None) -> Cluster:
    """These GPUs in servers of the usual shapes. What is left of a type goes in one more such server."""
    document = read_tree(content("job_types") / "servers.yaml").document(["shapes", "other"])
    usual, modern, pools = document["shapes"].mapping(), modern or {}, []
    shapes = {
        name: usual[like] for name, like in (dict(zip(GAVEL_ORDER, GAVEL_ORDER, strict=True)) | dict(modern)).items()
    }
    for name, count in gpus.items():
        shape = shapes.get(name, document["other"]).fields(["gpus", "cores", "memory_gb"])
        size, rest = shape["gpus"].whole(), (shape["cores"].number(), shape["memory_gb"].number())
        if count >= size:
            pools.append(Servers(name, count // size, size, *rest))
        if count % size:
            pools.append(Servers(name, 1, count % size, *rest))
    return Cluster(tuple(pools), assumed=True, modern=modern)


def read_cluster(path: str, catalogue: Catalogue) -> tuple[Cluster, Catalogue]:
    """The user's servers, and the catalogue with any GPU types that the file adds."""
    document = read_tree(path).document(["servers"], ["gpu_types"])
    if "gpu_types" in document:
        catalogue = with_multiples(catalogue, document["gpu_types"])
    servers = []
    for node in document["servers"].items():
        fields = node.fields(["gpu_type", "gpus"], ["count", "cores", "memory_gb", "name"])
        name = key_of(fields["gpu_type"].text())
        named = with_name(catalogue, name)
        if named is None:
            raise fields["gpu_type"].error(unknown(name, catalogue))
        catalogue = named
        count = fields["count"].whole(positive=False) if "count" in fields else 1
        cores, memory = (fields[key].number(positive=True) if key in fields else None for key in ("cores", "memory_gb"))
        if memory and memory > _MOST_LIKELY_GB:
            note = f"{fields['memory_gb'].error(f'{memory:,.0f} was read as GB')}. If it is in MB, divide it by 1,024."
            catalogue = replace(catalogue, notes=(*catalogue.notes, note))
        servers.append(Servers(name, count, fields["gpus"].whole(), cores, memory))
    if not 0 < sum(entry.count * entry.gpus for entry in servers) <= MOST_GPUS:
        raise document["servers"].error(f"must have from 1 to {MOST_GPUS:,} GPUs in all")
    return Cluster(tuple(entry for entry in pool(servers) if entry.count), assumed=False), catalogue
