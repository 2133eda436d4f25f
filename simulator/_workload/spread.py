"""Keeps a job to as many servers as the log gives it, as Slurm would."""

import itertools
from dataclasses import replace

import numpy as np

from soroush_cs._support.checks import listing
from soroush_cs._support.words import counted

from .workload import Workload


def with_node_counts(workload: Workload) -> Workload:
    """Only on the user's own servers, and only if that shuts the job out of no GPU type."""
    cluster, workers, nodes = workload.cluster, workload.workers, workload.trace.jobs["nodes"].to_numpy()
    with np.errstate(all="ignore"):
        each = np.where((workers > 1) & (workers % nodes == 0), workers / nodes, 0)
    if cluster.assumed or not each.any():
        return workload
    servers = cluster.servers_holding(each, workload.cores, workload.memory_gb, workload.allowed)
    is_kept = (each > 0) & ((servers >= nodes[:, None]) | ~workload.runs_on).all(axis=1)
    others = int((each > 0).sum() - is_kept.sum())
    note = f"{counted(is_kept.sum(), 'job')} of several GPUs kept to as many servers as in the log."
    if others:
        is_lacking = ((each > 0)[:, None] & (servers < nodes[:, None]) & workload.runs_on).any(axis=0)
        lacking = listing(itertools.compress(cluster.gpus, is_lacking))
        note += (
            f" {others:,} more may use any number, since the servers of {lacking} are too few or too small for that."
        )
    return replace(workload, workers_per_server=(each * is_kept).astype(np.int64), notes=(*workload.notes, note))
