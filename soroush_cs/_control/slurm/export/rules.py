"""Slurm's partitions and QOS as a cluster file has them, and the rules that it cannot express."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..commands import RefusalError, Slurm
from ..reading.nodes import Node
from .log import Log, Row

_CAPS = {"MaxTRESPU": "gpus_per_user", "MaxTRESPA": "gpus_per_team", "GrpTRES": "gpus"}
# Limits that hold jobs back once they are in the queue. Those that refuse a job leave no trace in a log.
_OF_A_QOS = ("GrpJobs", "MaxJobsPA", "GrpTRESMins", "GrpTRESRunMins", "GrpWall")
_OF_AN_ASSOCIATION = ("MaxJobs", "GrpJobs", "GrpTRESMins", "GrpTRESRunMins", "GrpWall")
_QOS_FIELDS = ("Name", "Priority", "Preempt", "Flags", "UsageFactor", "MaxJobsPU", *_CAPS, *_OF_A_QOS)
# Each with the value at which it has no effect.
_OF_A_PARTITION = {"OverSubscribe": "NO", "ExclusiveUser": "NO", "MaxCPUsPerNode": "UNLIMITED", "GraceTime": "0"}
_OF_A_PARTITION |= {"TRESBillingWeights": "", "State": "UP"}
_OTHER_FACTORS = ("Age", "Assoc", "JobSize", "Partition", "TRES")
_UNSET = ("", "0", "(null)", "n/a", "none", "00:00:00")

_Others = Iterator[tuple[str, Callable[[Row], bool]]]  # each rule, with a test of whether it touches a job


class SiteRules(NamedTuple):
    """Sections of a cluster file."""

    partitions: dict[str, dict[str, Any]]
    qos: dict[str, dict[str, Any]]
    not_modelled: list[str]


def read_rules(slurm: Slurm, settings: Mapping[str, str], nodes: Sequence[Node], log: Log) -> SiteRules:
    """For the partitions that have GPUs, and the QOS that those or the log's GPU jobs have."""
    lines = slurm.ask("scontrol", "--all", "--oneliner", "show", "partition").splitlines()
    shown = {own.get("PartitionName"): own for own in (dict(re.findall(r"(?<!\S)(\w+)=(\S*)", line)) for line in lines)}
    partitions = {name: shown.get(name, {}) for name in sorted({name for node in nodes for name in node.partitions})}
    used = {*(row.get("QOS") for row, _ in log.with_gpus), *(own.get("QoS") for own in partitions.values())}
    qos = {row["Name"]: row for row in _table(slurm, "qos", _QOS_FIELDS) if row["Name"] in used}
    is_enforced = bool(re.search("limits|safe", settings.get("AccountingStorageEnforce", "limits").lower()))
    weight, of_shares = (_whole(settings.get(f"PriorityWeight{factor}")) for factor in ("QOS", "FairShare"))
    goes_by_qos = "multifactor" in settings.get("PriorityType", "") and weight > 0 and weight >= of_shares

    others = [*_of_the_cluster(settings, weight > 0 and not goes_by_qos), *_of_partitions(partitions, settings)]
    others += _of_qos(qos, partitions, settings, is_enforced)
    others += _of_associations(slurm, settings["ClusterName"]) if is_enforced else ()
    parts = sorted(((log.part_of(is_touched), rule) for rule, is_touched in others), key=lambda pair: -pair[0])
    return SiteRules(
        {name: _partition(own, settings, qos) for name, own in partitions.items()},
        {name: _qos(row, is_enforced, goes_by_qos) for name, row in qos.items()},
        [
            f"{rule} ({f'{part:.0%}' if part >= 0.005 else 'under 1%'} of the GPU-hours)."
            for part, rule in parts
            if part
        ],
    )


def _table(slurm: Slurm, what: str, fields: Sequence[str], *conditions: str) -> list[Row]:
    """From `sacctmgr`, with the fields that it lacks empty. There are no rows if it refuses, or has not the first."""
    try:
        answer = slurm.ask("sacctmgr", "-P", "show", what, *conditions, f"format={','.join(fields)}")
    except RefusalError:
        return []
    header, *rows = [line.split("|") for line in answer.splitlines()] or [[]]
    found = (dict.fromkeys(fields, "") | dict(zip(header, cells, strict=False)) for cells in rows)
    return list(found) if fields[0] in header else []


def _whole(text: str | None) -> int:
    return int(text) if text and text.isdecimal() else 0


def _is_set(text: str | None) -> bool:
    return (text or "").lower() not in _UNSET


def _mode(partition: Row, settings: Mapping[str, str]) -> str:
    """How the partition's jobs are preempted for a higher tier, if they are."""
    if "partition_prio" not in settings.get("PreemptType", ""):
        return ""
    modes = (partition.get("PreemptMode") or settings.get("PreemptMode", "")).lower()
    mode = next((mode for mode in ("requeue", "cancel", "suspend") if mode in modes), "")
    return "cancel" if mode == "requeue" and settings.get("JobRequeue") in ("0", "No", "no") else mode


