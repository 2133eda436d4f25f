"""The GPU work that has ended: for the scheduler's predictions, and for a trace."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from ..backend import PastRun
from ..mirror import Mirror
from .cache import Cache, Objects
from .needs import Interpreter
from .records import Ask, Pod
from .site import Site
from .workloads import Workload


class Ended(NamedTuple):
    """A workload that we ran, or one other pod."""

    key: str
    uid: str
    label: str
    ask: Ask
    pods: int
    created: float
    started: float
    gpu_type: str  # that it had longest
    ran_s: float  # that all of its runs would have taken there
    deadline: int | None = None
    is_preemptible: bool = False


class Past:
    """`on_end` is called once for each, also for those that had ended before we began and are still listed."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self.on_end: Callable[[Ended], None] = lambda ended: None
        self._told: set[str] = set()  # uids
        self._ours: set[str] = set()  # those of marked workloads, for as long as they or their pods are there
        self._scheduler: object = None

    def news(self, objects: Objects, site: Site, interpreter: Interpreter, mirror: Mirror, now: float) -> list[PastRun]:
        """Those of workloads that have completed or failed. A new scheduler is told of all that are still listed."""
        gone = [store.gone.popleft() for store in self._cache.stores for _ in range(len(store.gone))]
        workloads = [one for one in objects.workloads.values() if one.ended is not None]
        workloads += [one for one in gone if isinstance(one, Workload)]
        pods = [pod for pod in objects.pods.values() if pod.is_over] + [pod for pod in gone if isinstance(pod, Pod)]
        self._ours |= {one.uid for one in (*objects.workloads.values(), *workloads) if one.mark and one.mark.gpu_type}
        is_new_scheduler, self._scheduler, runs = mirror.scheduler is not self._scheduler, mirror.scheduler, []
        for one in (one for one in workloads if is_new_scheduler or one.uid not in self._told):
            speeds = dict(zip(site.gpu_types, interpreter.speeds_of(one), strict=True))
            if ended := _of_workload(one, speeds, now):
                if one.uid not in self._told:
                    self.on_end(ended)
                runs += [_past_run(ended, speeds)] * (one.ended is not None)
        for pod in (pod for pod in pods if pod.uid not in self._told and pod.owner not in self._ours):
            if pod.started and (held := site.held(pod.ask, [pod.node])):
                ran = next(iter(held)), max((pod.ended or now) - pod.started, 0)
                self.on_end(Ended(pod.key, pod.uid, "", pod.ask, 1, pod.created, pod.started, *ran))
        self._told = {one.uid for one in itertools.chain(workloads, pods)}
        self._ours &= {pod.owner for pod in objects.pods.values()} | {one.uid for one in objects.workloads.values()}
        return runs


def _of_workload(one: Workload, speeds: dict[str, float], now: float) -> Ended | None:
    mark = one.mark
    if not (mark and mark.gpu_type and one.ask.gpus):
        return None
    end = one.ended or now
    # One that ends at once is never seen to run.
    ran_s = mark.ran_by_type(end) or {mark.gpu_type: max(end - mark.since, 0) * mark.is_out}
    longest = max(ran_s, key=ran_s.__getitem__)
    in_all_s = sum(seconds * _ratio(speeds, name, longest) for name, seconds in ran_s.items())
    what = one.key, one.uid, one.label, one.ask, max(len(mark.seat), 1)
    return Ended(
        *what, one.created, mark.first_start or mark.since, longest, in_all_s, one.own_deadline, one.is_preemptible
    )


def _ratio(speeds: dict[str, float], name: str, other: str) -> float:
    return speeds[name] / speeds[other] if speeds.get(name) and speeds.get(other) else 1.0


def _past_run(ended: Ended, speeds: dict[str, float]) -> PastRun:
    """On its fastest GPU type."""
    ran_s = ended.ran_s * _ratio(speeds, ended.gpu_type, max(speeds, key=speeds.__getitem__, default=""))
    kind = f"{ended.key.partition('/')[0]}/{ended.label}"
    return PastRun(ran_s, kind, ended.deadline or None, ended.pods * ended.ask.gpu_count)
