"""Slurm's partitions and QOS as a cluster file has them, and the rules that it cannot express."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..commands import Slurm
from ..reading import rules as slurms
from ..reading.nodes import Node
from ..reading.rules import CAPS, OF_A_QOS, OF_AN_ASSOCIATION, gpus_in_tres, is_set, preempt_mode
from .log import Log, Row

# Each with the value at which it has no effect.
_OF_A_PARTITION = {"OverSubscribe": "NO", "ExclusiveUser": "NO", "MaxCPUsPerNode": "UNLIMITED", "GraceTime": "0"}
_OF_A_PARTITION |= {"TRESBillingWeights": "", "State": "UP"}
_OTHER_FACTORS = ("Age", "Assoc", "JobSize", "Partition", "TRES")

_Others = Iterator[tuple[str, Callable[[Row], bool]]]  # each rule, with a test of whether it touches a job


class SiteRules(NamedTuple):
    """Sections of a cluster file."""

    partitions: dict[str, dict[str, Any]]
    qos: dict[str, dict[str, Any]]
    not_modelled: list[str]


def read_rules(slurm: Slurm, settings: Mapping[str, str], nodes: Sequence[Node], log: Log) -> SiteRules:
    """For the partitions that have GPUs, and the QOS that those or the log's GPU jobs have."""
    shown = slurms.read_partitions(slurm)
    partitions = {name: shown.get(name, {}) for name in sorted({name for node in nodes for name in node.partitions})}
    used = {*(row.get("QOS") for row, _ in log.with_gpus), *(own.get("QoS") for own in partitions.values())}
    qos = {name: row for name, row in (slurms.read_qos(slurm) or {}).items() if name in used}
    is_enforced = slurms.enforces_limits(settings)
    is_qos_a_lesser_factor = is_set(settings.get("PriorityWeightQOS")) and not slurms.goes_by_qos(settings)

    others = [*_of_the_cluster(settings, is_qos_a_lesser_factor), *_of_partitions(partitions, settings)]
    others += _of_qos(qos, partitions, settings, is_enforced)
    others += _of_associations(slurm, settings["ClusterName"]) if is_enforced else ()
    parts = sorted(((log.part_of(is_touched), rule) for rule, is_touched in others), key=lambda pair: -pair[0])
    return SiteRules(
        {name: slurms.partition_rules(own, settings, qos) for name, own in partitions.items()},
        {name: slurms.qos_rules(row, settings) for name, row in qos.items()},
        [
            f"{rule} ({f'{part:.0%}' if part >= 0.005 else 'under 1%'} of the GPU-hours)."
            for part, rule in parts
            if part
        ],
    )


def _of_the_cluster(settings: Mapping[str, str], is_qos_a_lesser_factor: bool) -> _Others:
    def always(row: Row) -> bool:
        return True

    if "multifactor" not in settings.get("PriorityType", "multifactor"):
        yield f"PriorityType={settings['PriorityType']}, to which --policy fifo is nearer than slurm", always
    else:
        names = [f"PriorityWeight{name}" for name in (*_OTHER_FACTORS, *["QOS"] * is_qos_a_lesser_factor)]
        if factors := [f"{name}={settings[name]}" for name in names if is_set(settings.get(name))]:
            yield f"other factors of priority than fair share, {', '.join(factors)}", always
    if "builtin" in settings.get("SchedulerType", ""):
        yield "SchedulerType=sched/builtin, which does not backfill", always
    if "partition_prio" in settings.get("PreemptType", "") and is_set(settings.get("PreemptExemptTime")):
        yield f"PreemptExemptTime={settings['PreemptExemptTime']}", always


def _of_partitions(partitions: Mapping[str, Row], settings: Mapping[str, str]) -> _Others:
    for name, own in partitions.items():
        rules = [f"{key}={own[key]}" for key, usual in _OF_A_PARTITION.items() if own.get(key, usual) != usual]
        if rules := rules + ["PreemptMode=SUSPEND"] * (preempt_mode(own, settings) == "suspend"):
            yield f"{', '.join(rules)} in the partition {name}", _having(Partition={name})


def _of_qos(
    qos: Mapping[str, Row], partitions: Mapping[str, Row], settings: Mapping[str, str], is_enforced: bool
) -> _Others:
    for name, row in qos.items():
        rules = [f"{key}={row[key]}" for key in OF_A_QOS if row[key]]
        for key in CAPS:
            rules += [f"{key}={each}" for each in row[key].split(",") if each and not gpus_in_tres(each)]
        rules = rules * is_enforced + ["Flags=OverPartQOS"] * ("overpartqos" in row["Flags"].lower())
        rules += [f"UsageFactor={row['UsageFactor']}"] * (not re.fullmatch(r"(1(\.0*)?)?", row["UsageFactor"]))
        if rules:
            within = {partition for partition, own in partitions.items() if own.get("QoS") == name}
            yield f"{', '.join(rules)} of the QOS {name}", _having(QOS={name}, Partition=within)
        if row["Preempt"] and "qos" in settings.get("PreemptType", ""):
            yield f"the QOS {name} preempts {row['Preempt']}", _having(QOS={name, *row["Preempt"].split(",")})


def _of_associations(slurm: Slurm, cluster: str) -> _Others:
    rows = slurms.read_associations(slurm, cluster) or []
    for key in OF_AN_ASSOCIATION:
        if limited := {(row["Account"], row["User"]) for row in rows if row[key]}:

            def is_limited(row: Row, limited: set[tuple[str, str]] = limited) -> bool:
                return not limited.isdisjoint({(row["Account"], ""), (row["Account"], row["User"]), ("root", "")})

            yield f"{key} of accounts or users", is_limited


def _having(**values: Collection[str]) -> Callable[[Row], bool]:
    return lambda row: any(row.get(field) in names for field, names in values.items())
