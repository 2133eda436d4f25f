"""How fast a job is on each GPU type if nothing is known of it."""

import statistics
from collections.abc import Iterable, Sequence

import numpy as np

from . import gpu_types
from .catalogue import Catalogue


def typical_speeds(catalogue: Catalogue, cluster: Sequence[str]) -> list[float]:
    """The mean over the job types that a replay would draw, each as a part of its best. 0 for an unknown GPU type."""
    for name in cluster:
        catalogue = gpu_types.with_name(catalogue, name, cluster) or catalogue
    is_modern = gpu_types.chosen_for(catalogue, cluster).draws_modern
    job_types = [one for one in catalogue.job_types.values() if one.is_modern == is_modern]
    speeds = np.array([one.speeds(1, cluster) for one in job_types or catalogue.job_types.values()])
    parts = speeds / np.maximum(speeds.max(axis=1, keepdims=True), 1e-300)
    return list((parts.sum(axis=0) / np.maximum((parts > 0).sum(axis=0), 1)).tolist())


def typical_by_type(catalogue: Catalogue, names: Iterable[str]) -> dict[str, float]:
    """The same by name. An unknown GPU type is taken to be as fast as the others are on average."""
    cluster = list(dict.fromkeys(names))
    speeds = typical_speeds(catalogue, cluster) if cluster else []
    usual = statistics.geometric_mean([speed for speed in speeds if speed] or [1])
    return {name: speed or usual for name, speed in zip(cluster, speeds, strict=True)}
