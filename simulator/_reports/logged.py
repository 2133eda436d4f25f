"""What the log itself says of the jobs that were replayed, and whether a replay under `slurm` is like it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from soroush_cs._support.types import Floats, Ints
from soroush_cs._support.words import counted

from .._engine.simulation import Outcome
from .._workload.workload import Workload

Times = dict[str, float]

_LOGGED_KEYS = ("mean_wait_s", "mean_jct_s", "median_jct_s", "p99_jct_s")
# A replay is far from the log if its mean completion time is off by this part of the log's. So it is if its mean wait
# is off by a factor of two, and by at least the second part of that completion time.
_FAR, _WORTH_A_WORD = 0.25, 0.1


def times_of(jobs: pd.DataFrame) -> Times:
    """The mean and the tail of the columns `wait_s` and `jct_s`."""
    return {
        "mean_wait_s": float(jobs["wait_s"].mean()),
        "p99_wait_s": float(np.percentile(jobs["wait_s"], 99)),
        "mean_jct_s": float(jobs["jct_s"].to_numpy().mean()),
        "median_jct_s": float(np.median(jobs["jct_s"])),
        "p99_jct_s": float(np.percentile(jobs["jct_s"], 99)),
    }


def replayed_jobs(outcome: Outcome) -> pd.DataFrame:
    """`wait_s` and `jct_s` of the jobs that ran, by their rows in the workload."""
    jobs = outcome.state.jobs
    times = {"wait_s": jobs["start"] - jobs["arrival"], "jct_s": jobs["finish"] - jobs["arrival"]}
    return pd.DataFrame(times, index=outcome.rows)


def logged_jobs(workload: Workload, rows: Ints) -> pd.DataFrame:
    """The same by the log, for those of the `rows` of which it tells."""
    jobs = workload.trace.jobs.iloc[rows]
    times = {"wait_s": jobs["start_s"] - jobs["arrival_s"], "jct_s": jobs["end_s"] - jobs["arrival_s"]}
    return pd.DataFrame(times).set_axis(rows).dropna().clip(lower=0)


def logged_times(workload: Workload, rows: Ints) -> Times | None:
    """The summary's `logged`."""
    jobs = logged_jobs(workload, rows)
    return {key: value for key, value in times_of(jobs).items() if key in _LOGGED_KEYS} if len(jobs) else None


def against_log(outcome: Outcome) -> dict[str, Any] | None:
    """Whether the replay `is_far` from the log, on the `jobs` of which that tells, and if so the `likely_causes`."""
    logged = logged_jobs(outcome.workload, outcome.rows)
    if not len(logged):
        return None
    real, replayed = times_of(logged), times_of(replayed_jobs(outcome).loc[logged.index])
    short, long = sorted((real["mean_wait_s"], replayed["mean_wait_s"]))
    is_far = abs(replayed["mean_jct_s"] - real["mean_jct_s"]) > _FAR * real["mean_jct_s"]
    is_far |= long > 2 * short and long - short > _WORTH_A_WORD * real["mean_jct_s"]
    causes = _causes(outcome, logged, waits_less=replayed["mean_wait_s"] < real["mean_wait_s"]) if is_far else ()
    means = {key: replayed[key] for key in ("mean_wait_s", "mean_jct_s")}
    return {"jobs": len(logged), **means, "is_far": is_far, "likely_causes": list(causes)}


def _causes(outcome: Outcome, logged: pd.DataFrame, waits_less: bool) -> Iterator[str]:
    """Those of which the log shows signs come first."""
    workload, rows = outcome.workload, logged.index.to_numpy()
    jobs, gpus = workload.trace.jobs.iloc[rows], sum(workload.cluster.gpus.values())
    workers, start = workload.workers[rows], jobs["start_s"].to_numpy()
    times, held = _held(start, start + 3600 * workload.gpu_hours[rows] / workers, workers)
    if held.max() > gpus:
        yield f"The wrong cluster: the log's jobs held up to {held.max():,.0f} GPUs at once, and this one has {gpus:,}."
    so_far = np.append(0, np.cumsum(held[:-1] * np.diff(times)))
    while_waiting = (np.interp(start, times, so_far) - np.interp(start - logged["wait_s"], times, so_far)).sum()
    waits_matter = logged["wait_s"].mean() > _WORTH_A_WORD * logged["jct_s"].mean()
    if waits_less and waits_matter and (busy := while_waiting / logged["wait_s"].sum() / gpus) < 0.8:
        yield (
            f"A partial export, or the wrong cluster: while jobs waited, those in the log held only {busy:.0%} of "
            "these GPUs. The export may lack other users, partitions or earlier jobs, or the real cluster is smaller."
        )
    ran_h = (outcome.state.jobs["held_s"] * workload.workers[outcome.rows]).sum() / 3600
    logged_h = workload.gpu_hours[outcome.rows].sum()
    if abs(ran_h - logged_h) > 0.1 * logged_h:
        yield (
            f"Other GPUs than the real ones: the same jobs take {ran_h / logged_h:.2g} times their logged GPU-hours "
            "here. Check the cluster's GPU types, and --logged-on."
        )
    asking = int(((jobs["asked_for"] != "") & ~workload.is_held[rows]).sum())
    if asking and len(workload.cluster.gpus) > 1:
        yield f"{counted(asking, 'job')} named a GPU type, and may use any here. Try --keep-gpu-type."
    if skipped := len(workload.workers) - len(outcome.rows):
        yield f"The wrong cluster: {counted(skipped, 'job')} of the log cannot run on this one."
    if waits_less:
        yield (
            "Limits that we do not model: partitions, QOS, limits on running jobs, reservations, servers that were "
            "down, and jobs without GPUs that held cores or memory."
        )
    else:
        yield (
            "Rules that we do not model: other priorities, preemption, jobs that shared a GPU, or servers with more "
            "cores or memory than were given."
        )


def _held(start: Floats, end: Floats, workers: Floats) -> tuple[Floats, Floats]:
    """The times at which the GPUs that jobs held changed, and how many they were from then on."""
    times, place = np.unique(np.round(np.concatenate([start, end]), 3), return_inverse=True)
    return times, np.cumsum(np.bincount(place, np.concatenate([workers, -workers])))
