"""Which of a job's fields should be other than they are now, and the commands that change them.

| Field       | Is set                                                                           |
| ----------- | -------------------------------------------------------------------------------- |
| ExcNodeList | To the job's own, and the nodes of the GPU types on which it is not to start     |
| Nice        | So that it is first in Slurm's queue when it is due, or has its place in ours     |
| StartTime   | To end Slurm's delay after a requeue, or to keep it from starting for a while    |
| TimeLimit   | To what its earlier runs have left                                               |
| StdOut      | To a new file, unless it appends                                                 |

None of these holds a job for good, so a job that we abandon still runs.
"""

import datetime
import enum
import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...._config import hostlist
from ...backend import Phase
from ..reading.queue import Job
from ..site import Site
from ..snapshot import SlurmEntry, is_delayed_by_us, time_left_s
from ..state import FieldName, Record, is_set_to, own_nice
from ..view import View

_STEP_OF_PRIORITY, _LEAST_NICE = 2000, -2147483645
HIGHEST_PRIORITY = 2**32 - 2


class Rank(enum.IntEnum):
    """A job's place in Slurm's queue."""

    OWN = 0
    AHEAD = 1  # its team lacks its share, so it should have the next GPUs that any job frees
    FIRST = 2  # GPUs are being freed for it


@dataclass(frozen=True)
class Target:
    """What we want of a job that waits."""

    gpu_type: int | None = None  # on which it is to start now
    rank: Rank = Rank.OWN
    not_before: float | None = None  # until when it should not start
    priority: int | None = None  # that puts it in our order, unless it has a `rank`
    closed: frozenset[int] = frozenset()  # the GPU types on which it is not to start, if it does not take turns
    why: str = ""


@dataclass
class Update:
    """One call of `scontrol update`."""

    job: Job
    fields: dict[FieldName, str] = field(default_factory=dict)
    output: str | None = None
    reasons: list[str] = field(default_factory=list)

    def set(self, name: FieldName, value: object, why: str) -> None:
        """Unless it is so already."""
        if not is_set_to(self.job, name, str(value)):
            self.fields[name] = str(value)
            if why not in self.reasons:
                self.reasons.append(why)

    def settings(self) -> list[str]:
        """As scontrol takes them."""
        pairs = {name: _utc(value) if name == "StartTime" else value for name, value in self.fields.items()}
        return [f"{name}={value}" for name, value in (pairs | ({"StdOut": self.output} if self.output else {})).items()]

    def commands(self) -> list[list[str]]:
        """The job's id is made of numbers alone, and each setting is one argument. It must lack an array's %2."""
        update = ["scontrol", "update", f"JobId={re.sub('%[0-9]+', '', self.job.id)}"]
        errors = [[*update, f"StdErr={self.output}"]] if self.output and self.job.names_errors else []
        return [
            *errors,
            [*update, *self.settings()],
        ]  # While the output is the old one, we know that there is more to do.


def own_priority(job: Job, record: Record | None) -> int:
    """That which the job would have without us."""
    return job.priority + job.nice - own_nice(job, record)


def soonest_start(now: float) -> int:
    """A job that starts on its old node in the second of its requeue is lost: the node takes it for the old run."""
    return math.ceil(now) + 1


