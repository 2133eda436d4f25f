"""Which jobs can be stopped and resumed."""

from dataclasses import replace

import numpy as np

from soroush_cs._support.types import Flags
from soroush_cs._support.words import counted

from .expectations import has_time_limits
from .profiles import draws
from .workload import Workload


def drawn_preemptible(workload: Workload, part: float, seed: int) -> Flags:
    """About this part of the jobs, by id and seed. A job that is among them is also among any larger part."""
    ids = workload.trace.jobs["job_id"].to_numpy()
    return np.full(len(ids), bool(part)) if part in (0, 1) else draws(ids, seed, b"preemptible") < part


def with_preemptible(workload: Workload, part: float, seed: int) -> Workload:
    """What the table says of a job stands. The others are drawn."""
    given = workload.trace.jobs["preemptible"].to_numpy()
    is_given = ~np.isnan(given)
    if part == 1 and not is_given.any():
        return workload
    preemptible = np.where(is_given, given > 0, drawn_preemptible(workload, part, seed))
    note = f"{preemptible.sum():,} of {counted(len(given), 'job')} can be stopped and resumed"
    if is_given.any():
        others = "" if is_given.all() else f" for {is_given.sum():,} of them, and --preemptible for the others"
        note += f", by the table's own column{others}"
    notes = [f"{note}."]
    if not (preemptible.all() or has_time_limits(workload)):
        notes.append("No time limits are known, so our policies plan with drawn ones, which overstate the run times.")
    return replace(workload, preemptible=preemptible, notes=(*workload.notes, *notes))
