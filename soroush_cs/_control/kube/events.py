"""Tells users, as Events on their workloads, why those wait or were stopped."""

import contextlib
import datetime
import queue
import re
import threading
from collections.abc import Callable

from ..mirror import Mirror
from . import names
from .api import EVENTS, Api, KubeError, Object
from .snapshot import KubeEntry
from .workloads import Workload

_MOST_QUEUED, _MOST_ASKED = 200, 200  # The second is in one poll.
_AGAIN_S, _REFRESH_S = 120.0, 3000.0  # Kubernetes keeps an Event for an hour.
_OTHER_JOB = re.compile(r"job '[^']*'")  # Its name is none of another namespace's business.


def why_it_waits(entry: KubeEntry, job_id: str, mirror: Mirror) -> str:
    """The end of a sentence, for one that holds no GPUs. The scheduler must have taken a step."""
    if entry.blocked_by or not entry.needs:
        return entry.blocked_by or "its pods have no nodes yet"
    if entry.pods:
        return "its pods of the last run have yet to end"
    if job_id in mirror.seats:
        return "its turn has come, and its GPUs are being freed"
    reason = _OTHER_JOB.sub("another job", mirror.scheduler.status(job_id).reason)
    return reason[0].lower() + reason[1:].rstrip(".")


class Events:
    """They are sent by a thread of their own, so that no poll waits for them. One that fails is not sent again."""

    def __init__(self, api: Api, log: Callable[[str], None]) -> None:
        self._api, self._log, self._queue = api, log, queue.Queue[Object]()
        self._said: dict[str, tuple[str, float, float]] = {}  # by uid: what, when, and when we last looked
        self._has_failed = False
        threading.Thread(target=self._send, daemon=True).start()

    def of_stop(self, one: Workload, why: str) -> None:
        """We have suspended it."""
        self._post(one, "Normal", "Stopped", f"Suspended, since {why}.")

    def of_start(self, one: Workload, gpu_type: str) -> None:
        """We have resumed it."""
        self._said.pop(one.uid, None)
        self._post(one, "Normal", "TurnCame", f"Resumed on {gpu_type}.")

    def of_waits(self, entries: dict[str, KubeEntry], mirror: Mirror, now: float) -> None:
        """For those that wait or are left alone, the longest untold first."""
        due = [(key, e, e.workload) for key, e in entries.items() if e.workload and (e.why_not or not e.held)]
        self._said = {one.uid: self._said[one.uid] for _, _, one in due if one.uid in self._said}
        due = [each for each in due if now >= self._said.get(each[2].uid, ("", 0, 0))[2] + _AGAIN_S]
        due.sort(key=lambda each: self._said.get(each[2].uid, ("", 0, 0))[2])
        for key, entry, one in due[: min(_MOST_ASKED, max(_MOST_QUEUED - self._queue.qsize(), 0))]:
            if not entry.why_not and (entry.pods or key in mirror.seats):  # That passes in a moment.
                continue
            text = f"Left alone: {entry.why_not}." if entry.why_not else f"Waits: {why_it_waits(entry, key, mirror)}."
            before, at, _ = self._said.get(one.uid, ("", 0, 0))
            if is_news := text != before or now >= at + _REFRESH_S:
                self._post(one, *(("Warning", "LeftAlone") if entry.why_not else ("Normal", "Waiting")), text)
            self._said[one.uid] = text, now if is_news else at, now

    def flush(self, seconds: float) -> None:
        """Wait at most so long for all to be sent."""
        waiter = threading.Thread(target=self._queue.join, daemon=True)
        waiter.start()
        waiter.join(seconds)

    def _post(self, one: Workload, severity: str, reason: str, text: str) -> None:
        (namespace, name), kind = one.key.split("/"), one.kind
        now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        about = {
            "apiVersion": kind.api_version,
            "kind": kind.name,
            "namespace": namespace,
            "name": name,
            "uid": one.uid,
        }
        event = {"metadata": {"generateName": f"{name}.{names.OURS}-", "namespace": namespace}, "involvedObject": about}
        if self._queue.qsize() < 10 * _MOST_QUEUED:
            said = {"type": severity, "reason": reason, "message": text[:1000], "source": {"component": names.OURS}}
            self._queue.put(event | said | {"firstTimestamp": now, "lastTimestamp": now, "count": 1})

    def _send(self) -> None:
        while True:
            event = self._queue.get()
            try:
                self._api.put(EVENTS, event)
            except KubeError as error:
                if not self._has_failed:
                    with contextlib.suppress(OSError):
                        self._log(f"an Event was not sent, and further such failures are not logged: {error}")
                self._has_failed = True
            self._queue.task_done()
