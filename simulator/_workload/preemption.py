"""Which jobs can be stopped and resumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_cs._support.types import Flags
from soroush_cs._support.words import counted

from .expectations import has_time_limits
from .profiles import draws
from .workload import Workload


class Stoppable(NamedTuple):
    """Which of the jobs whose rows do not say."""

    part: float
    is_of_work: bool = False  # the largest jobs, which hold that part of the GPU-hours; otherwise, some drawn ones


def _largest(workload: Workload, part: float) -> Flags:
    order = np.argsort(-workload.gpu_hours, kind="stable")
    hours, chosen = workload.gpu_hours[order], np.zeros(len(order), bool)
    chosen[order] = np.cumsum(hours) - hours < part * hours.sum()
    return chosen


def drawn_preemptible(workload: Workload, part: float, seed: int) -> Flags:
    """About this part of the jobs, by id and seed. A job that is among them is also among any larger part."""
    ids = workload.trace.jobs["job_id"].to_numpy()
    return np.full(len(ids), bool(part)) if part in (0, 1) else draws(ids, seed, b"preemptible") < part


def with_preemptible(workload: Workload, stoppable: Stoppable, seed: int) -> Workload:
    """What the table says of a job stands."""
    given, part = workload.trace.jobs["preemptible"].to_numpy(), stoppable.part
    is_given = ~np.isnan(given)
    if part == 1 and not is_given.any():
        return workload
    others = _largest(workload, part) if stoppable.is_of_work else drawn_preemptible(workload, part, seed)
    preemptible = np.where(is_given, given > 0, others)
    note = f"{preemptible.sum():,} of {counted(len(given), 'job')} can be stopped and resumed"
    if is_given.any():
        rest = "" if is_given.all() else f" for {is_given.sum():,} of them, and --preemptible for the others"
        note += f", by the table's own column{rest}"
    notes = [f"{note}."]
    if not (preemptible.all() or has_time_limits(workload)):
        notes.append("No time limits are known, so our policies plan with drawn ones, which overstate the run times.")
    return replace(workload, preemptible=preemptible, notes=(*workload.notes, *notes))
