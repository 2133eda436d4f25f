"""Job types: how fast each runs on each GPU type, and what a worker needs."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..._support.checks import listing, show
from ..content import content
from ..files.tree import Node, read_tree
from . import gpu_names

SLOWEST, FASTEST = 1e-12, 1e12  # steps a second
MOST_GPU_TYPES = 200
_MEASURED_FORMS = {"a100": "a100-sxm4-80gb", "h100": "h100-sxm5-80gb"}
# What a worker of an unknown model is assumed to need: one GPU's share of Synergy's server.
_CORES, _MEMORY_GB = 3.0, 62.5


@dataclass(frozen=True)
class JobType:
    """One model at one batch size."""

    name: str
    cores: float
    memory_gb: float
    throughput: Mapping[int, Mapping[str, float]]  # steps a second, by workers and GPU type
    is_modern: bool = False  # it is from modern.yaml
    # Likewise: the part of its speed that it keeps on more servers than it needs, where that was measured.
    spread_speed: Mapping[int, Mapping[str, float]] = field(default_factory=dict)

    def speeds(self, workers: int, gpu_types: Sequence[str]) -> list[float]:
        """Steps a second. An unmeasured count keeps the speed for each worker of the next measured count below."""
        measured = max((count for count in self.throughput if count <= workers), default=min(self.throughput))
        return [self.throughput[measured].get(name, 0.0) * (workers / measured) for name in gpu_types]

    def spread_speeds(self, workers: int, gpu_types: Sequence[str]) -> list[float]:
        """As at the next measured count below. Where nothing is known it keeps all of its speed."""
        row = self.spread_speed.get(max((count for count in self.spread_speed if count <= workers), default=0), {})
        return [row.get(name, 1.0) for name in gpu_types]


@dataclass(frozen=True)
class Catalogue:
    """Job types by `key_of` their names."""

    job_types: Mapping[str, JobType]
    gpu_types: tuple[str, ...]  # those of a cluster that is invented
    reference: str  # the GPU type on which a duration counts
    notes: tuple[str, ...] = ()  # what was assumed
    # The GPU types whose speeds rest on modern.yaml, and the type there on which each rests.
    modern: Mapping[str, str] = field(default_factory=dict)
    draws_modern: bool = False  # which job types are drawn for jobs that name none
    # The GPU types that a file has described or a cluster has named, each with the one that it is a multiple of.
    settled: Mapping[str, tuple[str, float]] = field(default_factory=dict)

    @property
    def known_gpus(self) -> list[str]:
        """All GPU types that have speeds."""
        return list(dict.fromkeys([*self.gpu_types, *self.modern]))


def key_of(name: str) -> str:
    """A name without its letter case and spacing."""
    return " ".join(name.casefold().split())


@functools.cache
def built_in() -> Catalogue:
    """Gavel's 26 job types."""
    return from_tree(read_tree(content("job_types") / "catalogue.yaml"), None)


def from_tree(tree: Node, known: Catalogue | None) -> Catalogue:
    """Our YAML. Without `job_types` it only adds GPU types to the `known` catalogue."""
    document, job_types = tree.document([], ["job_types", "gpu_types"]), {}
    for name, node in document["job_types"].mapping().items() if "job_types" in document else ():
        fields = node.fields(["throughput"], ["cores", "memory_gb", "assumed"])
        if key_of(name) in job_types or not key_of(name):
            raise node.error("needs a name of its own")
        needs = {need: fields[need].number() for need in ("cores", "memory_gb") if need in fields}
        job_type = job_type_like(name, _throughput(fields["throughput"]), known)
        job_types[key_of(name)] = JobType(
            name, needs.get("cores", job_type.cores), needs.get("memory_gb", job_type.memory_gb), job_type.throughput
        )
    if job_types:
        known = catalogue_of(list(job_types.values()))
    elif known is None or "gpu_types" not in document:
        raise tree.error("needs `job_types`, `gpu_types` or both")
    return with_multiples(known, document["gpu_types"]) if "gpu_types" in document else known