def _partition(own: Row, settings: Mapping[str, str], qos: Collection[str]) -> dict[str, Any]:
    tier, mode = _whole(own.get("PriorityTier", "1")), _mode(own, settings)
    rules: dict[str, Any] = {"tier": tier} if tier != 1 else {}
    rules |= {"preempt": mode} if mode in ("requeue", "cancel") else {}
    return rules | ({"qos": own["QoS"]} if own.get("QoS") in qos else {})


def _gpus_in(tres: str) -> dict[str, int]:
    """By GPU type, or "all"."""
    found = re.findall(r"(?:^|,)gres/gpu(?::([^=,]+))?=(\d+)(K?)(?=,|$)", tres)
    return {name.lower() or "all": int(count) * (1024 if unit else 1) for name, count, unit in found}


def _qos(row: Row, is_enforced: bool, goes_by_qos: bool) -> dict[str, Any]:
    caps = {ours: _gpus_in(row[theirs]) for theirs, ours in _CAPS.items() if is_enforced}
    rules: dict[str, Any] = {key: most["all"] if list(most) == ["all"] else most for key, most in caps.items() if most}
    rules |= {"jobs_per_user": int(row["MaxJobsPU"])} if is_enforced and row["MaxJobsPU"].isdecimal() else {}
    return rules | ({"priority": _whole(row["Priority"])} if goes_by_qos and _whole(row["Priority"]) else {})


def _of_the_cluster(settings: Mapping[str, str], is_qos_a_lesser_factor: bool) -> _Others:
    def always(row: Row) -> bool:
        return True

    if "multifactor" not in settings.get("PriorityType", "multifactor"):
        yield f"PriorityType={settings['PriorityType']}, to which --policy fifo is nearer than slurm", always
    else:
        names = [f"PriorityWeight{name}" for name in (*_OTHER_FACTORS, *["QOS"] * is_qos_a_lesser_factor)]
        if factors := [f"{name}={settings[name]}" for name in names if _is_set(settings.get(name))]:
            yield f"other factors of priority than fair share, {', '.join(factors)}", always
    if "builtin" in settings.get("SchedulerType", ""):
        yield "SchedulerType=sched/builtin, which does not backfill", always
    if "partition_prio" in settings.get("PreemptType", "") and _is_set(settings.get("PreemptExemptTime")):
        yield f"PreemptExemptTime={settings['PreemptExemptTime']}", always


def _of_partitions(partitions: Mapping[str, Row], settings: Mapping[str, str]) -> _Others:
    for name, own in partitions.items():
        rules = [f"{key}={own[key]}" for key, usual in _OF_A_PARTITION.items() if own.get(key, usual) != usual]
        if rules := rules + ["PreemptMode=SUSPEND"] * (_mode(own, settings) == "suspend"):
            yield f"{', '.join(rules)} in the partition {name}", _having(Partition={name})


def _of_qos(
    qos: Mapping[str, Row], partitions: Mapping[str, Row], settings: Mapping[str, str], is_enforced: bool
) -> _Others:
    for name, row in qos.items():
        rules = [f"{key}={row[key]}" for key in _OF_A_QOS if row[key]]
        for key in _CAPS:
            rules += [f"{key}={each}" for each in row[key].split(",") if each and not _gpus_in(each)]
        rules = rules * is_enforced + ["Flags=OverPartQOS"] * ("overpartqos" in row["Flags"].lower())
        rules += [f"UsageFactor={row['UsageFactor']}"] * (not re.fullmatch(r"(1(\.0*)?)?", row["UsageFactor"]))
        if rules:
            within = {partition for partition, own in partitions.items() if own.get("QoS") == name}
            yield f"{', '.join(rules)} of the QOS {name}", _having(QOS={name}, Partition=within)
        if row["Preempt"] and "qos" in settings.get("PreemptType", ""):
            yield f"the QOS {name} preempts {row['Preempt']}", _having(QOS={name, *row["Preempt"].split(",")})


def _of_associations(slurm: Slurm, cluster: str) -> _Others:
    rows = _table(slurm, "assoc", ("Account", "User", *_OF_AN_ASSOCIATION), f"cluster={cluster}")
    for key in _OF_AN_ASSOCIATION:
        if limited := {(row["Account"], row["User"]) for row in rows if row[key]}:

            def is_limited(row: Row, limited: set[tuple[str, str]] = limited) -> bool:
                return not limited.isdisjoint({(row["Account"], ""), (row["Account"], row["User"]), ("root", "")})

            yield f"{key} of accounts or users", is_limited


def _having(**values: Collection[str]) -> Callable[[Row], bool]:
    return lambda row: any(row.get(field) in names for field, names in values.items())
