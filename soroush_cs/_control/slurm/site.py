"""Slurm's nodes as the scheduler's servers. A node with two GPU types is two servers, which share its cores."""

import collections
import functools
from collections.abc import Sequence

import numpy as np

from ... import Servers
from ..._config import hostlist
from ..._config.site import is_met
from ..._config.tres import from_tres
from ..._support.types import Flags, Floats
from ..backend import Where
from .reading.gres import gpus_in
from .reading.nodes import Node
from .reading.queue import Ask, Job


class Site:
    """Arrays have an entry for each server."""

    def __init__(self, nodes: Sequence[Node], counts_memory: bool, partitions_without_gpus: frozenset[str]) -> None:
        self.nodes, self.counts_memory = tuple(nodes), counts_memory
        self._partitions_without_gpus = partitions_without_gpus
        self.servers: list[Servers] = []
        self.node_of: list[Node] = []
        self.by_node: dict[str, dict[str, int]] = {}  # the servers' numbers, by GPU type
        for node in nodes:
            for gpu_type, count in node.gpus:
                memory, label = node.memory_gb if counts_memory else None, node.name if len(node.gpus) > 1 else None
                zone = node.partitions  # The scheduler's forecast keeps servers apart by their features.
                self.by_node.setdefault(node.name, {})[gpu_type] = len(self.servers)
                self.servers.append(Servers(gpu_type, 1, count, node.cores, memory, features=zone, node_label=label))
                self.node_of.append(node)
        self.gpu_types = list(dict.fromkeys(server.gpu_type for server in self.servers))
        self.gpu_type = np.array([self.gpu_types.index(server.gpu_type) for server in self.servers], np.int64)
        self.gpus = np.array([server.gpus for server in self.servers], np.int64)
        self.room = np.array([(s.cores or np.inf, s.memory or np.inf) for s in self.servers]).reshape(-1, 2)
        self.is_mixed = np.array([len(node.gpus) > 1 for node in self.node_of], bool)
        # The server under which all load on its node is counted.
        self._first_by_name = {name: min(servers.values()) for name, servers in self.by_node.items()}
        self.first_of_node = [self._first_by_name[node.name] for node in self.node_of]
        self.everywhere = np.ones(len(self.servers), bool).tobytes()
        self._matching = functools.lru_cache(4096)(self._matching_uncached)

    def allowed(self, ask: Ask, excluded_nodes: str, nodes: int) -> Flags:
        """The servers that a job's own request admits. Raises `ValueError` with the reason if we cannot tell."""
        try:
            flags = self._matching(ask.partitions, ask.features)
        except ValueError:
            raise ValueError("its --constraint has counts or brackets, which we do not follow") from None
        asked = {
            name for text in (ask.per_job, ask.per_node, ask.per_socket, ask.per_task) for name, _ in gpus_in(text)
        }
        if len(asked - {""}) > 1:
            raise ValueError("it asks for GPUs of two types")
        for name in asked - {""}:
            flags = flags & np.array([gpu_type == name for gpu_type in self.gpu_types])[self.gpu_type]
        if ask.required_nodes:
            if len(set(hostlist.expanded(ask.required_nodes))) < nodes:
                raise ValueError("its --nodelist names only some of its nodes")
            flags = flags & self.on(hostlist.expanded(ask.required_nodes))
        return flags & ~self.on(hostlist.expanded(excluded_nodes))

    def of_partitions(self, partitions: str) -> Flags:
        """The servers that are in any of these, which have commas between them."""
        return self._matching(partitions, "")

    def gets_only_gpu_nodes(self, ask: Ask) -> bool:
        """Whether each node that the job could be given has GPUs."""
        if ask.required_nodes:
            return all(name in self.by_node for name in hostlist.expanded(ask.required_nodes))
        return self._partitions_without_gpus.isdisjoint(ask.partitions.split(","))

    def on(self, names: Sequence[str] | frozenset[str]) -> Flags:
        """The servers of these nodes."""
        flags = np.zeros(len(self.servers), bool)
        flags[[server for name in names for server in self.by_node.get(name, {}).values()]] = True
        return flags

    def names(self, flags: Flags) -> list[str]:
        """The nodes of these servers."""
        return [self.node_of[server].name for server in np.flatnonzero(flags)]

    def seats(self, job: Job) -> dict[str, Where]:
        """By GPU type: a server for each GPU that the job holds."""
        seats: dict[str, list[int]] = collections.defaultdict(list)
        names, held = hostlist.expanded(job.nodes), [gpus_in(text) for text in job.gpus_by_node]
        if len(held) != len(names):  # Some versions leave out the nodes on which it has none.
            names = tuple(name for name in names if name in self.by_node)
        for name, gpus in zip(names, held, strict=False):
            servers = self.by_node.get(name, {})
            for gpu_type, count in gpus if servers else ():
                gpu_type = gpu_type if gpu_type in servers else next(iter(servers))
                seats[gpu_type] += [servers[gpu_type]] * count
        return {gpu_type: tuple(sorted(servers)) for gpu_type, servers in seats.items()}

    def add_load(self, job: Job, load: Floats) -> None:
        """Add the cores and memory that the job holds to servers × (cores, memory), as if evenly on its nodes."""
        names = hostlist.expanded(job.nodes)
        cores, memory = (amount / max(len(names), 1) for amount in self.amounts(job.allocated)[1:3])
        for server in (self._first_by_name[name] for name in names if name in self.by_node):
            load[server, 0] += cores
            load[server, 1] += memory

    def amounts(self, tres: str) -> tuple[int, float, float]:
        """The nodes, cores and GB of memory in a job's TRES."""
        nodes, cores, memory = _amounts(tres)
        return nodes, cores, memory if self.counts_memory else 0.0

    def _matching_uncached(self, partitions: str, constraint: str) -> Flags:
        asked = partitions.split(",")
        is_met_by = {features: is_met(constraint, features) for features in {node.features for node in self.nodes}}
        return np.array([is_met_by[n.features] and not n.partitions.isdisjoint(asked) for n in self.node_of], bool)


@functools.lru_cache(65_536)
def _amounts(tres: str) -> tuple[int, float, float]:
    found = from_tres(tres, ()) if tres else None
    if found is None:
        return 1, 0.0, 0.0
    nodes, cores, memory = (amount if amount > 0 else 0.0 for amount in (found.nodes, found.cores, found.memory_gb))
    return max(int(nodes), 1), cores, memory
