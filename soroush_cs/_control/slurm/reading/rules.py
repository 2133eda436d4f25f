"""Slurm's partitions, QOS, associations and reservations, and what the first two mean to the scheduler."""

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ...._config import hostlist
from ..commands import RefusalError, Slurm, SlurmError

Row = dict[str, str]

CAPS = {"MaxTRESPU": "gpus_per_user", "MaxTRESPA": "gpus_per_team", "GrpTRES": "gpus"}
# Limits that hold jobs back once they are in the queue. Those that refuse a job leave no trace in a log.
OF_A_QOS = ("GrpJobs", "MaxJobsPA", "GrpTRESMins", "GrpTRESRunMins", "GrpWall")
OF_AN_ASSOCIATION = ("MaxJobs", "GrpJobs", "GrpTRESMins", "GrpTRESRunMins", "GrpWall")
_OF_PREEMPTION = ("Preempt", "PreemptMode", "PreemptExemptTime")
_QOS_FIELDS = ("Name", "Priority", "Flags", "UsageFactor", "MaxWall", "MaxJobsPU", *_OF_PREEMPTION, *CAPS, *OF_A_QOS)
_ASSOCIATION_FIELDS = ("Account", "User", "ParentName", "Partition", "GrpTRES", "MaxWall", *OF_AN_ASSOCIATION)
_UNSET = ("", "0", "(null)", "n/a", "none", "00:00:00")


class Reservation(NamedTuple):
    """One that an administrator has made, as for maintenance."""

    name: str
    begins: float
    nodes: frozenset[str]


def read_partitions(slurm: Slurm) -> dict[str, Row]:
    """By name, with the hidden ones."""
    return {row["PartitionName"]: row for row in _shown(slurm, "partition") if "PartitionName" in row}


def read_reservations(slurm: Slurm) -> list[Reservation]:
    """Those of nodes."""
    rows = (row for row in _shown(slurm, "reservation") if "ReservationName" in row and is_set(row.get("Nodes")))
    try:
        return [
            Reservation(
                row["ReservationName"],
                datetime.datetime.fromisoformat(row.get("StartTime", "")).timestamp(),
                frozenset(hostlist.expanded(row["Nodes"])),
            )
            for row in rows
        ]
    except ValueError as error:
        raise SlurmError(f"the answer of `scontrol show reservation` cannot be read: {error}") from None


def read_qos(slurm: Slurm) -> dict[str, Row] | None:
    """By name. None if Slurm refuses."""
    rows = _table(slurm, "qos", _QOS_FIELDS)
    return None if rows is None else {row["Name"]: row for row in rows}


def read_associations(slurm: Slurm, cluster: str) -> list[Row] | None:
    """With their limits. None if Slurm refuses."""
    return _table(slurm, "assoc", _ASSOCIATION_FIELDS, f"cluster={cluster}")


def _shown(slurm: Slurm, what: str) -> list[Row]:
    lines = slurm.ask("scontrol", "--all", "--oneliner", "show", what).splitlines()
    return [dict(reversed(re.findall(r"(?<!\S)(\w+)=(\S*)", line))) for line in lines]


def _table(slurm: Slurm, what: str, fields: Sequence[str], *conditions: str) -> list[Row] | None:
    """From `sacctmgr`, with the fields that it lacks empty. There are no rows if it has not the first."""
    try:
        answer = slurm.ask("sacctmgr", "-P", "show", what, *conditions, f"format={','.join(fields)}")
    except RefusalError:
        return None
    header, *rows = [line.split("|") for line in answer.splitlines()] or [[]]
    header = [name.replace("Par Name", "ParentName") for name in header]
    found = (dict.fromkeys(fields, "") | dict(zip(header, cells, strict=False)) for cells in rows)
    return list(found) if fields[0] in header else []


def whole(text: str | None) -> int:
    """The number, or 0 if it is none."""
    return int(text) if text and text.isdecimal() else 0


def is_set(text: str | None) -> bool:
    """Whether a setting has any effect."""
    return (text or "").lower() not in _UNSET


def seconds_in(text: str | None) -> int:
    """Of [[days-]hours:]minutes:seconds, or 0 if it is not of that form."""
    parts = re.split("[-:]", text) if text and re.fullmatch(r"\d+([-:]\d+){1,3}", text, re.ASCII) else []
    return sum(int(part) * unit for part, unit in zip(reversed(parts), (1, 60, 3600, 86400), strict=False))


def enforces_limits(settings: Mapping[str, str]) -> bool:
    """Those of QOS and associations."""
    return bool(re.search("limits|safe", settings.get("AccountingStorageEnforce", "limits").lower()))


def goes_by_qos(settings: Mapping[str, str]) -> bool:
    """Whether the priority of a job's QOS counts for at least as much as fair share."""
    weight, of_shares = (whole(settings.get(f"PriorityWeight{factor}")) for factor in ("QOS", "FairShare"))
    return "multifactor" in settings.get("PriorityType", "") and weight > 0 and weight >= of_shares


def preempt_mode(partition: Row, settings: Mapping[str, str]) -> str:
    """How the partition's jobs are preempted for a higher tier, if they are."""
    if "partition_prio" not in settings.get("PreemptType", ""):
        return ""
    modes = (partition.get("PreemptMode") or settings.get("PreemptMode", "")).lower()
    mode = next((mode for mode in ("requeue", "cancel", "suspend") if mode in modes), "")
    return "cancel" if mode == "requeue" and settings.get("JobRequeue") in ("0", "No", "no") else mode


def tier_of(partition: Row) -> int:
    """Its PriorityTier."""
    return whole(partition.get("PriorityTier", "1"))


def partition_rules(own: Row, settings: Mapping[str, str], qos: Collection[str]) -> dict[str, Any]:
    """As a cluster file and the scheduler have them."""
    tier, mode = tier_of(own), preempt_mode(own, settings)
    rules: dict[str, Any] = {"tier": tier} if tier != 1 else {}
    rules |= {"preempt": mode} if mode in ("requeue", "cancel") else {}
    return rules | ({"qos": own["QoS"]} if own.get("QoS") in qos else {})


def gpus_in_tres(tres: str) -> dict[str, int]:
    """By GPU type, or "all"."""
    found = re.findall(r"(?:^|,)gres/gpu(?::([^=,]+))?=(\d+)(K?)(?=,|$)", tres)
    return {name.lower() or "all": int(count) * (1024 if unit else 1) for name, count, unit in found}


def qos_rules(row: Row, settings: Mapping[str, str]) -> dict[str, Any]:
    """As a cluster file and the scheduler have them."""
    is_enforced, priority = enforces_limits(settings), whole(row["Priority"]) * goes_by_qos(settings)
    caps = {ours: gpus_in_tres(row[theirs]) for theirs, ours in CAPS.items() if is_enforced}
    rules: dict[str, Any] = {key: most["all"] if list(most) == ["all"] else most for key, most in caps.items() if most}
    rules |= {"jobs_per_user": int(row["MaxJobsPU"])} if is_enforced and row["MaxJobsPU"].isdecimal() else {}
    return rules | ({"priority": priority} if priority else {})
