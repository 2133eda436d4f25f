"""What a scheduler is told of how long each job will run: a time limit and a kind, and never the true time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._support.types import Floats

from .profiles import draws
from .workload import Workload

_USUAL_LIMITS_S = 3600.0 * np.array([1, 4, 12, 24, 48, 72, 168])
_MARGIN, _SPREAD = 1.1, 1.6


def has_time_limits(workload: Workload) -> bool:
    """Whether the log gives any."""
    return bool(workload.trace.jobs["time_limit_s"].notna().any())


def time_limits_of(workload: Workload, seed: int) -> Floats:
    """Those of the log, with 0 for none. If it has none at all, they are drawn as users might have overstated them."""
    jobs = workload.trace.jobs
    if has_time_limits(workload):
        return jobs["time_limit_s"].fillna(0).to_numpy()
    from scipy.special import ndtri

    overstated = np.exp(_SPREAD * ndtri(0.5 + draws(jobs["job_id"].to_numpy(), seed, b"time limit") / 2))
    asked_s = workload.gpu_hours / workload.workers * 3600 * _MARGIN * overstated
    week_s, usual = _USUAL_LIMITS_S[-1], np.searchsorted(_USUAL_LIMITS_S[:-1], asked_s)
    return np.where(asked_s > week_s, np.ceil(asked_s / week_s) * week_s, _USUAL_LIMITS_S[usual])


def kinds_of(workload: Workload) -> pd.Series:
    """Each job's user and name. Either is empty where the log has none."""
    jobs = workload.trace.jobs
    return jobs["user"].str.replace("/", " ") + "/" + jobs["kind"]


def within_time_limits(workload: Workload) -> Workload:
    """For a baseline: no job goes to a GPU type on which it would outrun its time limit, as no user would let it.

    One that outran it in the log may run as long again, and its fastest type is always open to it.
    """
    limit_s = workload.trace.jobs["time_limit_s"].fillna(np.inf).to_numpy()
    with np.errstate(all="ignore"):
        run_s = np.where(workload.runs_on, workload.steps[:, None] / workload.real_speeds, np.inf)
    longest_s = np.max([limit_s, 3600 * workload.gpu_hours / workload.workers, run_s.min(axis=1)], axis=0)
    return replace(workload, runs_on=workload.runs_on & (run_s <= longest_s[:, None] * (1 + 1e-9)))


def as_a_controller_sees(workload: Workload) -> Workload:
    """The jobs as they come to Slurm. Only those that opt in to being stopped say what their speeds are."""
    submitted = within_time_limits(workload)
    told = np.where(workload.preemptible[:, None], workload.speeds, workload.blind().speeds)
    return replace(submitted, speeds=told * submitted.runs_on, true_speeds=submitted.real_speeds)
