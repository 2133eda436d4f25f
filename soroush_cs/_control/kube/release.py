"""Takes out what we have put in: for a workload that opts out, and for all in `kube restore`."""

import collections
import time
from collections.abc import Callable, Sequence

from . import names
from .api import KubeError
from .budgets import Budgets
from .cache import Cache
from .changes import Changes
from .records import Pod
from .snapshot import is_held
from .workloads import HELD, Mark, Workload

_PAUSE_S, _RETRY_S, _MARGIN_S = 0.2, 1.0, 20.0
_STILL_RUNS = (
    "it runs and cannot be stopped, so its template keeps our gate. A further pod of it would wait until restore is "
    "called again, or runs with --follow"
)


def let_go(changes: Changes, one: Workload, pods: Sequence[Pod], resumes: bool) -> bool:
    """Take the next step without stopping it. Return whether nothing is left to do."""
    has_gate = names.GATE in one.gates and one.ended is None
    resumes &= one.is_suspended and one.ended is None and not (one.is_anothers or is_held(one))
    # Otherwise it would look like one that waits for us, and be resumed the next time.
    is_kept = one.opts_in and one.ended is None and not one.is_anothers and is_held(one)
    kept = Mark(uid=one.uid, phase=HELD) if is_kept and (one.is_marked or has_gate) else None
    if not (has_gate or resumes or (one.mark != kept if kept else one.is_marked)):
        return True
    if one.is_suspended and (has_gate or resumes) and (pods or not one.is_settled):
        return False
    if one.is_suspended or not has_gate:
        return changes.release(one, resumes, kept)
    for pod in (pod for pod in pods if pod.has_gate and not pod.due_to_go):  # A template cannot change while it runs.
        changes.ungate(pod, {})
    if one.deadline != one.own_deadline:
        changes.give_deadline_back(one)
    return False


def restore(cache: Cache, changes: Changes, follows: bool) -> tuple[list[str], list[str]]:
    """The cache must be watching. Return a line for each workload that is left for now, and for each that was refused.

    One that may be stopped is restarted, since only then can its gate be taken out.
    """
    refused, until, done = dict[str, str](), time.time() + _MARGIN_S, set[str]()
    while True:
        cache.news.clear()
        objects, left, is_busy = cache.objects(), {}, False
        budgets, by_owner = Budgets(objects), collections.defaultdict(list)
        for pod in (pod for pod in objects.pods.values() if not pod.is_over):
            by_owner[pod.owner].append(pod)
        for one in (one for one in objects.workloads.values() if one.key not in refused and one.uid not in done):
            pods = by_owner[one.uid]
            try:
                if _may_restart(one, pods, budgets):
                    if changes.suspend(one, "only then can our gate be taken out", time.time()):
                        budgets.spend(pods)
                        until = max(until, time.time() + one.grace_s + _MARGIN_S)
                elif let_go(changes, one, pods, resumes=one.opts_in):
                    done.add(one.uid)
                    continue
                elif not one.is_suspended and names.GATE in one.gates and one.ended is None:
                    left[one.key] = _STILL_RUNS
                    is_busy |= one.deadline != one.own_deadline or any(pod.has_gate for pod in pods)
                    continue
                left[one.key], is_busy = "its pods have not been seen to end, so it stays suspended", True
                until = max([until, *(pod.due_to_go + _MARGIN_S for pod in pods if pod.due_to_go)])
            except KubeError as error:
                if not error.is_refusal:
                    raise
                refused[one.key] = str(error)
        if not (left if follows else is_busy and time.time() < until):
            return [f"{key}: {why}" for key, why in left.items()], [f"{key}: {why}" for key, why in refused.items()]
        time.sleep(_PAUSE_S)
        cache.news.wait(1)


def follow(
    cache: Cache, changes: Changes, check_lease: Callable[[], None], log: Callable[[str], None]
) -> tuple[list[str], list[str]]:
    """As `restore`, until nothing is left. It outlasts an API server that is away."""
    said = ""
    while True:
        try:
            check_lease()
            return restore(cache, changes, follows=True)
        except KubeError as error:
            if error.is_refusal:
                raise
            if str(error) != said:
                log(f"{(said := str(error))}; trying again")
            time.sleep(_RETRY_S)


def _may_restart(one: Workload, pods: Sequence[Pod], budgets: Budgets) -> bool:
    if one.is_suspended or one.ended is not None or names.GATE not in one.gates or not one.opts_in or one.is_anothers:
        return False
    has_nothing_to_lose = bool(pods) and all(pod.has_gate for pod in pods)
    return not one.may_end_if_stopped and (has_nothing_to_lose or (one.is_preemptible and not budgets.in_the_way(pods)))
