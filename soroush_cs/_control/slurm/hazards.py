"""Jobs for which a change of ours would do more in Slurm than we mean it to. Each reason is the end of a sentence."""

import collections
import math
from collections.abc import Iterable, Iterator, Mapping

from ..._config import hostlist
from ..backend import Phase
from .limits import Limits
from .reading.config import Config
from .reading.nodes import Nodes
from .reading.queue import Job, Queue
from .reading.rules import Row, is_set, seconds_in
from .rules import Rules
from .state import Record, own_limit_min

OVER_MAX_TIME = (
    "its time limit is over the MaxTime of one of its partitions or a MaxWall, from which our changes would exempt it"
)
# Slurm checks GrpWall for no job whose time limit an operator has set. Under the others it might not start again.
BUDGETS = ("GrpWall", "GrpTRESMins")


def against_any_stop(settings: Mapping[str, str]) -> str | None:
    """The setting for which no job at all is stopped, with what it means."""
    if settings.get("KillWait", "").partition(" ")[0] == "0":
        return "KillWait=0 leaves a job no time to save its work"
    if "linear" in settings.get("SelectType", ""):
        return f"SelectType={settings['SelectType']} gives each job whole nodes"
    parameters = settings.get("MCSParameters", "").partition(":")[0].lower().split(",")
    is_apart = settings.get("MCSPlugin", "(null)") not in ("(null)", "mcs/none") and "select" in parameters
    return f"MCSParameters={settings['MCSParameters']} keeps some jobs off each other's nodes" if is_apart else None


def exclusive_setting(partition: Row) -> str | None:
    """That by which its jobs hold more than they ask for, if there is one."""
    values = {"OverSubscribe": "EXCLUSIVE", "ExclusiveUser": "YES", "ExclusiveTopo": "YES"}
    found = [name for name, value in values.items() if partition.get(name) == value]
    found += ["Exclusive"] * (partition.get("Exclusive", "NO") not in ("NO", "NONE"))
    return f"{found[0]}={partition[found[0]]}" if found else None


class Hazards:
    """At one poll."""

    def __init__(self, queue: Queue, nodes: Nodes, config: Config, rules: Rules, limits: Limits) -> None:
        self._nodes, self._config, self._rules, self._limits = nodes, config, rules, limits
        self._against_stops = against_any_stop(config.settings)
        if None in (rules.tables.qos, rules.tables.associations):
            self._against_stops = "sacctmgr does not show which limits there are"
        self._of_kind: dict[tuple[str, str, str, str], tuple[str | None, float]] = {}
        self._victims: dict[tuple[str, str], bool] = {}
        # By the partition and QOS of the jobs that run: the partitions on whose GPU nodes they are.
        self._running = collections.defaultdict[tuple[str, str], set[str]](set)
        partitions = {node.name: node.partitions for node in nodes.with_gpus}
        for job in (job for job in queue.values() if job.phase is Phase.RUNNING) if rules.preempts else ():
            for name in hostlist.expanded(job.nodes):
                self._running[job.ask.partitions, job.qos] |= partitions.get(name, frozenset())

    def in_changing(self, job: Job) -> str | None:
        """Why no field of the job may be changed."""
        if job.excluded_nodes and not _are_known(job.excluded_nodes, self._nodes):
            # From 23.02 a requeue would work, and the change of its output file would not.
            return "it excludes a node that Slurm no longer lists, so Slurm may refuse to change it"
        if not self._rules.preempts:
            return None
        if setting := self._rules.preempts_by_priority(job.ask.partitions, job.qos):
            return f"{setting}, so its priority decides which job Slurm preempts"
        return "Slurm could preempt other jobs for it" if self._could_preempt(job) else None

    def in_taking_turns(self, job: Job, record: Record | None) -> str | None:
        """Why a job that may be changed is not to be stopped, nor any other for it."""
        if self._against_stops:
            return self._against_stops
        if job.has_licences and self._config.loses_licences:
            return "this version of Slurm could lose its licences at a requeue"
        why, most_s = self._for_kind_of(job)
        return why or (OVER_MAX_TIME if most_s < math.inf and _own_limit_s(job, record) > most_s else None)

    def in_stopping_now(self, job: Job, left_s: float, now: float) -> str | None:
        """For a job that runs, and has so much of its time limit left."""
        if job.ran_s(now) < self._rules.exempt_s(job):
            return "it has run for less than PreemptExemptTime"
        reservation = self._rules.reservation_ahead(hostlist.expanded(job.nodes), left_s, now)
        return f"it might not run again before the reservation {reservation.name}" if reservation else None

    def would_be_exempt(self, job: Job, record: Record) -> bool:
        """From a MaxTime or MaxWall, if we set its time limit. One that runs could have any other partition too."""
        names = job.ask.partitions.split(",") if job.phase is Phase.WAITING else self._nodes.partitions_with_gpus
        return _own_limit_s(job, record) > self._longest_s(job, names)

    def _for_kind_of(self, job: Job) -> tuple[str | None, float]:
        if (found := self._of_kind.get(key := (job.ask.partitions, job.qos, job.team, job.user))) is None:
            names = job.ask.partitions.split(",")
            found = self._of_kind[key] = next(self._against_turns(job, names), None), self._longest_s(job, names)
        return found

    def _against_turns(self, job: Job, partitions: list[str]) -> Iterator[str]:
        for name in partitions:
            if setting := exclusive_setting(self._rules.partitions.get(name, {})):
                yield f"the partition {name} has {setting}, so it holds more than its GPUs"
        for name, row in self._limits.rows_of(job, partitions):
            for budget in (budget for budget in BUDGETS if is_set(row[budget])):
                yield f"{name} has {budget}, which a requeue could let it escape or run into"

    def _longest_s(self, job: Job, partitions: Iterable[str]) -> float:
        """The longest time limit that it may have in all of these."""
        walls = (seconds_in(row["MaxWall"]) or math.inf for _, row in self._limits.rows_of(job, partitions))
        return min([*walls, *(self._nodes.max_time_s.get(name, math.inf) for name in partitions)], default=math.inf)

    def _could_preempt(self, job: Job) -> bool:
        """Whether a job runs on the GPU nodes of its partitions that Slurm would stop for it."""
        if (key := (job.ask.partitions, job.qos)) not in self._victims:
            self._victims[key] = any(
                self._rules.may_preempt(job, *kind) and not within.isdisjoint(job.ask.partitions.split(","))
                for kind, within in self._running.items()
            )
        return self._victims[key]


def _own_limit_s(job: Job, record: Record | None) -> int:
    return 60 * (own_limit_min(job, record) or 0)


def _are_known(names: str, nodes: Nodes) -> bool:
    try:
        return nodes.names.issuperset(hostlist.expanded(names))
    except ValueError:
        return False
