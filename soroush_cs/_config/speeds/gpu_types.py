"""Finds the catalogue's speeds for the GPU types that a cluster, a flag or a log names."""

from collections.abc import Collection
from dataclasses import replace

from ..._support.checks import listing, show
from . import gpu_names
from .catalogue import Catalogue, with_multiple


def with_name(catalogue: Catalogue, name: str) -> Catalogue | None:
    """The catalogue with speeds under this very name, or None if it means no GPU that is known."""
    known = gpu_names.same_gpu(name, catalogue.known_gpus)
    if known is None or known == name:
        return None if known is None else catalogue
    return replace(with_multiple(catalogue, name, known, 1), notes=(*catalogue.notes, f"{name} was read as {known}."))


def guess(name: str, catalogue: Catalogue) -> tuple[str, float]:
    """A known GPU type to describe an unknown one by, and how many times as fast that may be."""
    return gpu_names.nearest(name, catalogue.known_gpus)[0], 0.15 if gpu_names.slice_of(name) else 1.0


def unknown(name: str, catalogue: Catalogue) -> str:
    """What to tell a user whose GPU type has no speeds."""
    near = gpu_names.nearest(name, catalogue.known_gpus)
    is_plain = name.replace("-", "").replace("_", "").replace(".", "").isalnum() and len(name) <= 60
    like, times = guess(name, catalogue)
    return (
        f"no throughputs are known for {show(name)}; the nearest known are {listing(near)}. To describe it, put the "
        f"two lines `gpu_types:` and `  {name if is_plain else show(name)}: {{like: {like}, times: {times}}}`, "
        "with its own speed for `times`, in the file of --cluster or --throughputs"
    )


def chosen_for(catalogue: Catalogue, cluster: Collection[str]) -> Catalogue:
    """Draw from the modern job types if the cluster has GPUs on which only they were measured."""
    modern = [name for name in cluster if name in catalogue.modern]
    if not modern:
        return catalogue
    note = (
        f"For {listing(modern)}, the catalogue of modern GPUs was chosen: Lambda's measurements of nine models. "
        "--throughputs gives your own."
    )
    return replace(catalogue, draws_modern=True, notes=(*catalogue.notes, note))


def of_log(name: str, catalogue: Catalogue, cluster: Collection[str]) -> str | None:
    """The known GPU type that a log means. The cluster's own come first, unless the log names another form of one."""
    is_bare = gpu_names.is_bare(name)
    related = (other for other in gpu_names.of_family(name, cluster) if is_bare or other not in catalogue.modern)
    return gpu_names.spelt_alike(name, cluster) or next(related, None) or gpu_names.same_gpu(name, catalogue.known_gpus)


def satisfying(name: str, cluster: Collection[str]) -> list[str]:
    """The cluster's GPU types that a job may have which asks for this one."""
    if alike := gpu_names.spelt_alike(name, cluster):
        return [alike]
    return gpu_names.of_family(name, cluster)[: None if gpu_names.is_bare(name) else 1]
