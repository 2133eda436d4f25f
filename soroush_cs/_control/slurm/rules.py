"""The site's partitions and QOS: which jobs go first, and which may preempt which."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from .commands import Slurm
from .reading import rules as slurms
from .reading.config import Config
from .reading.queue import Job
from .reading.rules import Reservation, Row

_KNOWN_PREEMPTION = ("", "(null)", "preempt/none", "preempt/partition_prio", "preempt/qos")


class Tables(NamedTuple):
    """Slurm's answers. Those of `sacctmgr` are None if it has refused."""

    partitions: Mapping[str, Row]
    qos: Mapping[str, Row] | None
    associations: list[Row] | None
    reservations: list[Reservation]


def read_tables(slurm: Slurm, config: Config) -> Tables:
    """In four calls at most."""
    has_limits = config.has_accounting and slurms.enforces_limits(config.settings)
    return Tables(
        slurms.read_partitions(slurm),
        slurms.read_qos(slurm) if config.has_accounting else {},
        slurms.read_associations(slurm, config.cluster) if has_limits else [],
        slurms.read_reservations(slurm),
    )


class Rules:
    """A job's `partitions` are names with commas between them. One that runs shows only that in which it runs."""

    def __init__(self, tables: Tables, settings: Mapping[str, str]) -> None:
        self.tables, self.settings = tables, settings
        self.partitions, self.qos = tables.partitions, tables.qos or {}
        self._preempt_type = settings.get("PreemptType", "").lower()
        self.preempts = self._preempt_type.endswith(("partition_prio", "qos"))
        self._height = functools.cache(self._height_uncached)
        self.tiers = functools.cache(self._tiers)
        self.priority_spread = functools.cache(self._priority_spread)
        self.qos_of = functools.cache(self._qos_of)
        self.preempts_by_priority = functools.cache(self._preempts_by_priority)

    def unsafe_preemption(self) -> str | None:
        """The settings by which any job's priority may decide whom Slurm preempts, if there are such."""
        if self._preempt_type not in _KNOWN_PREEMPTION or (self.preempts and _is_by_priority(self.settings)):
            return ", ".join(f"{name}={self.settings.get(name)}" for name in ("PreemptType", "PreemptMode"))
        is_hidden = self._preempt_type.endswith("qos") and self.tables.qos is None
        return f"PreemptType={self.settings['PreemptType']}, and sacctmgr does not show the QOS" if is_hidden else None

    def _preempts_by_priority(self, partitions: str, qos: str) -> str | None:
        """Likewise for such a job, be it as the one that preempts or the other."""
        if self._preempt_type.endswith("qos"):
            for name, row in self.qos.items():
                if _is_by_priority(row) and (
                    qos == name or ("priority" in row["PreemptMode"].lower() and qos in _victims(row))
                ):
                    return f"the QOS {name} has PreemptMode={row['PreemptMode']}"
        elif self.preempts:
            for name, row in self.partitions.items():
                if _is_by_priority(row) and (
                    name in partitions.split(",") or slurms.tier_of(row) > min(self.tiers(partitions))
                ):
                    return f"the partition {name} has PreemptMode={row['PreemptMode']}"
        return None

    def may_preempt(self, job: Job, partition: str, qos: str) -> bool:
        """Whether Slurm would stop a job that runs in this partition and QOS for that one."""
        if self._preempt_type.endswith("qos"):
            return job.qos in self.qos and qos in _victims(self.qos[job.qos])
        is_preempted = slurms.preempt_mode(self.partitions.get(partition, {}), self.settings)
        return bool(is_preempted) and max(self.tiers(job.ask.partitions)) > max(self.tiers(partition))

    def may_be_preempted(self, job: Job, partitions: Iterable[str]) -> bool:
        """Whether Slurm would stop this job for some job of these partitions."""
        if self._preempt_type.endswith("qos"):
            return any(job.qos in _victims(row) for row in self.qos.values())
        own = (self.partitions.get(name, {}) for name in job.ask.partitions.split(","))
        tiers = [slurms.tier_of(row) for row in own if slurms.preempt_mode(row, self.settings)]
        return bool(tiers) and any(max(self.tiers(name)) > min(tiers) for name in partitions)

    def reservation_ahead(self, nodes: Collection[str], left_s: float, now: float) -> Reservation | None:
        """One that would keep a job off some of these nodes, if that first had to wait as long as it may run."""
        ahead = (own for own in self.tables.reservations if now < own.begins < now + 2 * left_s)
        return next((own for own in ahead if not own.nodes.isdisjoint(nodes)), None)

    def _priority_spread(self, partitions: str) -> int:
        """A job has a priority in each of its partitions, and Slurm shows one. The others are within this of it."""
        factors = {name: slurms.whole(row.get("PriorityJobFactor", "1")) for name, row in self.partitions.items()}
        own = [factors.get(name, 1) for name in partitions.split(",")]
        is_raw = {"NO_NORMAL_ALL", "NO_NORMAL_PART"} & set(self.settings.get("PriorityFlags", "").split(","))
        unit = 1 if is_raw else max([1, *factors.values()])
        return math.ceil(slurms.whole(self.settings.get("PriorityWeightPartition")) * (max(own) - min(own)) / unit)

    def _tiers(self, partitions: str) -> frozenset[int]:
        return frozenset(slurms.tier_of(self.partitions.get(name, {})) for name in partitions.split(","))

    def _qos_of(self, partition: str, qos: str) -> tuple[Row, ...]:
        """Those whose limits hold for such a job. Where both have the same limit, that of the first counts."""
        names = dict.fromkeys((self.partitions.get(partition, {}).get("QoS", ""), qos))
        rows = tuple(self.qos[name] for name in names if name in self.qos)
        return rows[::-1] if qos in self.qos and "overpartqos" in self.qos[qos]["Flags"].lower() else rows

    def qos_priority(self, qos: str) -> int:
        """0 if that counts for nothing here."""
        is_a_factor = qos in self.qos and slurms.is_set(self.settings.get("PriorityWeightQOS"))
        return slurms.whole(self.qos[qos]["Priority"]) if is_a_factor else 0

    def exempt_s(self, job: Job) -> int:
        """For how long after its start the site promises that it is not preempted."""
        own = (row["PreemptExemptTime"] for row in self.qos_of(job.ask.partitions, job.qos))
        return slurms.seconds_in(next(filter(None, own), self.settings.get("PreemptExemptTime")))

    def for_scheduler(self, partitions: Collection[str], has_accounts: bool) -> dict[str, Any]:
        """Slurm does its own preempting, so ours only ranks: a QOS goes before those that it preempts.

        A cap for each account is kept only if the scheduler `has_accounts` as its teams.
        """
        qos = {name: slurms.qos_rules(row, self.settings) for name, row in self.qos.items()}
        keys = {name: (self._height(name, len(qos)), own.get("priority", 0)) for name, own in qos.items()}
        ranks = sorted({(0, 0), *keys.values()})
        for name, own in qos.items():
            own["priority"] = ranks.index(keys[name])
            if not has_accounts:
                own.pop("gpus_per_team", None)
        own_rules = (slurms.partition_rules(self.partitions.get(name, {}), self.settings, qos) for name in partitions)
        of_partitions = {name: own | {"preempt": None} for name, own in zip(partitions, own_rules, strict=True)}
        return {"partitions": of_partitions, "qos": qos, "ends_jobs_at_time_limit": True}

    def _height_uncached(self, qos: str, most: int) -> int:
        """The length of the longest chain of QOS that it preempts, up to `most`."""
        victims = _victims(self.qos[qos]) if self._preempt_type.endswith("qos") else set()
        below = (victims & self.qos.keys()) - {qos} if most else ()
        return 1 + max((self._height(name, most - 1) for name in below), default=-1)


def _victims(qos: Row) -> set[str]:
    return set(qos["Preempt"].split(",")) - {""}


def _is_by_priority(row: Mapping[str, str]) -> bool:
    return not {"within", "priority"}.isdisjoint(row.get("PreemptMode", "").lower().split(","))
