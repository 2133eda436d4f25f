"""The same log with more work, or with other luck."""

from dataclasses import replace

import numpy as np

from soroush_cs._support.types import Floats

from .fixed_times import timed_out
from .profiles import draws
from .trace import Trace

# An arrival comes later by up to this part of the median run time, and by at most so many seconds.
_JITTER, _MOST_JITTER_S = 0.05, 60.0


def grown(trace: Trace, gpu_hours: Floats, times: float, seed: int) -> Trace:
    """With so many times the work: some jobs are submitted twice, or below 1 are left out.

    They are picked evenly from the largest job down, so that each size grows alike and the GPU-hours come out right.
    """
    copies, order = np.zeros(len(gpu_hours), np.int64), np.argsort(-gpu_hours, kind="stable")
    sizes, owed = np.maximum(gpu_hours[order], 1e-9), 0.0
    # Chance decides only where the smaller jobs can make up for it.
    can_be_made_up = sizes < min(times % 1, 1 - times % 1) * (sizes.sum() - np.cumsum(sizes))
    thresholds = np.where(can_be_made_up, np.random.default_rng([seed, 2]).random(len(sizes)), 0.5)
    for job, size, threshold in zip(order.tolist(), sizes.tolist(), thresholds.tolist(), strict=True):
        copies[job] = int(times) + (times % 1 + owed / size > threshold)
        owed += (times - copies[job]) * size
    copies[order[0]] += not copies.any()
    jobs = trace.jobs.assign(timed_out=timed_out(trace.jobs).astype(float)).loc[trace.jobs.index.repeat(copies)]
    number = jobs.groupby(level=0).cumcount().to_numpy()
    ids = [f"{name}#{copy + 1}" if copy else name for name, copy in zip(jobs["job_id"], number, strict=True)]
    jobs = jobs.assign(job_id=np.array(ids, object)).reset_index(drop=True)
    jobs.loc[number > 0, ["start_s", "end_s"]] = np.nan
    note = f"The work was made {gpu_hours @ copies / (gpu_hours.sum() or 1):.3g} times as much, in {len(jobs):,} jobs."
    return replace(trace, jobs=jobs, notes=(*trace.notes, note))


def jittered(trace: Trace, run_s: Floats, seed: int) -> Trace:
    """With each arrival a little later. In a busy queue that is enough to change which job gets which GPU."""
    most_s = min(_JITTER * float(np.median(run_s)), _MOST_JITTER_S)
    later_s = most_s * draws(trace.jobs["job_id"].to_numpy(), seed, b"arrival")
    return replace(trace, jobs=trace.jobs.assign(arrival_s=trace.jobs["arrival_s"] + later_s))
