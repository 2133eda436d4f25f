"""The nodes as the scheduler's servers: one for each of a node's GPU resources."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
import numpy as np

from ... import Servers
from ..._support.types import Flags
from .names import HOSTNAME
from .records import Ask, Node, Pod
from .selectors import may_use

_MOST_REMEMBERED = 20_000


class Site:
    """For as long as the nodes have the same resources, labels and taints.

    Attributes:
        server_of: By a node's name and a resource.
        first_of: By a node's name: the server under which its cores and memory are counted.
    """

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = [node for node in nodes for _ in node.gpus]  # by server
        self.resources = [resource for node in nodes for resource, _, _ in node.gpus]
        self.servers = [
            Servers(
                name, 1, count, node.cores or None, node.memory or None, node_label=node.key if node.gpus[1:] else None
            )
            for node in nodes
            for _, name, count in node.gpus
        ]
        # A node that gains a resource has new servers, since the scheduler takes all of a node's together.
        self.names = [f"{node.key} {len(node.gpus)}" for node in self.nodes]
        self.server_of = {(node.key, self.resources[at]): at for at, node in enumerate(self.nodes)}
        self.first_of = {node.key: self.server_of[node.key, node.gpus[0][0]] for node in nodes}
        self.gpu_types = list(dict.fromkeys(server.gpu_type for server in self.servers))
        self.type_of = [self.gpu_types.index(server.gpu_type) for server in self.servers]
        self._by_host = {node.labels.get(HOSTNAME): node.key for node in nodes}
        self._allowed: dict[tuple[object, ...], Flags] = {}

    def down(self, nodes: Mapping[str, Node]) -> Flags:
        """By server, as these have it now: whether it takes no new pods."""
        return np.array([nodes[node.key].is_cordoned or not nodes[node.key].is_ready for node in self.nodes], bool)

    def node_of(self, pod: Pod) -> str | None:
        """That to which it is bound or pinned, unless our gate still holds it."""
        return pod.node or (self._by_host.get(pod.host) if pod.host and not pod.has_gate else None)

    def held(self, ask: Ask, nodes: Iterable[str | None]) -> dict[str, tuple[int, ...]]:
        """By GPU type: a server for each GPU of such pods on these nodes."""
        held: dict[str, list[int]] = {}
        for node in nodes:
            for resource, count in ask.gpus:
                if node and (server := self.server_of.get((node, resource))) is not None:
                    held.setdefault(self.servers[server].gpu_type, []).extend([server] * count)
        return {name: tuple(sorted(seat)) for name, seat in held.items()}

    def allowed(self, ask: Ask, tolerates_gpu_taint: bool) -> Flags:
        """By server, for its first GPU resource. The caller must not change them."""
        key = resource, _, _, _ = ask.gpus[0][0], ask.placing, ask.others, tolerates_gpu_taint
        if key not in self._allowed:
            if len(self._allowed) > _MOST_REMEMBERED:
                self._allowed.clear()
            placing, tolerated = msgspec.json.decode(ask.placing), resource if tolerates_gpu_taint else None
            self._allowed[key] = np.array(
                [
                    own == resource
                    and self._by_host.get(node.labels.get(HOSTNAME) or "") == node.key
                    and all(node.others.get(name, 0) >= amount for name, amount in ask.others)
                    and may_use(placing, node, tolerated)
                    for node, own in zip(self.nodes, self.resources, strict=True)
                ],
                bool,
            )
        return self._allowed[key]


def shapes_of(nodes: Iterable[Node]) -> list[tuple[object, ...]]:
    """All on which a `Site` depends."""
    return [(node.key, node.labels, node.taints, node.gpus, node.cores, node.memory, node.others) for node in nodes]
