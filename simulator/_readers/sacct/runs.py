"""Finds the records that belong to one job.

Exports that overlap repeat a record. A job that was requeued or resized has one for each run. A heterogeneous job has
one for each part. And Slurm uses an id again once its counter has wrapped, or on another cluster.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soroush_cs._config.speeds.gpu_names import mix_of, parts_of

from ..sieve import Sieve

NOT_ENDED = ("RUNNING", "PENDING", "SUSPENDED", "CONFIGURING")
_GOES_ON = (*NOT_ENDED, "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESIZING", "SPECIAL_EXIT", "REVOKED")
# After these states a job may have been requeued, which resets its submit time. So a record with the same id
# continues the job if it was submitted within so many seconds of this one's end.
_MAY_GO_ON = {"PREEMPTED": 86400, "NODE_FAIL": 86400, "BOOT_FAIL": 86400, "TIMEOUT": 600, "FAILED": 600, "": 600}
_STARTS_AGAIN = ("PREEMPTED", "REQUEUED")
_JOINED = "joined to another row"


def _groups(*keys: NDArray[Any], order: tuple[NDArray[Any], ...]) -> Iterator[list[int]]:
    """The rows of each key that more than one row has, sorted by `order`."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, values = pd.factorize(key)
        codes = pd.factorize(codes * len(values) + own)[0]
    rows = np.flatnonzero(np.bincount(codes)[codes] > 1) if len(codes) else codes
    rows = rows[np.lexsort([*(values[rows] for values in reversed(order)), codes[rows]])]
    for _, group in itertools.groupby(rows.tolist(), codes.__getitem__):
        yield list(group)


def link(sieve: Sieve) -> None:
    """Leave out repeats. Give each record the number of its `job`, and say whether it `is_last` of that job."""
    _name_clusters(sieve)
    submit, start, end, duration = (sieve[name] for name in ("submit", "start", "end", "duration"))
    state, user = sieve["state"], sieve["user"]
    jobs, is_last, is_repeat = np.arange(len(submit)), np.ones(len(submit), bool), np.zeros(len(submit), bool)
    until = np.where(np.isnan(end), start + np.nan_to_num(duration), end)
    since = np.where(np.isnan(submit), start, submit)

    def progress(row: int) -> tuple[float, bool, bool]:
        return np.nan_to_num(duration[row]), not np.isnan(end[row]), not np.isnan(start[row])

    for last, *others in _groups(sieve["cluster"], sieve["id"], order=(since, start)):
        for row in others:
            is_same_submission = since[row] == since[last] or np.isnan(since[[row, last]]).all()
            # With `sacct -T`, each export has its own piece of a run.
            is_later_piece = start[row] >= until[last] and start[row] > start[last] and duration[row] > 0
            if is_same_submission and not is_later_piece:
                if progress(row) > progress(last):
                    jobs[row], last, row = jobs[last], row, last
                is_repeat[row] = True
                continue
            goes_on = state[last] in _GOES_ON or since[row] - until[last] <= _MAY_GO_ON.get(state[last], -np.inf)
            if is_same_submission or (goes_on and (user[row] == user[last] or "" in (user[row], user[last]))):
                jobs[row], is_last[last] = jobs[last], False
            last = row
    sieve.keep(job=jobs, is_last=is_last)
    sieve.drop(is_repeat, "repeats")
    _drop_waiting_tasks_that_were_split(sieve)


def _name_clusters(sieve: Sieve) -> None:
    """A record from an export without that field is on the cluster that has the same job, or else on the first."""
    is_named, cluster = sieve["has_cluster"], sieve["cluster"]
    if is_named.any() and not is_named.all():
        keys = list(zip(sieve["id"], np.nan_to_num(sieve["submit"]), strict=True))
        named = dict(itertools.compress(zip(keys, cluster, strict=True), is_named))
        first = cluster[is_named.argmax()]
        cluster[~is_named] = [named.get(key, first) for key in itertools.compress(keys, ~is_named)]


