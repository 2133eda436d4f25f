"""What the log itself says of the jobs that were replayed, and whether a replay under `slurm` is like it."""

from typing import Any

import numpy as np
import pandas as pd

from soroush_cs._support.types import Ints

from .._engine.simulation import Outcome
from .._workload.workload import Workload
from .causes import WORTH_A_WORD, likely_causes

Times = dict[str, float]

_LOGGED_KEYS = ("mean_wait_s", "mean_jct_s", "median_jct_s", "p99_jct_s")
# A replay is far from the log if its mean completion time is off by this part of the log's. So it is if its mean wait
# is off by a factor of two, and by enough to be worth a word.
_FAR = 0.25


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
    is_far |= long > 2 * short and long - short > WORTH_A_WORD * real["mean_jct_s"]
    causes = likely_causes(outcome, logged, waits_less=replayed["mean_wait_s"] < real["mean_wait_s"]) if is_far else ()
    means = {key: replayed[key] for key in ("mean_wait_s", "mean_jct_s")}
    return {"jobs": len(logged), **means, "is_far": is_far, "likely_causes": list(causes)}