def _utc(unix_time: str) -> str:
    return datetime.datetime.fromtimestamp(int(unix_time), datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")


def requeue_commands(job: Job, output: str | None) -> list[list[str]]:
    """Without `Incomplete`, Slurm would revive a job that has just ended or been cancelled."""
    return [["scontrol", "requeue", "Incomplete", job.id], *(Update(job, output=output).commands() if output else [])]


class Updater:
    """Works out each job's `Update`, for one poll."""

    def __init__(self, view: View, ranks: Mapping[str, Rank], targets: Iterable[Target]) -> None:
        """`ranks` has those that we have given jobs in this round. They go above the priorities of all `targets`."""
        self._view, self._ranks, records = view, ranks, view.state.jobs
        self._top = max((target.priority or 0 for target in targets), default=0)  # or that any job has without us
        for job in (job for job in view.queue.values() if job.phase is Phase.WAITING):
            record = records.get(job.id)
            if own_nice(job, record) >= 0:  # Only an operator can give less, and we overtake no such job.
                self._top = max(self._top, own_priority(job, record))

    def update_for(self, job: Job, entry: SlurmEntry | None, target: Target) -> Update:
        """A job that is no longer ours gets its own fields back."""
        record, update = self._view.state.jobs.get(job.id) or Record(job.uid), Update(job)
        if job.phase is Phase.WAITING:
            self._set_exclusions(update, record.own("ExcNodeList", job), entry, target)
            self._set_start(update, record, target)
        if job.phase in (Phase.WAITING, Phase.RUNNING):
            self._set_nice(update, record, target)
            self._set_limit(update, record)
        keep_output(update, record)
        return update

    def _set_exclusions(self, update: Update, own: str, entry: SlurmEntry | None, target: Target) -> None:
        site, needs, excluded, why = self._view.site, entry and entry.needs, own, target.why
        if entry and needs and entry.is_ours:
            excluded = _exclusions(site, own, needs.allowed, needs.throughputs, target.gpu_type)
            why = "its comment gives no speed on those nodes" if target.gpu_type is None else why
        elif needs and target.closed:
            excluded = _without_types(site, own, needs.allowed, target.closed)
            why = f"it would end later, or too late, on {', '.join(site.gpu_types[t] for t in sorted(target.closed))}"
        is_freed = excluded == own and target.gpu_type is None
        update.set("ExcNodeList", excluded, "it waits, and may start anywhere again" if is_freed else why)

    def _set_start(self, update: Update, record: Record, target: Target) -> None:
        job, now = update.job, self._view.now
        soonest = soonest_start(now)
        if target.not_before:
            if job.eligible < (now + target.not_before) / 2:
                update.set("StartTime", math.ceil(target.not_before), target.why)
        elif job.eligible > soonest and is_delayed_by_us(job, record, self._view.config):
            is_slurms = "StartTime" not in record.fields or str(job.eligible) not in record.fields["StartTime"].ours
            if target.rank or target.gpu_type is not None or not is_slurms:
                update.set("StartTime", soonest, target.why or "it need wait no longer")

    def _set_nice(self, update: Update, record: Record, target: Target) -> None:
        job, own = update.job, own_nice(update.job, record)
        if not may_set_nice(job, self._view.config.is_multifactor):
            return
        if job.phase is Phase.WAITING and target.priority is not None and not target.rank:
            update.set("Nice", max(min(job.nice + job.priority - target.priority, own), _LEAST_NICE), target.why)
        elif job.phase is Phase.RUNNING or not target.rank:
            update.set("Nice", own, "it has started" if job.phase is Phase.RUNNING else "it need not be lifted now")
        elif self._ranks.get(job.id) != target.rank:
            lack = self._top + _STEP_OF_PRIORITY * target.rank + self._lead(job, target) - job.priority
            if not -_STEP_OF_PRIORITY // 4 < lack < 0:
                update.set("Nice", max(min(job.nice - lack, own), _LEAST_NICE), target.why)

    def _lead(self, job: Job, target: Target) -> int:
        """Within a rank, the job that is hardest to place goes first, since the others could take what it needs.

        That is the one that may use the smallest part of the nodes, and among those the widest.
        """
        entry, site = self._view.snapshot.entries[job.id], self._view.site
        allowed = np.frombuffer(self._view.snapshot.jobs[job.id][0].allowed, bool)
        of_type = allowed if target.gpu_type is None else allowed[site.gpu_type == target.gpu_type]
        step = _STEP_OF_PRIORITY // 20  # Ten of them make half a rank.
        return step * math.ceil(9 * (1 - of_type.mean())) + min(entry.gpus, step - 1)

    def _set_limit(self, update: Update, record: Record) -> None:
        job = update.job
        if record.used_s and "TimeLimit" in record.fields:
            left_min = max(math.ceil(int(record.fields["TimeLimit"].own) - record.used_s / 60), 1)
            # To lower the limit of a job that runs must not end it on the spot.
            is_safe = job.phase is Phase.WAITING or time_left_s(job, record, self._view.now) > 0
            if (
                is_safe
                and not self._view.hazards.would_be_exempt(job, record)
                and left_min < (job.limit_min or math.inf)
            ):
                update.set("TimeLimit", left_min, "its earlier runs count toward its time limit")


def may_set_nice(job: Job, is_multifactor: bool) -> bool:
    """Without the multifactor plugin, a new nice value can give a held job a priority, and so release it."""
    return is_multifactor or not job.is_held


def keep_output(update: Update, record: Record) -> None:
    """Add the change of output file that goes with a requeue, if the requeue has happened and that has not."""
    job = update.job
    is_before_next_run = job.phase in (Phase.WAITING, Phase.STOPPING) and job.restarts == record.restarts
    if record.old_output and not record.stop and is_before_next_run:
        update.output = record.output
        update.reasons.append("its next run would empty its output")


@functools.lru_cache(4096)
def _exclusions(site: Site, own: str, allowed: bytes, speeds: tuple[float, ...], gpu_type: int | None) -> str:
    """Whole GPU types: if the planned nodes fail while we are away, any other of their type will do."""
    if gpu_type is None:
        barred = (np.array(speeds) == 0)[site.gpu_type] & (np.frombuffer(allowed, bool) | site.is_mixed)
    else:
        barred = ((site.gpu_type != gpu_type) & np.frombuffer(allowed, bool)) | site.is_mixed
    return hostlist.compressed([*hostlist.expanded(own), *site.names(barred)]) if barred.any() else own


@functools.lru_cache(4096)
def _without_types(site: Site, own: str, allowed: bytes, closed: frozenset[int]) -> str:
    """A node that also has GPUs of another type stays open."""
    barred = np.isin(site.gpu_type, list(closed))
    names = set(site.names(barred & np.frombuffer(allowed, bool))) - set(site.names(~barred))
    return hostlist.compressed([*hostlist.expanded(own), *sorted(names)]) if names else own
