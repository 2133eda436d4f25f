"""Joins a trace, a catalogue and a cluster into the arrays that are simulated."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import soroush_cs as sc
from soroush_cs._config.cluster import Cluster
from soroush_cs._config.content import GAVEL_ORDER
from soroush_cs._config.site import problem_at
from soroush_cs._config.speeds.catalogue import Catalogue, JobType, key_of
from soroush_cs._config.speeds.modern import BRIDGE
from soroush_cs._support.checks import listing, show
from soroush_cs._support.types import Cube, FlagMatrix, Flags, Floats, Ints, LongMatrix, Matrix
from soroush_cs._support.words import counted

from . import fixed_times
from .history import with_types_of_nodes, without_lost_runs
from .places import ANY, places_of
from .profiles import with_profiles
from .rules import Standings, notes_on_rules, standings_of
from .sharing import Sharing
from .trace import LATEST_S, Trace
from .work import Work, work_of

PRIORITIES = (1e-12, 1e12)


class Elastic(NamedTuple):
    """By job. Only the rows of those that are elastic mean anything."""

    is_elastic: Flags
    sizes: LongMatrix  # the smallest first, and zeros after the last
    scaling: Cube  # jobs × sizes × GPU types: how many times as fast it is as with the workers that it asked for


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
    allowed: FlagMatrix  # jobs × pools: by its partition, constraint and GPU memory
    asked: FlagMatrix  # jobs × GPU types: those that it asked for, or all
    is_held: Flags  # it asked for some, and may run only on those
    cores: Floats  # for each worker
    memory_gb: Floats  # for each worker
    preemptible: Flags  # it can be stopped and resumed
    lasts_fixed_time: Flags  # it is interactive, or ran to its time limit
    trimmed: int  # jobs whose cores or memory were cut down to fit assumed servers
    notes: tuple[str, ...]  # what was assumed
    warnings: tuple[str, ...] = ()  # the same, where it is likely to be wrong
    sharing: Sharing | None = None  # None if the cluster is shared among jobs
    workers_per_server: Ints | None = None  # 0 for a job that may have any number
    true_speeds: Floats | None = None  # if jobs really run at these, and `speeds` are only what the policy is told
    elastic: Elastic | None = None
    spread_speed: Matrix | None = None  # jobs × GPU types: the part of its speed on more servers than it needs
    is_blind: bool = False  # `speeds` are only the typical ones
    learned_kinds: np.ndarray | None = None  # If speeds are learned: the name by which each job shares them, or ""

    @property
    def runnable(self) -> Ints:
        """The jobs that can run on some GPU type, in input order."""
        return np.flatnonzero(self.runs_on.any(axis=1))

    @functools.cached_property
    def standings(self) -> Standings:
        """Each job's tier, rank and limits."""
        return standings_of(self.trace.jobs, self.cluster, self.sharing)

    @property
    def real_speeds(self) -> Floats:
        """Jobs × GPU types: those at which jobs run, whatever the policy is told. They are 0 where one cannot."""
        return (self.speeds if self.true_speeds is None else self.true_speeds) * self.runs_on

    @property
    def fastest_first(self) -> Ints:
        """The GPU types in the order of their typical speeds."""
        return np.argsort(-self.typical_speeds, kind="stable")

    def blind(self) -> "Workload":
        """The same jobs, but the policy is told that all of them gain alike from a better GPU."""
        told = self.typical_speeds * (self.speeds > 0) * self.speeds.max(axis=1, keepdims=True)
        return replace(self, speeds=told, true_speeds=self.real_speeds)

    def flexibility(self) -> bytes:
        """All that the `flexibility` module has added, to compare workloads by. It is empty if that is nothing."""
        arrays = [*(self.elastic or ()), *([] if self.spread_speed is None else [self.spread_speed])]
        kinds = "" if self.learned_kinds is None else repr(self.learned_kinds.tolist())
        return b"".join(values.tobytes() for values in arrays) + kinds.encode(errors="backslashreplace")

    def as_asked(self) -> "Workload | None":
        """The same jobs, each held to the GPU types that it asked for if it can run there. None if all are so held."""
        allowed = self.asked | ~(self.runs_on & self.asked).any(axis=1, keepdims=True)
        if not (self.runs_on & ~allowed).any():
            return None
        return replace(self, speeds=self.speeds * allowed, runs_on=self.runs_on & allowed)

    def problem(self, jobs: Ints) -> sc.Problem:
        """The problem of sharing the cluster among these jobs."""
        needs, (site, terms) = (self.workers[jobs], self.cores[jobs], self.memory_gb[jobs]), self.standings
        own = self.speeds[jobs], self.priority[jobs], needs, self.allowed[jobs], terms[jobs]
        return problem_at(site, self.cluster.pools, *own, self.sharing.group[jobs] if self.sharing else None)

    def with_more(self, servers: sc.Servers) -> "Workload":
        """With these servers too, which are like some that it has in all but their size."""
        larger, types = self.cluster.with_more(servers), [entry.gpu_type for entry in self.cluster.pools]
        like = [*range(len(types)), types.index(servers.gpu_type)][: len(larger.pools)]
        return replace(self, cluster=larger, allowed=self.allowed[:, like])

    def skipped(self) -> dict[int, str]:
        """The jobs that can never run, and why."""
        gpus = np.array([entry.count * entry.gpus for entry in self.cluster.pools])
        reasons = {}
        for job in np.flatnonzero(~self.runs_on.any(axis=1)).tolist():
            counts = np.bincount(self.cluster.pool_types, gpus * self.allowed[job]).astype(np.int64)
            most = counts[self.speeds[job] > 0].max(initial=0)
            usable = (self.speeds[job] > 0) & (counts >= self.workers[job])
            if too_wide := self.sharing and self.sharing.why_too_wide(job, self.workers[job], usable):
                reasons[job] = too_wide
            elif usable.any() and (capped := self._why_capped(job, usable)):
                reasons[job] = capped
            elif not counts.any():
                reasons[job] = f"no server has its {self._place_of(job)}"
            elif not most and self.is_held[job]:
                asked = listing(self.trace.jobs["asked_for"].iloc[job].split("|"), 5)
                place = self.asked[job].any() and not counts[self.asked[job]].any() and self._place_of(job)
                lack = f"no such server has its {place}" if place else "the cluster has no such GPU on which it runs"
                reasons[job] = f"it asked for {asked}, and {lack}"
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

    def _place_of(self, job: int) -> str:
        asked = self.trace.jobs[["partition", "constraint"]].iloc[job].items()
        return " and its ".join(f"{key} {show(own)}" for key, own in asked if own)

    def _why_capped(self, job: int, usable: Flags) -> str | None:
        limits, link = self.standings.site.limits, self.standings.column("limit")[job]
        if (limits.widest[link][usable] >= self.workers[job]).any():
            return None
        caps = (limits.rows[row] for row in limits.rows_from(link))
        cap = min(caps, key=lambda cap: math.inf if cap.counts_jobs and cap.most[-1] else min(cap.most))
        return f"it needs {counted(int(self.workers[job]), 'GPU')}, and the {cap.name} is {min(cap.most):,.0f}"


