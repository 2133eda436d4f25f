"""Where each job may run: by its partition, its constraint, the GPU type that it asked for, and its GPU memory."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_cs._config.cluster import Cluster
from soroush_cs._config.site import in_partition, is_met, named_in
from soroush_cs._config.speeds import gpu_names, gpu_types
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._support.checks import listing
from soroush_cs._support.types import FlagMatrix, Flags, Floats, Matrix
from soroush_cs._support.words import counted

from .work import Work

# How far a job keeps to the GPU types that it asked for: not at all, as far as the cluster has them, or at any price.
ANY, NEAREST, STRICT = "any", "nearest", "strict"

Fits = Callable[[FlagMatrix], FlagMatrix]  # from jobs × pools that are allowed, to jobs × GPU types that hold each


class Places(NamedTuple):
    """By job."""

    allowed: FlagMatrix  # jobs × pools
    asked: FlagMatrix  # jobs × GPU types: those that it asked for, or all
    asked_for: np.ndarray  # as in a trace, with what its constraint adds or makes needless
    notes: list[str]


def places_of(
    jobs: pd.DataFrame, catalogue: Catalogue, cluster: Cluster, holds: str, work: Work, speeds: Matrix, fits: Fits
) -> Places:
    """`holds` is one of ANY, NEAREST and STRICT."""
    notes, types = list[str](), list(cluster.gpus)
    by_partition = _by_partition(jobs, cluster)
    by_feature, asked_for = _by_constraint(jobs, cluster, work, holds, notes)
    allowed = by_partition & by_feature
    if holds != STRICT and (is_unmet := ~fits(allowed).any(axis=1) & fits(by_partition).any(axis=1)).any():
        allowed[is_unmet] = by_partition[is_unmet]
        asked_for = np.where(is_unmet & (asked_for == ""), _logged_types(jobs), asked_for)
        notes.append(f"{counted(is_unmet.sum(), 'job')} had a constraint that no servers can meet, and ran without it.")

    request_of, requests = pd.factorize(asked_for)
    asked = np.array([_types_for(request, types) for request in requests])[request_of]
    is_gone = ~(fits(allowed) & asked).any(axis=1) & (holds == NEAREST)
    usable = (asked | is_gone[:, None]) if holds != ANY else np.ones(asked.shape, bool)
    memory = np.array(
        [entry.gpu_memory or gpu_types.memory_gb(entry.gpu_type, catalogue) or math.inf for entry in cluster.pools]
    )
    by_type = np.array([_least_memory(request, cluster, memory, catalogue) for request in requests])[request_of]
    least = np.where(jobs["gpu_memory_gb"].isna(), by_type, jobs["gpu_memory_gb"])
    allowed = _with_memory(allowed, memory, least, lambda pools: fits(pools) & usable, notes)

    is_gone &= (choices := fits(allowed)).any(axis=1)
    for request in np.unique(request_of[is_gone]).tolist():
        own = is_gone & (request_of == request)
        nearest = _nearest(speeds[own], work.logged_speed[own], choices[own])
        asked[own], names = nearest[:, None] == np.arange(len(types)), [types[at] for at in np.unique(nearest)]
        notes.append(
            f"{counted(own.sum(), 'job')} asked for {listing(requests[request].split('|'), 5)}, which the cluster "
            f"lacks for them, and went to the nearest that holds them: {listing(names)}."
        )
    return Places(allowed, asked, asked_for, notes)


def _by_partition(jobs: pd.DataFrame, cluster: Cluster) -> FlagMatrix:
    partition_of, partitions = pd.factorize(jobs["partition"])
    known = ([name for name in names.split(",") if name in cluster.rules.partitions] for names in partitions)
    return np.array([in_partition(cluster.pools, names) | (not names) for names in known])[partition_of]


def _by_constraint(
    jobs: pd.DataFrame, cluster: Cluster, work: Work, holds: str, notes: list[str]
) -> tuple[FlagMatrix, np.ndarray]:
    """The pools that each job's constraint allows, and its `asked_for`.

    A feature that some servers have is obeyed. The name of a GPU that none have as a feature asks for that type. Any
    other is taken to be met, and the job to have asked for the type that it ran on.
    """
    declared, types = {name for entry in cluster.pools for name in entry.features}, list(cluster.gpus)
    constraint_of, constraints = pd.factorize(jobs["constraint"])
    allowed, asked_for = np.ones((len(constraints), len(cluster.pools)), bool), jobs["asked_for"].to_numpy(copy=True)
    strange, is_strange = dict[str, None](), np.zeros(len(jobs), bool)
    for place, constraint in ((place, text[:1000].replace(" ", "")) for place, text in enumerate(constraints) if text):
        own, names = constraint_of == place, named_in(constraint)
        gpus = [n for n in names if n not in declared and (gpu_names.is_gpu(n) or gpu_names.spelt_alike(n, types))]
        others = [name for name in names if name not in declared and name not in gpus]
        if not declared.isdisjoint(names):
            try:
                allowed[place] = [
                    is_met(
                        constraint,
                        {*s.features, *others, *(n for n in gpus if s.gpu_type in gpu_types.satisfying(n, types))},
                    )
                    for s in cluster.pools
                ]
                lower = {name.lower() for name in names}
                asked_for[own] = ["" if set(asked.split("|")) <= lower else asked for asked in asked_for[own]]
            except ValueError:
                others = [constraint]
        elif gpus:
            asked_for[own & (asked_for == "")] = "|".join(gpus).lower()
        strange |= dict.fromkeys(others)
        is_strange[own] = bool(others)
    if is_strange.any():
        asked_for = np.where(is_strange & (asked_for == ""), _logged_types(jobs), asked_for)
        what = "keep to the GPU type that they ran on" if holds != ANY else "need as much GPU memory as they ran with"
        notes.append(
            f"{share_of(work, is_strange)} had constraints that the cluster file's features do not explain: "
            f"{listing(strange, 10)}. Unless they named a GPU type, they {what}."
        )
    return allowed[constraint_of], asked_for


def share_of(work: Work, jobs: Flags) -> str:
    """Such as "12 jobs (3% of the GPU-hours)"."""
    total = work.gpu_hours.sum()
    part = work.gpu_hours[jobs].sum() / total if total else math.nan
    text = "" if math.isnan(part) else f" ({'under 1%' if 0 < part < 0.005 else f'{part:.0%}'} of the GPU-hours)"
    return counted(jobs.sum(), "job") + text


def _logged_types(jobs: pd.DataFrame) -> np.ndarray:
    mix_of, mixes = pd.factorize(jobs["logged_on"])
    return np.array(["|".join(filter(None, gpu_names.parts_of(mix))) for mix in mixes], object)[mix_of]


def _types_for(request: str, types: list[str]) -> list[bool]:
    allowed = {kind for name in request.split("|") for kind in gpu_types.satisfying(name, types)} if request else types
    return [kind in allowed for kind in types]


def _least_memory(request: str, cluster: Cluster, memory: Floats, catalogue: Catalogue) -> float:
    """Of the GPU types that a job would accept. It is 0 if that of any is unknown."""

    def sizes(name: str) -> Iterable[float]:
        own = memory[np.array(_types_for(name, list(cluster.gpus)))[cluster.pool_types]]
        stated = gpu_names.stated_memory_gb(name)
        is_spelt_alike = gpu_names.spelt_alike(name, cluster.gpus)
        return (
            own.tolist() if len(own) and (is_spelt_alike or not stated) else [gpu_types.memory_gb(name, catalogue) or 0]
        )

    return min(size if size < math.inf else 0 for name in request.split("|") for size in sizes(name)) if request else 0


def _with_memory(allowed: FlagMatrix, memory: Floats, least: Floats, fits: Fits, notes: list[str]) -> FlagMatrix:
    """Only the pools with enough GPU `memory`. A job that fits on none of those gets the largest that hold it."""
    result = allowed & (memory >= least[:, None])
    if not least.any():
        return result
    is_short = lacking = ~fits(result).any(axis=1) & fits(allowed).any(axis=1)
    for size in np.unique(memory)[::-1] if is_short.any() else ():
        result[lacking] = allowed[lacking] & (memory >= size)
        lacking = lacking & ~fits(result).any(axis=1)
    if is_short.any():
        notes.append(
            f"{counted(is_short.sum(), 'job')} asked for GPUs of up to {least[is_short].max():g} GB, and the cluster "
            "has none that large for them. They ran on the largest that it has, where they might run out of memory."
        )
    return result


def _nearest(speeds: Matrix, logged_speed: Floats, choices: FlagMatrix) -> np.ndarray:
    """For jobs that asked for the same: of each one's choices, the type on which they run most nearly as fast."""
    with np.errstate(all="ignore"):
        gaps = np.ma.masked_invalid(np.log(speeds / logged_speed[:, None]))
    return np.where(choices, np.abs(gaps.mean(axis=0).filled(0)), np.inf).argmin(axis=1)
