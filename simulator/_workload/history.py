"""What the cluster on which a log was made tells of its jobs: the GPUs that they ran on, and which runs were lost."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config import hostlist
from soroush_cs._config.cluster import Cluster
from soroush_cs._config.site import Site, in_partition
from soroush_cs._config.speeds.gpu_names import mix_of, slice_of
from soroush_cs._support.words import counted

from .trace import Trace


def without_lost_runs(trace: Trace, cluster: Cluster) -> Trace:
    """A replay preempts the jobs of some partitions itself. What they lost in the log would be counted twice."""
    jobs, site = trace.jobs, Site(list(cluster.gpus), cluster.rules, None)
    preempted = [name for name in jobs["partition"].unique() if site.terms(name, None, None, None, 0).if_preempted]
    is_lost = (jobs["lost_s"] > 0) & jobs["partition"].isin(preempted)
    if not is_lost.any():
        return trace
    hours = (jobs["lost_s"] * jobs["workers"])[is_lost].sum() / 3600
    note = (
        f"{counted(is_lost.sum(), 'job')} lost runs to preemption in the log. Those {hours:,.1f} GPU-hours are not "
        "counted as work, since the replay preempts such jobs itself."
    )
    kept = jobs.assign(
        duration_s=(jobs["duration_s"] - jobs["lost_s"] * is_lost).clip(lower=0),
        logged_on=jobs["logged_on"].mask(is_lost, jobs["kept_on"]),
        lost_s=jobs["lost_s"] * ~is_lost,
    )
    return replace(trace, jobs=kept, notes=(*trace.notes, note))


def with_types_of_nodes(trace: Trace, cluster: Cluster) -> Trace:
    """Where the log names no GPU type, a job's nodes may tell it, or else a partition that has just one."""
    jobs, is_untyped = trace.jobs, trace.jobs["logged_on"] == ""
    if not is_untyped.any():
        return trace
    known = _seen_on_nodes(jobs[~is_untyped & (jobs["node_list"] != "")]) | dict(cluster.node_types)
    by_nodes = {nodes: _mix([known.get(name) for name in _names(nodes)]) for nodes in jobs["node_list"].unique()}
    by_partition = {name: _only_type(cluster, name) for name in jobs["partition"].unique()}
    found = jobs["node_list"].map(by_nodes)
    found = found.mask(found == "", jobs["partition"].map(by_partition))
    if not (count := int((is_untyped & (found != "")).sum())):
        return trace
    note = f"For {counted(count, 'job')} with no GPU type in the log, the nodes or the partition told which it ran on."
    typed = jobs.assign(logged_on=jobs["logged_on"].mask(is_untyped, found).astype(object))
    return replace(trace, jobs=typed, notes=(*trace.notes, note))


def _names(nodes: str) -> tuple[str, ...]:
    """None for a cell such as sacct's "None assigned"."""
    with contextlib.suppress(ValueError):
        return hostlist.expanded(nodes)
    return ()


def _seen_on_nodes(typed: pd.DataFrame) -> dict[str, str]:
    """The nodes on which other jobs had whole GPUs, all of one type."""
    seen: dict[str, set[str]] = {}
    for nodes, gpu_type in typed[["node_list", "logged_on"]].drop_duplicates().itertuples(index=False):
        for name in _names(nodes) if "=" not in gpu_type and not slice_of(gpu_type) else ():
            seen.setdefault(name, set()).add(gpu_type)
    return {name: min(types) for name, types in seen.items() if len(types) == 1}


def _mix(types: list[str | None]) -> str:
    return mix_of({name: types.count(name) for name in dict.fromkeys(types) if name})


def _only_type(cluster: Cluster, partition: str) -> str:
    if partition not in cluster.rules.partitions:
        return ""
    types = np.unique(cluster.pool_types[in_partition(cluster.pools, [partition])])
    return list(cluster.gpus)[types[0]] if len(types) == 1 else ""
