"""Jobs that did not do as planned, for a cause that we cannot see. To try again at once would cost others restarts."""

import collections
from collections.abc import Container, Mapping
from typing import NamedTuple

from .backend import Entry, Phase

_MOST_DOUBLINGS = 4


class _Pause(NamedTuple):
    until: float
    doublings: int
    why: str


class Backoff:
    """Each is left alone while it is in the same phase, and twice as long each time.

    Attributes:
        misses: How often, since it last ran, a job was stopped for this one in vain.
    """

    def __init__(self) -> None:
        self._pauses: dict[tuple[str, Phase], _Pause] = {}
        self.misses = collections.Counter[str]()
        self._served: dict[str, tuple[int, float]] = {}

    def watch(self, job_id: str, restarts: int, until: float) -> None:
        """A job was stopped for this one, which should have no more than so many restarts until then."""
        self._served[job_id] = restarts, until

    def unwatch(self, job_id: str) -> None:
        """We stop it ourselves."""
        self._served.pop(job_id, None)

    def undone(self, entries: Mapping[str, Entry], now: float) -> list[str]:
        """Those that the cluster manager has stopped again. Each is named once."""
        served = {job_id: own for job_id, own in self._served.items() if job_id in entries}
        undone = [job_id for job_id, (restarts, _) in served.items() if entries[job_id].restarts > restarts]
        self._served = {job_id: own for job_id, own in served.items() if now < own[1] and job_id not in undone}
        return undone

    def begin(self, job_id: str, phase: Phase, why: str, now: float, least_s: float) -> None:
        """Leave the job alone for `least_s`, or twice as long as last time."""
        last = self._pauses.get((job_id, phase))
        doublings = min(last.doublings + 1, _MOST_DOUBLINGS) if last else 0
        self._pauses[job_id, phase] = _Pause(now + least_s * 2**doublings, doublings, f"{why}; we will try again later")

    def reasons(self, now: float) -> dict[tuple[str, Phase], str]:
        """For those that are left alone now."""
        return {key: pause.why for key, pause in self._pauses.items() if now < pause.until}

    def keep_only(self, present: Container[str]) -> None:
        """Forget all other jobs."""
        self._pauses = {key: pause for key, pause in self._pauses.items() if key[0] in present}
        self.misses = collections.Counter({job_id: count for job_id, count in self.misses.items() if job_id in present})
