"""The servers on which jobs run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._model.allocation import Allocation
from .._model.cluster import FIT_MARGIN, by_gpu_type, fitting
from .._model.servers import Servers, pool
from .._model.site.rules import Rules
from .._support.types import FlagMatrix, Floats, Ints, Matrix
from .content import GAVEL_ORDER, content
from .files.tree import read_tree


@dataclass(frozen=True)
class Cluster:
    """Pools of identical servers, none of them empty."""

    pools: tuple[Servers, ...]
    assumed: bool  # whether the shapes are ours and not the user's
    modern: Mapping[str, str] = field(default_factory=dict, repr=False)  # as in `Catalogue`, for assumed shapes
    rules: Rules = field(default_factory=Rules, repr=False)
    # What a log may leave out: by a node's name, the GPU type of a job that ran there; and that of any other job.
    node_types: Mapping[str, str] = field(default_factory=dict, repr=False)
    logged_on: str | None = field(default=None, repr=False)
    not_modelled: tuple[str, ...] = field(default=(), repr=False)  # the site's other rules, as sentences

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

    def fitting_types(
        self, workers: Floats, cores: Floats, memory: Floats, allowed: FlagMatrix | None = None
    ) -> FlagMatrix:
        """Jobs × GPU types: whether the empty servers can hold so many workers, with these cores and memory each.

        `allowed` is jobs × pools.
        """
        fits = fitting(self.pools, workers, cores, memory, allowed)
        return np.stack([fits[:, self.pool_types == place].any(axis=1) for place in range(len(self.gpus))], axis=1)

    def servers_holding(self, workers: Floats, cores: Floats, memory: Floats, allowed: FlagMatrix) -> Matrix:
        """Jobs × GPU types: how many servers could each hold so many workers, with these cores and memory each."""
        servers = np.zeros((len(workers), len(self.gpus)))
        for entry, gpu_type, may_use in zip(self.pools, self.pool_types, allowed.T, strict=True):
            holds = may_use & (workers <= entry.gpus)
            for need, room in ((cores, entry.cores), (memory, entry.memory)):
                holds &= workers * need <= (room or np.inf) * FIT_MARGIN
            servers[:, gpu_type] += holds * entry.count
        return servers

    def fractions_of(self, allocation: Allocation) -> Matrix:
        """Jobs × GPU types: the fractions of time in an allocation of this cluster."""
        return by_gpu_type(allocation, self.pool_types, len(self.gpus))

    def gpus_only(self) -> "Cluster":
        """The same servers with cores and memory that never bind."""
        servers = [replace(entry, cores=None, memory=None, node_label=None) for entry in self.pools]
        return replace(self, pools=tuple(pool(servers)))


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