def _drop_waiting_tasks_that_were_split(sieve: Sieve) -> None:
    """An array has one record of tasks that wait. An earlier export's, such as 7_[0-9] beside 7_[4-9], is outdated."""
    arrays = np.array([name.partition("[")[0] if "[" in name else row for row, name in enumerate(sieve["id"])], object)
    is_outdated = np.zeros(len(arrays), bool)
    for rows in _groups(sieve["cluster"], arrays, order=(np.arange(len(arrays)),)):
        is_outdated[[row for row in rows[:-1] if sieve["state"][row] == "PENDING"]] = True
    sieve.drop(is_outdated, "repeats")


def join_runs(sieve: Sieve) -> int:
    """Make one row of each job's runs, with all of their GPU time. Return how many jobs had several."""
    gpus, duration, is_extra = sieve["gpus"], sieve["duration"], np.zeros(len(sieve["job"]), bool)
    sieve.keep(lost_s=np.zeros(len(gpus)), kept_on=np.full(len(gpus), "", object))
    groups = list(_groups(sieve["job"], order=(sieve["submit"], sieve["start"])))
    for first, *later in groups:
        rows = [first, *later]
        longest, gpu_s = max(rows, key=duration.__getitem__), gpus[rows] * duration[rows]
        is_kept = np.append(~np.isin(sieve["state"][rows[:-1]], _STARTS_AGAIN), True)
        if not is_kept.all():
            sieve["lost_s"][first] = gpu_s[~is_kept].sum() / gpus[longest]
            sieve["kept_on"][first] = _mixed(sieve["types"][rows][is_kept], gpu_s[is_kept])
        sieve["state"][first] = sieve["state"][rows[-1]]
        sieve["types"][first], sieve["end"][first] = _mixed(sieve["types"][rows], gpu_s), sieve["end"][rows[-1]]
        for name in ("gpus", "cores", "memory_gb", "nodes", "node_list"):
            sieve[name][first] = sieve[name][longest]
        duration[first], is_extra[later] = gpu_s.sum() / gpus[first], True
    sieve.drop(is_extra, _JOINED)
    return len(groups)


def join_parts(sieve: Sieve) -> int:
    """Make one row of the parts of each heterogeneous job, such as 9+0 and 9+1. Return how many jobs had several."""
    ids, gpus, is_extra = sieve["id"], sieve["gpus"], np.zeros(len(sieve["id"]), bool)
    wholes = np.array([name.partition("+")[0] if "+" in name else row for row, name in enumerate(ids)], object)
    joined = 0
    for rows in _groups(sieve["cluster"], wholes, order=(sieve["submit"],)):
        for first, *others in _without_repeated_parts(rows, ids):
            if others:
                parts = [first, *others]
                sieve["types"][first], ids[first] = _mixed(sieve["types"][parts], gpus[parts]), wholes[first]
                sieve["asked_for"][first] = "|".join(dict.fromkeys(filter(None, sieve["asked_for"][parts])))
                sieve["duration"][first] = sieve["duration"][parts].max()
                for name in ("gpus", "cores", "memory_gb"):
                    sieve[name][first] = sieve[name][parts].sum()
                sieve["nodes"][first] = np.nan  # The parts need not be alike.
                is_extra[others], joined = True, joined + 1
    sieve.drop(is_extra, _JOINED)
    return joined


def _without_repeated_parts(rows: list[int], ids: NDArray[Any]) -> list[list[int]]:
    """A part that comes a second time belongs to a later job with the same id."""
    jobs: list[dict[str, int]] = [{}]
    for row in rows:
        if ids[row] in jobs[-1]:
            jobs.append({})
        jobs[-1][ids[row]] = row
    return [list(job.values()) for job in jobs]


def _mixed(mixes: NDArray[Any], amounts: NDArray[Any]) -> str:
    total: dict[str, float] = collections.defaultdict(float)
    for mix, amount in zip(mixes, amounts, strict=True):
        for name, part in parts_of(mix).items():
            total[name] += part * amount
    return mix_of(total)
