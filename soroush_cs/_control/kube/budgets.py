"""Disruption budgets, which Kubernetes itself ignores when a Job is suspended."""

import collections
from collections.abc import Iterable, Sequence

from .cache import Objects
from .records import Budget, Pod
from .selectors import selects


class Budgets:
    """A budget's status lags, so its healthy pods are also counted here, without those of suspended workloads."""

    def __init__(self, objects: Objects) -> None:
        self._by_namespace = collections.defaultdict[str, list[Budget]](list)
        for budget in objects.budgets.values():
            self._by_namespace[budget.namespace].append(budget)
        stopping = {one.uid for one in objects.workloads.values() if one.is_suspended} if objects.budgets else set()
        pods = (pod for pod in (objects.pods.values() if objects.budgets else ()) if pod.owner not in stopping)
        healthy = self._healthy(pods)
        self._left = {key: min(one.allowed, healthy[key] - one.desired) for key, one in objects.budgets.items()}

    def in_the_way(self, pods: Sequence[Pod]) -> str | None:
        """Why these may not be stopped together."""
        for key, count in self._healthy(pods).items() if self._left else ():
            if count > self._left[key]:
                return f"the disruption budget {key.partition('/')[2]} does not allow its pods to be stopped"
        return None

    def spend(self, pods: Sequence[Pod]) -> None:
        """They are being stopped."""
        for key, count in self._healthy(pods).items():
            self._left[key] -= count

    def _healthy(self, pods: Iterable[Pod]) -> collections.Counter[str]:
        return collections.Counter(
            budget.key
            for pod in pods
            if pod.is_ready and not (pod.due_to_go or pod.is_over)
            for budget in self._by_namespace.get(pod.namespace, ())
            if selects(budget.selector, pod.labels)
        )
