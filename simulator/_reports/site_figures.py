"""Waits and use by partition, QOS and GPU type."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._engine.simulation import Outcome
from .logged import logged_jobs, replayed_jobs

Figures = dict[str, dict[str, Any]]

GROUPINGS = {"by_partition": "Partition", "by_qos": "QOS", "by_gpu_type": "GPU type"}


def longest_types(outcome: Outcome) -> np.ndarray:
    """For each job that ran, the GPU type on which it ran longest."""
    state = outcome.state
    held_s = np.where(
        state.speed > 0, state.held_s, -1
    )  # One that took no time at all still had a type that it runs on.
    return np.array(list(outcome.workload.cluster.gpus), object)[held_s.argmax(axis=1)]


def site_figures(outcome: Outcome) -> dict[str, Figures]:
    """The summary's `GROUPINGS`. A job counts under its longest GPU type, and its GPU time where it was spent."""
    workload, rows, state = outcome.workload, outcome.rows, outcome.state
    jobs = replayed_jobs(outcome).assign(gpu_hours=state.gpu_s.sum(axis=1) / 3600)
    jobs["logged_wait_s"] = logged_jobs(workload, rows)["wait_s"]
    figures = {
        f"by_{name}": dict(_groups(jobs, workload.trace.jobs[name].to_numpy()[rows])) for name in ("partition", "qos")
    }
    by_type, hours = dict(_groups(jobs, longest_types(outcome))), state.gpu_s.sum(axis=0) / 3600
    span_h = float(state.clock["now"][0] - state.clock["began"][0]) / 3600
    figures["by_gpu_type"] = {}
    for (name, gpus), held in zip(workload.cluster.gpus.items(), hours.tolist(), strict=True):
        times = by_type.get(name, {"jobs": 0} | dict.fromkeys(("mean_wait_s", "p99_wait_s", "mean_jct_s")))
        use = {"gpu_hours": held, "gpus": gpus, "utilization": min(held / (gpus * span_h), 1.0) if span_h else 0.0}
        figures["by_gpu_type"][name] = {key: value for key, value in times.items() if key != "logged_mean_wait_s"} | use
    return figures


def _groups(jobs: pd.DataFrame, names: np.ndarray) -> Iterator[tuple[str, dict[str, Any]]]:
    """Those with most work come first. There are none if no job has a name."""
    groups = list(jobs.groupby(names, sort=False)) if (names != "").any() else []
    for name, own in sorted(groups, key=lambda group: -group[1]["gpu_hours"].sum()):
        logged_s = float(own["logged_wait_s"].mean())
        figures = {
            "jobs": len(own),
            "gpu_hours": float(own["gpu_hours"].sum()),
            "mean_wait_s": float(own["wait_s"].mean()),
            "p99_wait_s": float(np.percentile(own["wait_s"], 99)),
            "mean_jct_s": float(own["jct_s"].mean()),
            "logged_mean_wait_s": None if np.isnan(logged_s) else logged_s,
        }
        yield str(name), figures
