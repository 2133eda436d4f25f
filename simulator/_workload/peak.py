"""The cluster that a log suggests: the most GPUs of each type that its jobs held at once."""

import collections
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config.speeds import gpu_types
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._config.speeds.gpu_names import parts_of

from .workload import Workload


def with_suggestion(workload: Workload, catalogue: Catalogue) -> Workload:
    """With a warning that its cluster is invented, and a better guess."""
    peaks, has_starts = _suggested_gpus(workload, catalogue)
    basis = "the most GPUs that the log's jobs held at once" if has_starts else "what it takes for no job to wait"
    counts = ",".join(f"{name}={count}" for name, count in peaks.items())
    warning = (
        "No cluster was given, so one was invented, with a quarter as many GPUs of each type as jobs. The results say "
        f"little about yours. Give --cluster, or try `--gpus {counts}`: {basis}."
    )
    return replace(workload, warnings=(*workload.warnings, warning))


def _suggested_gpus(workload: Workload, catalogue: Catalogue) -> tuple[dict[str, int], bool]:
    """The counts, and whether the log says when its jobs started. If not, each is taken to start on arrival.

    A job whose GPU type is unknown counts under the catalogue's reference, and one that had several under its main one.
    """
    jobs, workers = workload.trace.jobs, workload.workers
    mix_of, mixes = pd.factorize(jobs["logged_on"])
    names = [collections.Counter(parts_of(mix)).most_common(1)[0][0] for mix in mixes]
    types = np.array([gpu_types.of_log(name, catalogue, ()) or catalogue.reference for name in names], object)[mix_of]
    start = jobs["start_s"].fillna(jobs["arrival_s"]).to_numpy()
    end = start + np.maximum(np.round(3600 * workload.gpu_hours / workers, 3), 1e-3)
    peaks = {}
    for name in dict.fromkeys(types):
        own = types == name
        changes = np.concatenate([-workers[own], workers[own]])  # Of equal times, ends come first.
        peaks[name] = int(np.cumsum(changes[np.argsort(np.concatenate([end[own], start[own]]), kind="stable")]).max())
    return peaks, bool(jobs["start_s"].notna().any())
