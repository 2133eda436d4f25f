"""Joins the two catalogues that ship with the project, so that every job type has a speed on every GPU type."""

import functools
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..content import content
from ..files.tree import read_tree
from .catalogue import Catalogue, JobType, built_in, from_tree, key_of, with_multiple
from .sheets import estimates

BRIDGE = "v100"  # the GPU type that both have
_STAND_IN = "h100"  # Two models were not measured on its successors. They gain over it as the others do on average.


@functools.cache
def shipped() -> Catalogue:
    """Gavel's job types and Lambda's. Gavel's are drawn, and its GPU types are those of a cluster that is invented."""
    older, lambdas = built_in(), from_tree(read_tree(content("job_types") / "modern.yaml"), None)
    pairs = read_tree(content("job_types") / "bridge.yaml").document(["older", "modern"])
    partners = {
        key_of(name): key_of(node.text())
        for side in ("older", "modern")
        for name, node in pairs[side].mapping().items()
    }
    new_gpus = [gpu for gpu in lambdas.gpu_types if gpu != BRIDGE]
    old_gpus = [gpu for gpu in older.gpu_types if gpu != BRIDGE]

    measured = [_at_all_counts(job_type) for job_type in lambdas.job_types.values()]
    modern = {}
    for job_type in measured:
        for gpu in (gpu for gpu in new_gpus if gpu not in job_type.throughput[1]):
            job_type = _bridged(job_type, [gpu], [t for t in measured if gpu in t.throughput[1]], _STAND_IN)
        key = key_of(job_type.name)
        modern[key] = replace(_bridged(job_type, old_gpus, [older.job_types[partners[key]]]), is_modern=True)
    job_types = {}
    for key, job_type in older.job_types.items():
        partner = partners.get(key.partition(" (")[0])
        job_types[key] = _bridged(job_type, new_gpus, [modern[partner]] if partner else list(modern.values()))
    joined = replace(older, job_types=job_types | modern)
    for name, (like, times) in estimates().items():
        joined = with_multiple(joined, name, like, times)
    rests_on = {gpu: gpu for gpu in new_gpus} | {name: like for name, (like, _) in estimates().items()}
    return replace(joined, gpu_types=older.gpu_types, modern=rests_on)


def _at_all_counts(job_type: JobType) -> JobType:
    """Some GPU types were measured at fewer worker counts. Each worker keeps its speed from the next count below."""
    rows: dict[int, Mapping[str, float]] = {}
    each: dict[str, float] = {}
    for workers, row in sorted(job_type.throughput.items()):
        each |= {gpu: speed / workers for gpu, speed in row.items()}
        rows[workers] = {gpu: speed * workers for gpu, speed in each.items()}
    return replace(job_type, throughput=rows)


def _bridged(job_type: JobType, gpus: Sequence[str], partners: Sequence[JobType], through: str = BRIDGE) -> JobType:
    """Add speeds on `gpus`, which compare with the job's speed on `through` as those of its partners do."""
    rows = {}
    for workers, row in job_type.throughput.items():
        theirs = [partner.speeds(workers, [*gpus, through]) for partner in partners]
        gains = (statistics.geometric_mean(speeds[at] / speeds[-1] for speeds in theirs) for at in range(len(gpus)))
        rows[workers] = {**row, **{gpu: row[through] * gain for gpu, gain in zip(gpus, gains, strict=True)}}
    return replace(job_type, throughput=rows)
