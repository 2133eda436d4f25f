"""How fast a job is on each GPU type if nothing is known of it."""

from collections.abc import Sequence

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
