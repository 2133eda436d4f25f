"""`run --order`: lifts the first jobs of our queue to the front of Slurm's, and keeps them off slow GPU types.

No job is lowered. None is lifted past a job that wants the same nodes and that we do not order, such as one without
GPUs, nor past one whose QOS has a higher priority. Slurm goes by tiers first, whatever the priorities.
"""

import bisect
import collections
import math
import re
from collections.abc import Callable, Iterable

from ...backend import Phase
from ...handover import Handover
from ..reading.queue import Job
from ..reading.rules import whole
from ..snapshot import waits_for_resources
from ..state import FieldName, is_set_to, own_nice
from ..view import View
from .gpu_types import GpuTypes
from .priorities import in_order
from .updates import HIGHEST_PRIORITY, Target, Update, own_priority

_WHOLE_ARRAY = re.compile(r"\d+_\[[\d,-]+(%\d+)?\]", re.ASCII)
_WEIGHTS = ("Age", "Assoc", "FairShare", "JobSize", "Partition", "QOS")


class Order:
    """It remembers what it has set, and gives up a job for which that did not last."""

    def __init__(self, view: View, log: Callable[[str], None]) -> None:
        self._view, self._log = view, log
        self._sent: dict[str, dict[FieldName, str]] = {}
        self._fixed: set[str] = set()
        self._stalled: dict[str, float] = {}

    def note(self, update: Update) -> None:
        """Slurm has accepted it."""
        fields = {name: value for name, value in update.fields.items() if name in ("Nice", "ExcNodeList")}
        self._sent[update.job.id] = self._sent.get(update.job.id, {}) | fields

    def targets(self, handover: Handover) -> dict[str, Target]:
        """The first to start come first."""
        view, entries = self._view, self._view.snapshot.entries
        self._catch_up()
        most_natural = self._most_natural()
        waiting = (entry for entry in entries.values() if entry.needs and entry.phase is Phase.WAITING)
        ordered = {entry.job.id for entry in waiting if self._may_order(entry.job, most_natural)}
        head: dict[str, tuple[str, ...]] = {}
        for job_id, seat in handover.coming.items():
            needs = view.snapshot.jobs[job_id][0]
            least = needs.throughputs[view.site.gpu_type[seat[0]]]
            as_fast = (
                name for name, speed in zip(view.site.gpu_types, needs.throughputs, strict=True) if speed >= least
            )
            head.setdefault(job_id.partition("#")[0], tuple(as_fast))
        for job_id, gpu_types in view.mirror.queue().items():
            head.setdefault(job_id.partition("#")[0], gpu_types)
        priorities = _Ceilings(view, ordered).priorities([job_id for job_id in head if job_id in ordered])
        targets, types = {}, GpuTypes(view, self._stalled)
        for place, (job_id, gpu_types) in enumerate(head.items(), 1):
            if job_id in ordered:
                closed = types.closed(entries[job_id], gpu_types)
                targets[job_id] = Target(
                    priority=priorities.get(job_id), closed=closed, why=f"it is number {place} in our queue"
                )
        self._stalled = types.stalled
        return targets

    def _catch_up(self) -> None:
        queue = self._view.queue
        self._sent = {j: own for j, own in self._sent.items() if j in queue and queue[j].phase is Phase.WAITING}
        self._fixed &= queue.keys()
        for job_id, fields in list(self._sent.items()):
            job = queue[job_id]
            if lost := [name for name, value in fields.items() if not is_set_to(job, name, value)]:
                self._log(f"job {job_id} of {job.user}: no longer ordered, since our change of {lost[0]} did not last")
                self._fixed.add(job_id)
                del self._sent[job_id]

    def _most_natural(self) -> float:
        """No job has a higher priority unless an operator or the site's own plugin has given it one."""
        settings = self._view.config.settings
        if (
            not self._view.config.is_multifactor
            or "NO_NORMAL" in settings.get("PriorityFlags", "")
            or "PriorityWeightAge" not in settings
        ):
            return math.inf
        weights = [settings.get(f"PriorityWeight{name}") for name in _WEIGHTS]
        weights += re.findall(r"=(\d+)", settings.get("PriorityWeightTRES", ""))
        return sum(map(whole, weights)) + 1

    def _may_order(self, job: Job, most_natural: float) -> bool:
        view, record = self._view, self._view.state.jobs.get(job.id)
        if not job.may_be_ordered or job.id in self._fixed or view.partitions.isdisjoint(job.ask.partitions.split(",")):
            return False
        if job.id.endswith("]") and not _WHOLE_ARRAY.fullmatch(job.id):  # Slurm has cut the list of its tasks short.
            return False
        is_favoured = own_nice(job, record) < 0 or own_priority(job, record) > most_natural
        return not (is_favoured or view.hazards.in_changing(job))


