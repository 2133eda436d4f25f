"""Sees to the workloads that have been resumed: pins their pods, and gives up on those that do not start."""

from collections.abc import Callable, Sequence

from ..backend import GiveUp, Phase
from . import names
from .changes import Changes
from .records import Pod
from .room import Room
from .snapshot import KubeEntry
from .view import TO_BIND_S, View
from .workloads import STARTING, Workload


class Runs:
    """Time limits count from when this controller first saw the wait, since it may have been down before."""

    def __init__(self, view: View, changes: Changes, to_start_s: float, tell: Callable[[Workload, str], None]) -> None:
        self._view, self._changes, self._to_start_s, self._tell = view, changes, to_start_s, tell
        self._waits: dict[tuple[object, ...], float] = {}
        self._earlier_waits = self._waits

    def begin_poll(self) -> None:
        """Forget the waits that the last one no longer saw."""
        self._earlier_waits, self._waits = self._waits, {}

    @property
    def next_timeout(self) -> float:
        """When the first wait will be too long."""
        return min((at for at in self._waits.values() if at > self._view.now), default=float("inf"))

    def see_to(self, entry: KubeEntry, one: Workload, room: Callable[[], Room], give_up: GiveUp) -> None:
        """For one that we have resumed, and that is not suspended."""
        assert one.mark
        view, is_starting = self._view, one.mark.phase == STARTING
        pods = [pod for pod in entry.pods if not pod.due_to_go]
        gated, pending = [pod for pod in pods if pod.has_gate], [pod for pod in pods if not pod.started]
        if one.most_pods < one.mark.places:
            self._changes.note_fewer_pods(one)
            return
        if is_starting and self._has_started(one, pods):
            since = max([pod.started for pod in pods if pod.started], default=view.now)
            self._changes.note_running(one, min(max(since, one.resumed or 0), view.now), view.restart_cost_s)
            return
        may_stop = entry.may_stop or self._has_nothing_to_lose(entry, one, pods)
        lacks_pods = pending or is_starting or (one.pods and not entry.pods)
        # Between two of its pods, another's may have taken the place.
        places = [node for node in entry.vacancies if gated and not room().is_overbooked(one.ask, node)]
        if may_stop and (dead := [pod.node for pod in pods if pod.node and not self._is_ready(pod.node)]):
            self._suspend(entry, one, f"its node {dead[0]} is not ready", ())
        elif may_stop and len(gated) > len(places) and len(pods) == len(entry.pods) and len(pods) <= one.pods:
            self._suspend(entry, one, "its nodes no longer have a place for all of its pods", ())
        elif may_stop and (refused := [pair for pair in zip(gated, places, strict=False) if not self._may_use(*pair)]):
            why = f"its pods may not use {refused[0][1]}"
            if not is_starting or (self._may_use(*refused[0], True) and view.note_no_gpu_toleration()):
                self._suspend(entry, one, why, ())
            else:
                self._give_up(entry, one, why, [node for _, node in refused], give_up)
        elif gated and not may_stop:
            self._let_run(entry, one, gated, places)
        elif gated and len(gated) <= len(places) and (not is_starting or len(pods) >= one.pods):
            for pod, node in zip(gated, places, strict=False):
                self._pin(pod, node)
        elif may_stop and lacks_pods and (late := self._why_too_late(one, pods, pending)):
            self._give_up(entry, one, late, list(filter(None, map(view.site.node_of, pending))), give_up)

    def _has_nothing_to_lose(self, entry: KubeEntry, one: Workload, pods: Sequence[Pod]) -> bool:
        """By being stopped, preemptible or not: before all of its pods have run, or between one pod and the next."""
        if one.mark and one.mark.phase == STARTING:
            is_unplaced = not any(pod.node for pod in pods)
            return is_unplaced or not (one.may_end_if_stopped or self._view.budgets.in_the_way(pods))
        return not (one.may_end_if_stopped or any(pod.started for pod in entry.pods))

    def _give_up(self, entry: KubeEntry, one: Workload, why: str, nodes: Sequence[str], give_up: GiveUp) -> None:
        """The first time, the fault may be that of these nodes, so it may try others at once."""
        if self._suspend(entry, one, why, nodes) and (not nodes or (one.mark and one.mark.avoid)):
            give_up(one.key, Phase.WAITING, why)

    def _has_started(self, one: Workload, pods: Sequence[Pod]) -> bool:
        """A pod that has come and gone counts too, or a Job of many short pods would never be seen to start."""
        if len(pods) >= one.pods and all(pod.started for pod in pods):
            return True
        return one.resumed is not None and self._view.snapshot.last_over.get(one.uid, 0) >= one.resumed

    def _is_ready(self, name: str) -> bool:
        return name in self._view.objects.nodes and self._view.objects.nodes[name].is_ready

    def _may_use(self, pod: Pod, node: str, tolerates_gpu_taint: bool = False) -> bool:
        """An admission controller may have given it more or less than its template says, or the node has changed."""
        site = self._view.site
        server = site.server_of.get((node, pod.ask.gpus[0][0])) if pod.ask.gpus else None
        return server is not None and bool(site.allowed(pod.ask, tolerates_gpu_taint)[server])

    def _pin(self, pod: Pod, node: str) -> None:
        self._changes.ungate(pod, {names.HOSTNAME: self._view.objects.nodes[node].labels.get(names.HOSTNAME, node)})

    def _let_run(self, entry: KubeEntry, one: Workload, gated: Sequence[Pod], places: Sequence[str]) -> None:
        """It cannot start again as a whole. So a pod whose place is gone may have any GPU of that type.

        It never gets more pods at once than it was started with, which could break its team's limit.
        """
        assert one.mark
        seat = (self._view.objects.nodes.get(node) for node in one.mark.seat)
        products = [node.labels[names.PRODUCT] for node in seat if node and names.PRODUCT in node.labels]
        due = gated[: max(one.mark.places - sum(not pod.has_gate for pod in entry.pods), 0)]
        usable = [node for node in places if self._may_use(gated[0], node)]
        for pod, node in zip(due, usable, strict=False):
            self._pin(pod, node)
        for pod in due[len(usable) :]:
            self._changes.ungate(pod, {names.PRODUCT: products[0]} if products else {})

    def _why_too_late(self, one: Workload, pods: Sequence[Pod], pending: Sequence[Pod]) -> str | None:
        are_bound = bool(pending) and len(pods) >= one.pods and all(pod.node for pod in pending)
        patience_s = self._to_start_s if are_bound else TO_BIND_S
        key = one.uid, one.mark and one.mark.since, are_bound
        self._waits[key] = self._earlier_waits.get(key, self._view.now + patience_s)
        if self._view.now < self._waits[key]:
            return None
        what = "started" if are_bound else "bound to their nodes" if len(pods) >= one.pods else "made"
        return f"its pods were not all {what} within {patience_s:g} s"

    def _suspend(self, entry: KubeEntry, one: Workload, why: str, avoid: Sequence[str]) -> bool:
        if is_done := self._changes.suspend(one, why, self._view.now, avoid):
            self._view.budgets.spend(entry.pods)
            self._tell(one, why)
        return is_done
