"""What the nodes really have free, with pods that are still going and those that we are about to pin."""

import collections
from collections.abc import Sequence

from .records import Ask
from .view import View

_ROUNDING = 1e-6


class Room:
    """As of the view, less what is taken from then on."""

    def __init__(self, view: View) -> None:
        self._free = collections.defaultdict[tuple[str, str], float](float)
        for node in view.objects.nodes.values():
            self._free[node.key, "cpu"], self._free[node.key, "memory"] = node.cores, node.memory
            self._free.update({(node.key, resource): count for resource, _, count in node.gpus})
        ours = {one.uid for one in view.objects.workloads.values()}
        for pod in (pod for pod in view.objects.pods.values() if not pod.is_over):
            if name := view.site.node_of(pod) if pod.owner in ours else pod.node:
                self.take(pod.ask, [name])
        for entry in view.snapshot.entries.values():
            if entry.vacancies and entry.workload:
                self.take(entry.workload.ask, entry.vacancies)

    def fits(self, ask: Ask, nodes: Sequence[str]) -> bool:
        """With one such pod for each of these."""
        counts = collections.Counter(nodes).items()
        return all(n * need <= self._free[node, name] + _ROUNDING for node, n in counts for name, need in _amounts(ask))

    def is_overbooked(self, ask: Ask, node: str) -> bool:
        """In anything that such a pod needs."""
        return any(self._free[node, name] < -_ROUNDING for name, _ in _amounts(ask))

    def take(self, ask: Ask, nodes: Sequence[str]) -> None:
        """Likewise."""
        for node in nodes:
            for name, need in _amounts(ask):
                self._free[node, name] -= need


def _amounts(ask: Ask) -> list[tuple[str, float]]:
    return [pair for pair in (("cpu", ask.cores), ("memory", ask.memory), *ask.gpus) if pair[1]]