class _Ceilings:
    """How far each job that we order may be lifted."""

    def __init__(self, view: View, ordered: set[str]) -> None:
        self._view = view
        # The priorities that jobs would have without us, by their partitions and QOS and by whether we order them.
        self._own = collections.defaultdict[tuple[str, str, bool], list[int]](list)
        for job in view.queue.values():
            entry = view.snapshot.entries.get(job.id)
            if (entry and entry.needs and not entry.held) or waits_for_resources(job, view.now):
                self._own[job.ask.partitions, job.qos, job.id in ordered].append(self._own_priority(job))
        for priorities in self._own.values():
            priorities.sort()

    def priorities(self, job_ids: Iterable[str]) -> dict[str, int]:
        """That put these jobs in this order, as far as the ceilings allow."""
        view, wanted = self._view, dict[str, int]()
        groups = collections.defaultdict[tuple[int, int, int], list[Job]](list)
        for job in map(view.queue.__getitem__, job_ids):
            if not own_nice(job, view.state.jobs.get(job.id)):  # Otherwise its user has put it back.
                groups[self._ceiling(job), *self._rank(job.ask.partitions, job.qos)].append(job)
        for (ceiling, *rank), jobs in groups.items():
            own = (each for kind, each in self._own.items() if kind[2] and self._rank(*kind[:2]) == tuple(rank))
            below = [(each, count) for each in own if (count := bisect.bisect_left(each, ceiling))]
            if sum(count for _, count in below) > 1:
                floor = max(each[count - 1] for each, count in below)
                priorities = in_order([job.priority for job in jobs], floor, ceiling) or ()
                wanted |= dict(zip((job.id for job in jobs), priorities, strict=False))
        return wanted

    def _own_priority(self, job: Job) -> int:
        return own_priority(job, self._view.state.jobs.get(job.id))

    def _rank(self, partitions: str, qos: str) -> tuple[int, int]:
        """As the scheduler has it."""
        of_qos = (self._view.snapshot.rules or {})["qos"].get(qos, {})
        return min(self._view.rules.tiers(partitions)), of_qos.get("priority", 0)

    def _ceiling(self, job: Job) -> int:
        """The lowest priority of the jobs before it that it must not pass."""
        rules, site, ceiling, own = self._view.rules, self._view.site, HIGHEST_PRIORITY, self._own_priority(job)
        for (partitions, qos, is_ordered), priorities in self._own.items():
            is_ahead = not is_ordered or rules.qos_priority(qos) > rules.qos_priority(job.qos)
            doubt = rules.priority_spread(partitions) + rules.priority_spread(job.ask.partitions)
            if is_ahead and priorities[-1] >= own - doubt and rules.tiers(partitions) & rules.tiers(job.ask.partitions):
                is_rival = (site.of_partitions(partitions) & site.of_partitions(job.ask.partitions)).any()
                nearest = priorities[bisect.bisect_left(priorities, own - doubt)]
                ceiling = min(ceiling, nearest - doubt) if is_rival else ceiling
        return ceiling
