"""Why a replay under `slurm` may be far from the log."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from soroush_cs._support.checks import listing
from soroush_cs._support.types import Floats
from soroush_cs._support.words import counted

from .._engine.simulation import Outcome
from .._workload.rules import undeclared

WORTH_A_WORD = 0.1  # A wait of this part of the completion time.

# A sentence, after how likely it is: about the part of the gap that the signs of it could explain.
_Causes = Iterator[tuple[float, str]]
_PROVEN = 2.0
_IDLE_GPUS = (
    0.5  # Any rule that we lack also leaves GPUs idle while jobs wait, so a wide sign of one comes before this.
)
_NO_SIGN = 0.0


def likely_causes(outcome: Outcome, logged: pd.DataFrame, waits_less: bool) -> list[str]:
    """The likeliest first. `logged` has the log's own `wait_s` and `jct_s`."""
    causes = [*_of_the_cluster(outcome, logged, waits_less), *_of_the_rules(outcome, logged, waits_less)]
    return [text for _, text in sorted(causes, key=lambda cause: -cause[0])]


def _of_the_cluster(outcome: Outcome, logged: pd.DataFrame, waits_less: bool) -> _Causes:
    workload, rows = outcome.workload, logged.index.to_numpy()
    gpus, workers = sum(workload.cluster.gpus.values()), workload.workers[rows]
    start = workload.trace.jobs["start_s"].to_numpy()[rows]
    times, held = _held(start, start + 3600 * workload.gpu_hours[rows] / workers, workers)
    if held.max() > gpus:
        text = (
            f"The wrong cluster: the log's jobs held up to {held.max():,.0f} GPUs at once, and this one has {gpus:,}."
        )
        yield _NO_SIGN if waits_less else _PROVEN, text
    so_far = np.append(0, np.cumsum(held[:-1] * np.diff(times)))
    while_waiting = (np.interp(start, times, so_far) - np.interp(start - logged["wait_s"], times, so_far)).sum()
    waits_matter = logged["wait_s"].mean() > WORTH_A_WORD * logged["jct_s"].mean()
    if waits_less and waits_matter and (busy := while_waiting / logged["wait_s"].sum() / gpus) < 0.8:
        text = (
            f"A partial export, or the wrong cluster: while jobs waited, those in the log held only {busy:.0%} of "
            "these GPUs. The export may lack other users, partitions or earlier jobs, or the real cluster is smaller."
        )
        yield _IDLE_GPUS, text
    ran_h = outcome.state.gpu_s.sum() - outcome.state.clock["preempted_gpu_s"][0]
    ran_h, logged_h = ran_h / 3600, workload.gpu_hours[outcome.rows].sum()
    if abs(ran_h - logged_h) > 0.1 * logged_h:
        text = (
            f"Other GPUs than the real ones: the same jobs take {ran_h / logged_h:.2g} times their logged GPU-hours "
            "here. Check the cluster's GPU types, and --logged-on."
        )
        yield 1 - min(ran_h, logged_h) / max(ran_h, logged_h), text
    if skipped := len(workload.workers) - len(outcome.rows):
        part = 1 - logged_h / workload.gpu_hours.sum() if logged_h else 1
        yield 2 * part * waits_less, f"The wrong cluster: {counted(skipped, 'job')} of the log cannot run on this one."


def _of_the_rules(outcome: Outcome, logged: pd.DataFrame, waits_less: bool) -> _Causes:
    workload, rows = outcome.workload, logged.index.to_numpy()
    jobs, waits = workload.trace.jobs.iloc[rows], logged["wait_s"].to_numpy() / (logged["wait_s"].sum() or 1)
    for column, title, known in (
        ("partition", "Partitions", workload.cluster.rules.partitions),
        ("qos", "QOS", workload.cluster.rules.qos),
    ):
        if names := undeclared(jobs[column], known):
            text = f"{title} that the cluster file does not declare: {listing(names, 5)}. `slurm export` writes them."
            # If all jobs are in one, that is only Slurm's default.
            yield waits[jobs[column].isin(names)].sum() * (jobs[column].nunique() > 1) * waits_less, text
    is_free = (jobs["asked_for"] != "").to_numpy() & ~workload.is_held[rows]
    if is_free.any() and len(workload.cluster.gpus) > 1:
        text = f"{counted(is_free.sum(), 'job')} named a GPU type, and may use others here. Try --keep-gpu-type."
        yield waits[is_free].sum() * waits_less, text
    for sentence in workload.cluster.not_modelled:
        yield _IDLE_GPUS, f"Not modelled: {sentence}"
    if waits_less:
        others = "caps that the cluster file lacks, reservations, servers that were down, and jobs without GPUs"
        yield -1, f"Limits that we do not model: {others} that held cores or memory."
    else:
        others = "other priorities, preemption that the cluster file lacks, jobs that shared a GPU"
        yield -1, f"Rules that we do not model: {others}, or servers with more cores or memory than were given."


def _held(start: Floats, end: Floats, workers: Floats) -> tuple[Floats, Floats]:
    """The times at which the GPUs that jobs held changed, and how many they were from then on."""
    times, place = np.unique(np.round(np.concatenate([start, end]), 3), return_inverse=True)
    return times, np.cumsum(np.bincount(place, np.concatenate([workers, -workers])))