def job_type_like(name: str, throughput: Mapping[int, Mapping[str, float]], known: Catalogue | None) -> JobType:
    """A job type with the needs of the older built-in one of that name, or else assumed ones."""
    like = known.job_types.get(key_of(name)) if known else None
    like = None if like and like.is_modern else like
    return JobType(name, like.cores if like else _CORES, like.memory_gb if like else _MEMORY_GB, throughput)


def catalogue_of(job_types: Sequence[JobType]) -> Catalogue:
    """Durations count on V100s if there are any, and else on the first GPU type."""
    rows = (row for job_type in job_types for row in job_type.throughput.values())
    gpu_types = tuple(dict.fromkeys(name for row in rows for name in row))
    by_key = {key_of(job_type.name): job_type for job_type in job_types}
    return Catalogue(by_key, gpu_types, "v100" if "v100" in gpu_types else gpu_types[0])


def with_multiples(catalogue: Catalogue, gpu_types: Node) -> Catalogue:
    """Add GPU types given as `a100: {like: v100, times: 2.5}`."""
    if len(gpu_types.mapping()) > MOST_GPU_TYPES:
        raise gpu_types.error(f"has more than {MOST_GPU_TYPES} entries, the limit")
    for key, node in gpu_types.mapping().items():
        name, fields = key_of(key), node.fields(["like", "times"])
        given, times = key_of(fields["like"].text()), fields["times"].number(positive=True)
        like = gpu_names.same_gpu(given, catalogue.known_gpus)
        if like is None:
            raise fields["like"].error(
                f"no throughputs are known for {show(given)}; known: {listing(catalogue.known_gpus)}"
            )
        if (name in catalogue.gpu_types and name not in catalogue.settled) or not name:
            raise node.error("needs a name that has no throughputs yet")
        if not 1e-3 <= times <= 1e3:
            raise fields["times"].error(f"must be from 0.001 to 1000, not {times:g}")
        if catalogue.settled.get(name) != (like, times):  # Two files for one site say much the same.
            note = f"Every job was taken to run {times:g} times as fast on {name} as on {like}."
            catalogue = described(catalogue, name, like, times, note)
    return catalogue


def described(catalogue: Catalogue, name: str, like: str, times: float, note: str) -> Catalogue:
    """With one more GPU type that is `settled`."""
    if name in _MEASURED_FORMS and catalogue.modern.get(name) == name:  # A log may still name that form in full.
        catalogue = with_multiple(catalogue, _MEASURED_FORMS[name], name, 1)
    settled, notes = {**catalogue.settled, name: (like, times)}, (*catalogue.notes, note)
    return replace(with_multiple(catalogue, name, like, times), settled=settled, notes=notes)


def with_multiple(catalogue: Catalogue, name: str, like: str, times: float) -> Catalogue:
    """Add one GPU type. It takes the place of a modern one of that name."""
    job_types = {
        key: replace(
            t,
            throughput={n: {**row, name: row.get(like, 0) * times} for n, row in t.throughput.items()},
            spread_speed={n: {**row, name: row.get(like, 1)} for n, row in t.spread_speed.items()},
        )
        for key, t in catalogue.job_types.items()
    }
    modern = {gpu: measured for gpu, measured in catalogue.modern.items() if gpu != name}
    if like in catalogue.modern:
        modern[name] = catalogue.modern[like]
    return replace(
        catalogue, job_types=job_types, gpu_types=tuple(dict.fromkeys([*catalogue.gpu_types, name])), modern=modern
    )


def _throughput(node: Node) -> dict[int, dict[str, float]]:
    rows = {}
    for key, row in node.mapping().items():
        workers = replace(row, value=key).whole()
        if workers in rows or not row.mapping():
            raise row.error("must be a worker count of its own, with steps a second for each GPU type")
        rows[workers] = {key_of(gpu): speed.number() for gpu, speed in row.mapping().items()}
        for speed in row.mapping().values():
            if speed.number() and not SLOWEST <= speed.number() <= FASTEST:
                raise speed.error(f"must be 0, or from {SLOWEST:g} to {FASTEST:g} steps a second")
    if not rows:
        raise node.error("needs at least one worker count, such as `1: {v100: 5.2}`")
    return rows
