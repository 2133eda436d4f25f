"""What a workload or a pod means to the scheduler."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import msgspec
import numpy as np

from ..._config.speeds.catalogue import Catalogue
from ..._config.speeds.typical import typical_by_type
from ..._support.types import Flags
from ..backend import Needs, Where
from ..mirror import Mirror
from ..speeds import by_cluster_type, scaled
from . import names, selectors
from .cache import Objects
from .records import Ask
from .site import Site
from .workloads import Workload

_MOST_REMEMBERED = 100_000
_SOURCE = f"its annotation {names.THROUGHPUTS}"
_Speeds = Annotated[dict[str, Annotated[float, msgspec.Meta(ge=0, le=1e30)]], msgspec.Meta(max_length=200)]


class Interpreter:
    """It remembers its answers, since a cluster has few different requests.

    Attributes:
        typical: Speeds by GPU type, for jobs that give none.
        adds_gpu_toleration: The API server gives each GPU pod a toleration for the taint that is named after its
            resource. Many clusters do, so that is taken for granted until a pod shows otherwise.
    """

    def __init__(self, site: Site, mirror: Mirror, catalogue: Catalogue, adds_gpu_toleration: bool) -> None:
        self._site, self._mirror, self.adds_gpu_toleration = site, mirror, adds_gpu_toleration
        self.typical = tuple(typical_by_type(catalogue, site.gpu_types).values())
        self._known: dict[tuple[object, ...], Needs | str] = {}

    def of_workload(self, one: Workload, objects: Objects) -> Needs | str:
        """Or else the reason why we cannot schedule it."""
        avoid = one.mark.avoid if one.mark else ()
        key = one.ask, one.pods, one.throughputs, one.is_preemptible, avoid, self.adds_gpu_toleration
        if (needs := self._known.get(key)) is None:
            needs = self._remember(key, self._of_workload(one, avoid))
        if isinstance(needs, str) or b'Affinity"' not in one.ask.placing:
            return needs
        return self._beside_pods(needs, one, objects)

    def of_pod(self, ask: Ask) -> Needs | None:
        """For one that is not ours. None if the cluster could not hold it, as far as we see."""
        if (needs := self._known.get((ask,))) is None:
            needs = self._plain(ask, 1, self._site.allowed(ask, False))
            needs = self._remember((ask,), needs if len(ask.gpus) == 1 and self._mirror.can_hold(needs) else "")
        return None if isinstance(needs, str) else needs

    def on_seat(self, needs: Needs | None, seat: Where, is_fixed: bool) -> Needs:
        """For GPUs that are held, even if the request does not account for them, or no longer allows their nodes."""
        gpu_type = self._site.type_of[seat[0]]
        if needs and needs.workers == len(seat) and needs.throughputs[gpu_type]:
            if not all(needs.allowed[server] for server in seat):
                allowed = np.frombuffer(needs.allowed, bool).copy()
                allowed[list(seat)] = True
                needs = needs._replace(allowed=allowed.tobytes())
            if self._mirror.fitting(needs)[gpu_type]:
                return needs._replace(preemptible=False) if is_fixed and needs.preemptible else needs
        return Needs(self.typical, len(seat), 0, 0.0, 0.0, bytes([1]) * len(self._site.servers), False)

    def speeds_of(self, one: Workload) -> tuple[float, ...]:
        """By GPU type. They are the typical ones unless it gives valid ones."""
        try:
            return self._speeds(one.throughputs or "")
        except ValueError:
            return self.typical

    def _remember(self, key: tuple[object, ...], needs: Needs | str) -> Needs | str:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        self._known[key] = needs
        return needs

    def _plain(self, ask: Ask, pods: int, allowed: Flags) -> Needs:
        each = ask.gpu_count
        return Needs(self.typical, each * pods, 0, ask.cores / each, ask.memory / each, allowed.tobytes(), False, each)

    def _of_workload(self, one: Workload, avoid: Sequence[str]) -> Needs | str:
        if len(one.ask.gpus) != 1:
            return (
                "its pods ask for several kinds of GPU"
                if one.ask.gpus
                else "it asks for no nvidia.com/gpu or MIG slice"
            )
        if not 0 < one.pods * one.ask.gpu_count <= sum(server.gpus for server in self._site.servers):
            return "it asks for more GPUs than the cluster has" if one.pods else "it has no pods to run"
        needs = self._plain(one.ask, one.pods, self._site.allowed(one.ask, self.adds_gpu_toleration))
        if not self._mirror.can_hold(needs):
            return "no GPU type has nodes that could hold its pods, within its selectors, affinities and tolerations"
        try:
            speeds = self.typical if one.throughputs is None else self._speeds(one.throughputs)
        except ValueError as error:
            return str(error)
        needs = needs._replace(throughputs=speeds, preemptible=one.is_preemptible, learns=one.throughputs is None)
        if not self._mirror.can_hold(needs):
            return f"{_SOURCE} gives no speed on a GPU type that could hold it"
        narrowed = _within(needs, [node.key not in avoid for node in self._site.nodes]) if avoid else needs
        return narrowed if self._mirror.can_hold(narrowed) else needs

    def _speeds(self, text: str) -> tuple[float, ...]:
        try:
            given: Mapping[str, float] = msgspec.json.decode(text, type=_Speeds)
        except (msgspec.DecodeError, RecursionError):
            raise ValueError(f'{_SOURCE} must be JSON such as {{"a100": 4, "t4": 1}}') from None
        return scaled(by_cluster_type(given, self._site.gpu_types, _SOURCE), self._site.gpu_types, _SOURCE)

    def _beside_pods(self, needs: Needs, one: Workload, objects: Objects) -> Needs | str:
        """Its affinities to other pods, as those are now."""
        for is_anti, term in selectors.terms_on_pods(msgspec.json.decode(one.ask.placing)):
            is_on_itself = selectors.matches(term, one.namespace, one.namespace, one.pod_labels)
            if is_on_itself and one.pods > 1:
                if not selectors.is_one_on_each_node(is_anti, term):
                    return (
                        "its pods have a required affinity to each other, and we can only keep them to one on each node"
                    )
                needs = needs._replace(workers_per_server=needs.workers_per_pod)
            others = (pod for pod in objects.pods.values() if pod.owner != one.uid and not pod.is_over)
            taken = selectors.domains_with_pods(term, one.namespace, others, objects.nodes)
            if taken or not (is_on_itself or is_anti):  # The first pod of a group may go anywhere.
                domains = (node.labels.get(term["topologyKey"]) for node in self._site.nodes)
                narrowed = _within(needs, [(domain in taken) != is_anti for domain in domains])
                needs = needs if one.mark and one.mark.is_out and not self._mirror.can_hold(narrowed) else narrowed
        return needs if self._mirror.can_hold(needs) else "no nodes suit its affinities to other pods now"


def _within(needs: Needs, flags: Sequence[bool]) -> Needs:
    return needs._replace(allowed=(np.frombuffer(needs.allowed, bool) & flags).tobytes())
