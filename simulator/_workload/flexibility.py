"""Which jobs can change their size, what being spread costs them, and what a policy is told of their speeds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config.speeds.catalogue import Catalogue, JobType, key_of
from soroush_cs._support.types import Floats, Ints
from soroush_cs._support.words import counted

from .profiles import draws
from .trace import Trace
from .workload import Elastic, Workload

KNOWN, LEARNED, BLIND = "known", "learned", "blind"
NOISE = 0.1  # of a report, as a standard deviation


def _kinds(workload: Workload, catalogue: Catalogue, workers: Floats) -> tuple[Ints, list[tuple[JobType, int]]]:
    """For each job the place of its job type and workers, and those pairs."""
    kind_of, pairs = pd.MultiIndex.from_arrays([workload.trace.jobs["job_type"], workers]).factorize()
    return kind_of, [(catalogue.job_types[key_of(name)], int(count)) for name, count in pairs]


def with_elastic(workload: Workload, catalogue: Catalogue, part: float, seed: int) -> Workload:
    """A job may have the size that it asked for, or any at which its job type was measured."""
    if not part:
        return workload
    gpu_types, (kind_of, pairs) = list(workload.cluster.gpus), _kinds(workload, catalogue, workload.workers)
    own = [sorted({count, *job_type.throughput}) for job_type, count in pairs]
    sizes = np.zeros((len(pairs), max(map(len, own))), np.int64)
    scaling = np.zeros((*sizes.shape, len(gpu_types)))
    for kind, ((job_type, count), counts) in enumerate(zip(pairs, own, strict=True)):
        speeds, asked = (
            np.array([job_type.speeds(size, gpu_types) for size in counts]),
            job_type.speeds(count, gpu_types),
        )
        sizes[kind, : len(counts)], scaling[kind, : len(counts)] = counts, speeds / np.where(asked, asked, np.inf)
    # Work that lasts as long on any GPU, such as a notebook, would not end sooner on more of them either.
    is_drawn = draws(workload.trace.jobs["job_id"].to_numpy(), seed, b"elastic") < part
    is_elastic = (
        is_drawn & workload.preemptible & ~workload.lasts_fixed_time & (np.count_nonzero(sizes, 1) > 1)[kind_of]
    )
    note = (
        f"{is_elastic.sum():,} of {counted(len(is_elastic), 'job')} can change their size: those that were drawn, "
        "can be stopped, and have speeds for several sizes. Only exact resizes them; other policies do not."
    )
    elastic = Elastic(is_elastic, sizes[kind_of], scaling[kind_of]) if is_elastic.any() else None
    return replace(workload, elastic=elastic, notes=(*workload.notes, note))


def with_spread_speeds(workload: Workload, catalogue: Catalogue, part: float | None) -> Workload:
    """That `part` for all jobs, or else what the catalogue has measured. An elastic job goes by its largest size."""
    widest, gpu_types = workload.workers, list(workload.cluster.gpus)
    if workload.elastic:
        widest = np.where(workload.elastic.is_elastic, workload.elastic.sizes.max(axis=1), widest)
    if part is not None:
        parts = np.full(workload.speeds.shape, part)
        note = f"On more servers than it needs, a job runs at {part:.0%} of its speed, under every policy."
    elif any(job_type.spread_speed for job_type in catalogue.job_types.values()):
        kind_of, pairs = _kinds(workload, catalogue, widest)
        parts = np.array([job_type.spread_speeds(count, gpu_types) for job_type, count in pairs])[kind_of]
        note = (
            "On more servers than it needs, a job runs as in the _unconsolidated tables of --throughputs, under every "
            "policy. --spread-speed 1 makes that free."
        )
    else:
        return workload
    parts[widest == 1] = 1
    return workload if (parts == 1).all() else replace(workload, spread_speed=parts, notes=(*workload.notes, note))


def with_speeds_told(workload: Workload, told: str, given: Trace) -> Workload:
    """The `given` trace has no drawn job types, which no scheduler could know."""
    if told == KNOWN:
        return workload
    note = "Policies were told only how fast each GPU type typically is."
    if told == BLIND:
        return replace(workload.blind(), is_blind=True, notes=(*workload.notes, note))
    named = given.jobs.drop_duplicates("job_id").set_index("job_id")["job_type"]
    jobs = workload.trace.jobs
    kinds = jobs["job_id"].map(named).fillna("").where(lambda names: names != "", jobs["kind"]).to_numpy()
    note += (
        f" Running jobs report their speeds once a round, with {NOISE:.0%} of noise, and those of one model or name "
        "share them. fifo, slurm and steered learn nothing."
    )
    return replace(workload.blind(), is_blind=True, learned_kinds=kinds, notes=(*workload.notes, note))
