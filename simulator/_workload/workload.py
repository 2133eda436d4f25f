"""Joins a trace, a catalogue and a cluster into the arrays that are simulated."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import soroush_cs as sc
from soroush_cs._config.cluster import Cluster
from soroush_cs._config.content import GAVEL_ORDER
from soroush_cs._config.speeds.catalogue import Catalogue, JobType, key_of
from soroush_cs._config.speeds.modern import BRIDGE
from soroush_cs._support.checks import listing
from soroush_cs._support.types import Flags, Floats, Ints
from soroush_cs._support.words import counted

from .profiles import with_profiles
from .sharing import Sharing
from .trace import LATEST_S, Trace
from .work import asked_types, work_of

PRIORITIES = (1e-12, 1e12)


@dataclass(frozen=True)
class Workload:
    """Arrays by job, in input order."""

    trace: Trace
    cluster: Cluster
    arrival_s: Floats
    workers: Floats
    priority: Floats
    steps: Floats
    gpu_hours: Floats  # as logged
    speeds: Floats  # jobs × GPU types: steps a second
    typical_speeds: Floats  # by GPU type, over all jobs. An operator knows this much
    runs_on: Flags  # jobs × GPU types: it makes progress there, and fits when the cluster is empty
    is_held: Flags  # it may run only on the GPU types that it asked for
    cores: Floats  # for each worker
    memory_gb: Floats  # for each worker
    preemptible: Flags  # it can be stopped and resumed
    trimmed: int  # jobs whose cores or memory were cut down to fit assumed servers
    notes: tuple[str, ...]  # what was assumed
    warnings: tuple[str, ...] = ()  # the same, where it is likely to be wrong
    sharing: Sharing | None = None  # None if the cluster is shared among jobs
    workers_per_server: Ints | None = None  # 0 for a job that may have any number
    true_speeds: Floats | None = None  # if jobs really run at these, and `speeds` are only what the policy is told

    @property
    def runnable(self) -> Ints:
        """The jobs that can run on some GPU type, in input order."""
        return np.flatnonzero(self.runs_on.any(axis=1))

    @property
    def fastest_first(self) -> Ints:
        """The GPU types in the order of their typical speeds."""
        return np.argsort(-self.typical_speeds, kind="stable")

    def blind(self) -> "Workload":
        """The same jobs, but the policy is told that all of them gain alike from a better GPU."""
        told = self.typical_speeds * (self.speeds > 0) * self.speeds.max(axis=1, keepdims=True)
        return replace(self, speeds=told, true_speeds=self.speeds)

    def as_asked(self) -> "Workload | None":
        """The same jobs, each held to the GPU types that it asked for if it can run there. None if all are so held."""
        allowed = asked_types(self.trace, list(self.cluster.gpus))
        allowed |= ~(self.runs_on & allowed).any(axis=1, keepdims=True)
        if not (self.runs_on & ~allowed).any():
            return None
        return replace(self, speeds=self.speeds * allowed, runs_on=self.runs_on & allowed)

    def problem(self, jobs: Ints) -> sc.Problem:
        """The problem of sharing the cluster among these jobs."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # The run has said it once already.
            return sc.cluster_problem(
                self.speeds[jobs],
                self.workers[jobs],
                self.priority[jobs],
                self.cluster.pools,
                cores=self.cores[jobs],
                memory=self.memory_gb[jobs],
                teams=self.sharing.tree.teams if self.sharing else None,
                team_of=self.sharing.team_of[jobs].tolist() if self.sharing else None,
            )

    def skipped(self) -> dict[int, str]:
        """The jobs that can never run, and why."""
        counts = np.array(list(self.cluster.gpus.values()))
        reasons = {}
        for job in np.flatnonzero(~self.runs_on.any(axis=1)).tolist():
            most = counts[self.speeds[job] > 0].max(initial=0)
            usable = (self.speeds[job] > 0) & (counts >= self.workers[job])
            if too_wide := self.sharing and self.sharing.why_too_wide(job, self.workers[job], usable):
                reasons[job] = too_wide
            elif not most and self.is_held[job]:
                asked = listing(self.trace.jobs["asked_for"].iloc[job].split("|"), 5)
                reasons[job] = f"it asked for {asked}, and the cluster has no such GPU on which it runs"
            elif not most:
                reasons[job] = "it has no throughput on any GPU type of the cluster"
            elif most < self.workers[job]:
                reasons[job] = f"it needs {self.workers[job]:,.0f} GPUs of one type, and can have at most {most:,}"
            else:
                needs = f"{self.cores[job]:g} cores and {self.memory_gb[job]:g} GB"
                reasons[job] = f"the servers cannot hold {self.workers[job]:,.0f} × {needs}"
                if self.trace.format == "Slurm sacct":
                    reasons[job] += " (Slurm counts each hardware thread as a core, so the servers must too)"
        return reasons


