"""Finds the catalogue's speeds for the GPU types that a cluster, a flag or a log names."""

from collections.abc import Collection
from dataclasses import replace

from ..._support.checks import listing, show
from . import gpu_names, sheets
from .catalogue import Catalogue, described

_SMALL_A100 = "a100-40gb"


def with_name(catalogue: Catalogue, name: str, beside: Collection[str] = ()) -> Catalogue | None:
    """The catalogue with speeds under this very name, or None if it means no GPU that is known.

    The cluster's other types are `beside` it.
    """
    if name in catalogue.settled:
        return catalogue
    known, estimates = gpu_names.same_gpu(name, catalogue.known_gpus), sheets.estimates()
    if known is None:
        whole, part = sheets.slice_estimate(name) or ("", 0)
        note = f"{name} was taken as a MIG slice of {whole}, with {part:g} of its speed."
        return described(catalogue, name, whole, part, note) if whole in catalogue.known_gpus else None
    large = [other for other in gpu_names.of_family(_SMALL_A100, beside) if gpu_names.stated_memory_gb(other) == 80]
    if large and known == "a100" == catalogue.modern.get(known) and gpu_names.is_bare(name):
        note = (
            f"Beside {large[0]}, {name} was read as the card with 40 GB. `gpu_types` in a cluster file overrides that."
        )
        return described(catalogue, name, _SMALL_A100, 1, note)
    if known in estimates and known in catalogue.modern and known not in catalogue.settled:
        like, times = estimates[known]
        note = f"{known} was not measured. By NVIDIA's data sheets it is {times:g} times as fast as {like}."
        catalogue = replace(catalogue, notes=(*catalogue.notes, note))
    if known != name:
        return described(catalogue, name, known, 1, f"{name} was read as {known}.")
    return replace(catalogue, settled={**catalogue.settled, name: (name, 1)})


def memory_gb(name: str, catalogue: Catalogue) -> float | None:
    """Of one GPU, if it is known. A type that was described as another form of the same GPU has that one's."""
    like = catalogue.settled.get(name, (name, 1))[0]
    return gpu_names.stated_memory_gb(name) or sheets.usual_memory_gb(
        like if gpu_names.of_family(name, [like]) else name
    )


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
    family, size = gpu_names.of_family(name, cluster), gpu_names.stated_memory_gb(name)
    # One that states another size is the last resort: beside a100_80, a plain a100 is what a100_40 means.
    family.sort(key=lambda other: size is not None and gpu_names.stated_memory_gb(other) not in (None, size))
    return family[: None if gpu_names.is_bare(name) else 1]
