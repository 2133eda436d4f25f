"""What we need of a kind of workload, and the *mark* in which we keep each one's state, as an annotation on it."""

import math
from typing import Annotated, Any, Final, Literal, Protocol

import msgspec

from .records import Ask, Object, Record

VERSION = 1
_Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_Deadline = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None

WAITING, STARTING, RUNNING = "waiting", "starting", "running"
HELD: Final = "held"  # Its user has suspended it, or resumed it without us.


class Mark(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    """It is written in the same patch as the change that it records, so the two never disagree."""

    version: int = VERSION
    uid: str = ""  # of the workload. A copy of it that is submitted again has another
    phase: Literal["waiting", "starting", "running", "held"] = "waiting"
    seat: tuple[str, ...] = ()  # a node for each pod
    most_pods: Annotated[int, msgspec.Meta(ge=0, le=2**31)] | None = None  # if its user has since asked for fewer
    gpu_type: str = ""
    since: _Seconds = 0.0  # when its pods started, or else when it was resumed
    first_start: _Seconds | None = None
    ran_s: dict[str, _Seconds] = {}  # in earlier runs, by GPU type
    restarts: Annotated[int, msgspec.Meta(ge=0, le=10**9)] = 0
    # While it runs: the deadline that its user gave, and the one that we have put in its place.
    own_deadline: _Deadline = None
    our_deadline: _Deadline = None
    avoid: tuple[str, ...] = ()  # nodes on which its pods did not start

    @property
    def is_out(self) -> bool:
        """Whether we have resumed it."""
        return self.phase in (STARTING, RUNNING)

    @property
    def places(self) -> int:
        """For how many pods its seat is still kept."""
        return len(self.seat) if self.most_pods is None else self.most_pods

    def ran_by_type(self, now: float) -> dict[str, float]:
        """With the present run."""
        if self.phase != RUNNING:
            return self.ran_s
        return self.ran_s | {self.gpu_type: self.ran_s.get(self.gpu_type, 0) + max(now - self.since, 0)}


def read_mark(text: str | None, uid: str) -> Mark | None:
    """Raises `ValueError` with the reason."""
    try:
        if text is not None and msgspec.json.decode(text, type=dict).get("version") != VERSION:
            raise ValueError(f"is not of version {VERSION}, which this release reads")
        mark = None if text is None else msgspec.json.decode(text, type=Mark)
    except (msgspec.DecodeError, RecursionError):
        raise ValueError("is damaged") from None
    return mark if mark and mark.uid == uid else None


class Workload(Record, gc=False):
    """One that has opted in, or that we have marked. Its pods are all alike."""

    kind: "Kind"
    opts_in: bool
    why_not: str | None  # we could never schedule it
    is_anothers: bool  # and must not even resume it
    mark: Mark | None
    is_marked: bool  # if only with one that cannot be used
    label: str  # for those that run alike
    throughputs: str | None
    is_preemptible: bool
    ask: Ask
    pod_labels: dict[str, str]
    pods: int  # that should run now
    most_pods: int  # at once, as its user has set it
    grace_s: float
    gates: tuple[str, ...]  # in its template
    deadline: int | None  # in seconds from `resumed`
    is_suspended: bool
    is_settled: bool  # its own controller has stopped all of its pods
    may_end_if_stopped: bool
    created: float
    resumed: float | None  # as its own controller has noted it
    ended: float | None

    @property
    def own_deadline(self) -> int | None:
        """As its user last gave it."""
        mark = self.mark
        return mark.own_deadline if mark and mark.is_out and self.deadline == mark.our_deadline else self.deadline

    def time_left_s(self, now: float, restart_cost_s: float) -> float:
        """Of that, which counts over all of its runs. What it lost at our restarts is not held against it."""
        if self.own_deadline is None:
            return math.inf
        ran_s, lost_s = (sum(self.mark.ran_by_type(now).values()), self.mark.restarts) if self.mark else (0, 0)
        return self.own_deadline - max(ran_s - lost_s * restart_cost_s, 0)


class Kind(Protocol):
    """The adapter for one kind of workload, such as `jobs.Jobs`. A new one is listed in `cache.KINDS`."""

    resource: Any
    name: str
    api_version: str

    def read(self, one: Object) -> Workload | None:
        """None if it is nothing to us."""

    def change(self, is_suspended: bool, deadline: int | None, gates: tuple[str, ...] | None) -> dict[str, Any]:
        """As a merge patch. Gates, unless None, are changed only once it is suspended and its start is cleared."""

    def clear_start(self) -> dict[str, Any]:
        """A merge patch of its status, after which it counts as never having run."""