def build(trace: Trace, catalogue: Catalogue, cluster: Cluster, seed: int = 0, keep_type: bool = False) -> Workload:
    """Look up each job's speeds and needs. With `keep_type`, a job runs only on the GPU types that it asked for."""
    gpu_types = list(cluster.gpus)
    trace = with_profiles(trace, catalogue, gpu_types, seed)
    jobs = trace.jobs
    workers = jobs["workers"].to_numpy(copy=True)
    type_of, names = pd.factorize(jobs["job_type"])
    job_types = [catalogue.job_types[key_of(name)] for name in names]
    width_of, widths = pd.factorize(workers)
    kind_of, kinds = pd.factorize(type_of * len(widths) + width_of)
    pairs = [(job_types[kind // len(widths)], int(widths[kind % len(widths)])) for kind in kinds]

    def speeds_on(gpus: Sequence[str]) -> Floats:
        return np.array([job_type.speeds(count, gpus) for job_type, count in pairs])[kind_of]

    work, speeds = work_of(trace, catalogue, gpu_types, speeds_on), speeds_on(gpu_types)
    _check_ranges(trace, work.steps, speeds)
    notes = [*trace.notes, *catalogue.notes, *work.notes]
    notes += _bridge_note(catalogue, job_types, {*gpu_types, *work.counted_on})
    typical_speeds, is_held = _typical(speeds), (jobs["asked_for"] != "").to_numpy() & keep_type
    if keep_type:
        speeds *= asked_types(trace, gpu_types)
        notes.append(f"{counted(is_held.sum(), 'job')} asked for a GPU type, and may run on no other.")
    elif len(gpu_types) > 1 and (asking := (jobs["asked_for"] != "").sum()):
        notes.append(
            f"{counted(asking, 'job')} named a GPU type, but may run on any; --keep-gpu-type holds them to it."
        )

    cores, memory = (
        np.where(jobs[need].isna(), np.array([getattr(t, need) for t in job_types])[type_of], jobs[need] / workers)
        for need in ("cores", "memory_gb")
    )
    trimmed = _trim(cluster, workers, speeds, cores, memory) if cluster.assumed else 0
    if cluster.pools[0].cores or cluster.pools[0].memory or not cluster.assumed:
        lacking = [need for need in ("cores", "memory_gb") if jobs[need].isna().any()]
        if lacking and trace.format != "generated":
            notes.append(f"Where the trace gives no {' or '.join(lacking)}, a job needs what its job type does.")
    if scaled := int(np.array([count not in t.throughput for t, count in pairs])[kind_of].sum()):
        notes.append(
            f"{counted(scaled, 'job')} had a worker count that was never measured. "
            "Each worker was given its speed at the next measured count below."
        )
    if trimmed:
        notes.append(f"{counted(trimmed, 'job')} had cores or memory cut down to fit the assumed servers.")
    return Workload(
        trace=trace,
        cluster=cluster,
        arrival_s=jobs["arrival_s"].to_numpy(),
        workers=workers,
        priority=jobs["priority"].to_numpy(),
        steps=work.steps,
        gpu_hours=work.gpu_hours,
        speeds=speeds,
        typical_speeds=typical_speeds,
        runs_on=_runs_on(cluster, workers, speeds, cores, memory),
        is_held=is_held,
        cores=cores,
        memory_gb=memory,
        preemptible=np.ones(len(workers), bool),
        trimmed=trimmed,
        notes=tuple(notes),
    )


def _typical(speeds: Floats) -> Floats:
    """The mean of the jobs' speeds on each type, each as a part of its best."""
    parts = speeds / np.maximum(speeds.max(axis=1, keepdims=True), 1e-300)
    return parts.sum(axis=0) / np.maximum((parts > 0).sum(axis=0), 1)


def _bridge_note(catalogue: Catalogue, job_types: Sequence[JobType], gpus: set[str]) -> list[str]:
    """Says so if a job type is used on GPUs that only the other catalogue has."""
    kinds = {job_type.is_modern for job_type in job_types}
    foreign = {*(catalogue.modern if False in kinds else ()), *(GAVEL_ORDER if True in kinds else ())}
    if not (bridged := sorted(gpus & foreign - {BRIDGE})):
        return []
    return [f"Speeds on {listing(bridged)} are estimates for these job types, bridged through the V100."]


def _check_ranges(trace: Trace, steps: Floats, speeds: Floats) -> None:
    jobs, (low, high) = trace.jobs, PRIORITIES
    fastest = speeds.max(axis=1)
    trace.refuse(jobs["workers"].to_numpy() > 1e9, "workers", "must be at most 1,000,000,000")
    trace.refuse(jobs["arrival_s"].to_numpy() > LATEST_S, "arrival", "is more than 300 years after the start")
    trace.refuse((steps > LATEST_S * fastest) & (fastest > 0), "work", "the job would run for over 300 years")
    trace.refuse(~jobs["priority"].between(low, high).to_numpy(), "priority", f"must be from {low:g} to {high:g}")


def _runs_on(cluster: Cluster, workers: Floats, speeds: Floats, cores: Floats, memory: Floats) -> Flags:
    return (speeds > 0) & cluster.fitting_types(workers, cores, memory)


def _trim(cluster: Cluster, workers: Floats, speeds: Floats, cores: Floats, memory: Floats) -> int:
    """Cut, in place, the needs of jobs that only cores or memory would shut out. Return how many there were.

    Such a job is cut just enough to fit every GPU type that has enough GPUs for it.
    """
    shut_out = ~_runs_on(cluster, workers, speeds, cores, memory).any(axis=1)
    trimmed = np.zeros(len(workers), bool)
    for index, (name, count) in enumerate(cluster.gpus.items()):
        pools = [entry for entry in cluster.pools if entry.gpu_type == name]
        jobs = shut_out & (speeds[:, index] > 0) & (workers <= count)
        most = max(entry.gpus for entry in pools)
        seats = [sum(entry.count * min(entry.gpus, each) for entry in pools) for each in range(1, most + 1)]
        on_a_server = np.searchsorted(seats, workers[jobs]) + 1
        cores[jobs] = np.minimum(cores[jobs], (pools[0].cores or math.inf) / on_a_server)
        memory[jobs] = np.minimum(memory[jobs], (pools[0].memory or math.inf) / on_a_server)
        trimmed |= jobs
    return int(trimmed.sum())
