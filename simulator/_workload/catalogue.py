"""Job types: how fast each runs on each GPU type, and what a worker needs."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._content import content
from .._inputs.tree import Node, read_tree


@dataclass(frozen=True)
class JobType:
    """One model at one batch size."""

    name: str
    cores: float
    memory_gb: float
    throughput: Mapping[int, Mapping[str, float]]  # steps a second, by workers and GPU type

    def speeds(self, workers: int, gpu_types: Sequence[str]) -> list[float]:
        """Steps a second. An unmeasured count keeps the speed for each worker of the next measured count below."""
        measured = max((count for count in self.throughput if count <= workers), default=min(self.throughput))
        return [self.throughput[measured].get(name, 0.0) * (workers / measured) for name in gpu_types]


@dataclass(frozen=True)
class Catalogue:
    """Job types by `key_of` their names."""

    job_types: Mapping[str, JobType]
    gpu_types: tuple[str, ...]
    reference: str  # the GPU type on which a duration counts


def key_of(name: str) -> str:
    """A name without its letter case and spacing."""
    return " ".join(name.casefold().split())


@functools.cache
def built_in() -> Catalogue:
    """Gavel's 26 job types."""
    entries = read_tree(content("job_types") / "catalogue.yaml").document(["job_types"])["job_types"].mapping()
    job_types = {key_of(name): _job_type(name, node) for name, node in entries.items()}
    rows = (row for job_type in job_types.values() for row in job_type.throughput.values())
    gpu_types = tuple(dict.fromkeys(name for row in rows for name in row))
    return Catalogue(job_types, gpu_types, gpu_types[0])


def _job_type(name: str, node: Node) -> JobType:
    fields = node.fields(["throughput", "cores", "memory_gb"], ["assumed"])
    throughput = {
        int(workers): {gpu: speed.number() for gpu, speed in row.mapping().items()}
        for workers, row in fields["throughput"].mapping().items()
    }
    return JobType(name, fields["cores"].number(), fields["memory_gb"].number(), throughput)