def build(
    trace: Trace,
    catalogue: Catalogue,
    cluster: Cluster,
    seed: int = 0,
    holds: str = ANY,
    interactive: Sequence[str] = (),
    logged: Cluster | None = None,
) -> Workload:
    """Look up each job's speeds and needs, and where it may run.

    `holds` is as in `places`, and `interactive` has more names of such work. If the log was made on another cluster,
    that is `logged`, so that the jobs are the same on both.
    """
    gpu_types, logged = list(cluster.gpus), logged or cluster
    is_drawn = ~trace.jobs["job_type"].map(key_of).isin(catalogue.job_types).to_numpy()
    trace = with_types_of_nodes(without_lost_runs(trace, logged), logged)
    trace = with_profiles(trace, catalogue, list(logged.gpus), seed)
    jobs = trace.jobs
    workers = jobs["workers"].to_numpy(copy=True)
    type_of, names = pd.factorize(jobs["job_type"])
    job_types = [catalogue.job_types[key_of(name)] for name in names]
    width_of, widths = pd.factorize(workers)
    kind_of, kinds = pd.factorize(type_of * len(widths) + width_of)
    pairs = [(job_types[kind // len(widths)], int(widths[kind % len(widths)])) for kind in kinds]

    def speeds_on(gpus: Sequence[str]) -> Floats:
        return np.array([job_type.speeds(count, gpus) for job_type, count in pairs])[kind_of]

    work, speeds = work_of(trace, catalogue, list(logged.gpus), speeds_on), speeds_on(gpu_types)
    _check_ranges(trace, work.steps, speeds)
    notes = [*trace.notes, *catalogue.notes, *work.notes]
    notes += _bridge_note(catalogue, job_types, {*gpu_types, *work.counted_on})
    cores, memory = _needs(trace, cluster, [job_types[place] for place in type_of], is_drawn, notes)

    def fits(allowed: FlagMatrix) -> FlagMatrix:
        needs = (np.zeros(len(workers)),) * 2 if cluster.assumed else (cores, memory)  # Those are cut to fit.
        return (speeds > 0) & cluster.fitting_types(workers, *needs, allowed)

    places = places_of(jobs, catalogue, cluster, holds, work, speeds, fits)
    typical_speeds = _typical(speeds, speeds if logged is cluster else speeds_on(list(logged.gpus)))
    trace, is_asking = replace(trace, jobs=jobs.assign(asked_for=places.asked_for)), places.asked_for != ""
    notes += [*notes_on_rules(jobs, cluster, work), *places.notes]
    # A job's share must not depend on how fast it would be on GPU types that the site keeps it from.
    speeds *= places.allowed @ (cluster.pool_types[:, None] == np.arange(len(gpu_types)))
    if holds != ANY:
        speeds *= places.asked
        notes.append(f"{counted(is_asking.sum(), 'job')} asked for a GPU type, and may run on no other.")
    elif len(gpu_types) > 1 and is_asking.any():
        notes.append(
            f"{counted(is_asking.sum(), 'job')} named a GPU type, but may run on any that has as much memory; "
            "--keep-gpu-type holds them to it."
        )
    trimmed = _trim(cluster, workers, fits(places.allowed), cores, memory) if cluster.assumed else 0
    runs_on = (speeds > 0) & cluster.fitting_types(workers, cores, memory, places.allowed)
    runs_on &= workers[:, None] <= standings_of(jobs, cluster, None).widest()
    speeds, true_speeds, lasts_fixed_time = _with_fixed_times(trace, work, speeds, interactive, notes)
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
        runs_on=runs_on,
        allowed=places.allowed,
        asked=places.asked,
        is_held=is_asking & (holds != ANY),
        cores=cores,
        memory_gb=memory,
        preemptible=np.ones(len(workers), bool),
        lasts_fixed_time=lasts_fixed_time,
        trimmed=trimmed,
        notes=tuple(notes),
        warnings=trace.warnings,
        true_speeds=true_speeds,
    )


def _needs(
    trace: Trace, cluster: Cluster, job_types: Sequence[JobType], is_drawn: Flags, notes: list[str]
) -> tuple[Floats, Floats]:
    """The cores and memory of each worker. What a log does not state holds no job back, unless it names the model."""
    jobs, needs, lacking = trace.jobs, [], []
    for need in ("cores", "memory_gb"):
        usual = np.array([getattr(job_type, need) for job_type in job_types]) * ~is_drawn
        needs.append(np.where(jobs[need].isna(), usual, jobs[need] / jobs["workers"]))
        lacking += [need] * bool((jobs[need].isna() & ~is_drawn).any())
    if lacking and trace.format != "generated" and any(entry.cores or entry.memory for entry in cluster.pools):
        notes.append(
            f"Where the trace names a job type but no {' or '.join(lacking)}, a job needs what that type does."
        )
    return needs[0], needs[1]


def _with_fixed_times(
    trace: Trace, work: Work, speeds: Floats, interactive: Sequence[str], notes: list[str]
) -> tuple[Floats, Floats | None, Flags]:
    """The speeds that a policy is told, any other true ones, and which jobs last as long on any GPU.

    A policy cannot know which jobs will run out of time.
    """
    flat = (speeds > 0) * work.logged_speed[:, None]
    is_interactive = fixed_times.interactive(trace.jobs, interactive)
    is_fixed = trace.jobs["steps"].isna().to_numpy() & (is_interactive | fixed_times.timed_out(trace.jobs))
    matters = is_fixed & ~np.isclose(flat, speeds).all(axis=1)
    is_interactive, is_cut = matters & is_interactive, matters & ~is_interactive
    if is_interactive.any():
        notes.append(
            f"{counted(is_interactive.sum(), 'job')} are interactive, by their name, partition or QOS, and last as "
            "long on any GPU. --interactive names more."
        )
    if is_cut.any():
        notes.append(f"{counted(is_cut.sum(), 'job')} ran to their time limit, and last as long on any GPU.")
    told = np.where(is_interactive[:, None], flat, speeds)
    return told, np.where(is_cut[:, None], flat, told) if is_cut.any() else None, is_fixed


def _typical(speeds: Floats, at_site: Floats) -> Floats:
    """The mean of the jobs' speeds on each type, each as a part of its best at the site as it is.

    So a type that is bought or retired does not change the order of the others.
    """
    best = np.where(at_site.any(axis=1), at_site.max(axis=1), speeds.max(axis=1))
    parts = speeds / np.maximum(best[:, None], 1e-300)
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


def _trim(cluster: Cluster, workers: Floats, usable: FlagMatrix, cores: Floats, memory: Floats) -> int:
    """Cut, in place, the needs of jobs that only cores or memory would shut out. Return how many there were.

    Such a job is cut just enough to fit every GPU type that is `usable` for it.
    """
    shut_out = ~(usable & cluster.fitting_types(workers, cores, memory)).any(axis=1)
    trimmed = np.zeros(len(workers), bool)
    for index, name in enumerate(cluster.gpus):
        pools = [entry for entry in cluster.pools if entry.gpu_type == name]
        jobs = shut_out & usable[:, index]
        most = max(entry.gpus for entry in pools)
        seats = [sum(entry.count * min(entry.gpus, each) for entry in pools) for each in range(1, most + 1)]
        on_a_server = np.searchsorted(seats, workers[jobs]) + 1
        cores[jobs] = np.minimum(cores[jobs], (pools[0].cores or math.inf) / on_a_server)
        memory[jobs] = np.minimum(memory[jobs], (pools[0].memory or math.inf) / on_a_server)
        trimmed |= jobs
    return int(trimmed.sum())
