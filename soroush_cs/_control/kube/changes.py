"""Every change that we make to a workload or a pod.

One to a workload names the version that we saw. So it fails, and does nothing, if anybody else has changed it since.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from . import names
from .api import PODS, Api
from .cache import Cache
from .records import Pod
from .workloads import HELD, RUNNING, STARTING, WAITING, Mark, Workload

_MOST_AVOIDED = 32
_ENDLESS_S = 10**9  # Such a deadline stays as it is. Not far beyond, Kubernetes' own sums overflow.


class Changes:
    """Each method returns whether the change was made, and may raise `KubeError`. In a dry run they only log."""

    def __init__(self, api: Api, cache: Cache, is_dry: bool, log: Callable[[str], None]) -> None:
        self._api, self._cache, self._is_dry, self._log = api, cache, is_dry, log
        self.left = 0  # of the starts and stops in this round

    def resume(self, one: Workload, seat: Sequence[str], gpu_type: str, now: float) -> bool:
        """It must have no pods. It has no deadline until they run, so it cannot fail while it waits for us."""
        where = ", ".join(dict.fromkeys(seat))[:200]
        mark = replace(_mark_of(one), phase=STARTING, seat=tuple(seat), gpu_type=gpu_type, since=now)
        mark = replace(mark, most_pods=None, own_deadline=one.deadline, our_deadline=None)
        gates, cleared = None if names.GATE in one.gates else (*one.gates, names.GATE), self.cleared(one)
        self.left -= 1
        return bool(cleared and self._patch(cleared, mark, False, None, gates, f"resume on {gpu_type} ({where})"))

    def note_running(self, one: Workload, since: float, restart_cost_s: float) -> bool:
        """Its pods have started. Its deadline becomes what its earlier runs have left, unless its user has set one."""
        mark, deadline = _mark_of(one), one.deadline
        if deadline is None and mark.own_deadline is not None:
            deadline = max(math.ceil(one.time_left_s(since, restart_cost_s) + since - (one.resumed or since)), 1)
            deadline = deadline if mark.own_deadline < _ENDLESS_S else mark.own_deadline
            mark = replace(mark, our_deadline=deadline)
        mark = replace(mark, phase=RUNNING, since=since, first_start=mark.first_start or since, avoid=())
        return self._patch(one, mark, False, deadline, None, None)

    def note_fewer_pods(self, one: Workload) -> bool:
        """The rest of its seat goes to others, and stays theirs if its user asks for more pods again."""
        return self._patch(one, replace(_mark_of(one), most_pods=one.most_pods), False, one.deadline, None, None)

    def suspend(self, one: Workload, why: str, now: float, avoid: Sequence[str] = ()) -> bool:
        """It gets its own deadline back, which does not run while it is suspended."""
        mark = replace(_stopped(one, now), phase=WAITING)
        mark = replace(mark, avoid=tuple(dict.fromkeys([*avoid, *mark.avoid]))[:_MOST_AVOIDED])
        self.left -= 1
        return self._patch(one, mark, True, one.own_deadline, None, f"suspend, since {why}")

    def hold(self, one: Workload, now: float) -> bool:
        """Note that its user has suspended or resumed it."""
        return self._patch(one, replace(_stopped(one, now), phase=HELD), one.is_suspended, one.own_deadline, None, None)

    def release(self, one: Workload, resumes: bool, kept: Mark | None) -> bool:
        """Take out our deadline and gate, and of our mark all but what is `kept`.

        With the gate, it must have ended or be suspended and settled.
        """
        gates = tuple(gate for gate in one.gates if gate != names.GATE)
        has_gate = gates != one.gates and one.ended is None
        cleared = self.cleared(one) if one.is_suspended and one.ended is None and (has_gate or resumes) else one
        what = "take out what we put in" + ", and resume" * resumes
        change = one.is_suspended and not resumes, one.own_deadline, gates if has_gate else None
        return bool(cleared and self._patch(cleared, kept, *change, what))

    def give_deadline_back(self, one: Workload) -> bool:
        """For one that runs on without us."""
        mark = replace(_mark_of(one), own_deadline=one.own_deadline, our_deadline=one.own_deadline)
        return self._patch(one, mark, one.is_suspended, one.own_deadline, None, None)

    def cleared(self, one: Workload) -> Workload | None:
        """A suspended one without its last start, from which its deadline would count when it is resumed."""
        if one.resumed is None or self._is_dry:
            return one
        change = one.kind.clear_start() | {"metadata": {"resourceVersion": one.version}}
        answer = self._api.patch(one.kind.resource.Status, one.key, change)
        return self._cache.workloads[one.kind].note_write(answer) if answer else None

    def ungate(self, pod: Pod, labels: dict[str, str]) -> bool:
        """kube-scheduler may then bind it to a node with these labels."""
        spec: dict[str, Any] = {"schedulingGates": [{"name": names.GATE, "$patch": "delete"}]}
        change = {"metadata": {"uid": pod.uid}, "spec": spec | ({"nodeSelector": labels} if labels else {})}
        answer = None if self._is_dry else self._api.patch(PODS, pod.key, change, is_strategic=True)
        return bool(answer and self._cache.pods.note_write(answer))

    def _patch(
        self,
        one: Workload,
        mark: Mark | None,
        is_suspended: bool,
        deadline: int | None,
        gates: tuple[str, ...] | None,
        what: str | None,
    ) -> bool:
        if not self._is_dry:
            text = msgspec.json.encode(mark).decode() if mark else None
            meta = {"metadata": {"resourceVersion": one.version, "annotations": {names.MARK: text}}}
            answer = self._api.patch(one.kind.resource, one.key, one.kind.change(is_suspended, deadline, gates) | meta)
            if not answer:
                return False
            self._cache.workloads[one.kind].note_write(answer)
        if what:
            self._log(f"job {one.key}: {'would ' * self._is_dry}{what}")
        return True


def _mark_of(one: Workload) -> Mark:
    return one.mark or Mark(uid=one.uid)


def _stopped(one: Workload, now: float) -> Mark:
    mark = _mark_of(one)
    ran_s = {name: round(seconds, 1) for name, seconds in mark.ran_by_type(now).items()}
    restarts = mark.restarts + (mark.phase == RUNNING)
    return replace(mark, ran_s=ran_s, restarts=restarts, own_deadline=None, our_deadline=None)
