"""How much work each job is: its steps, or what it would do in its logged time on the GPUs that it ran on."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_cs._config.speeds import gpu_types
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._config.speeds.gpu_names import parts_of
from soroush_cs._support.checks import listing
from soroush_cs._support.types import Flags, Floats
from soroush_cs._support.words import counted

from .trace import Trace


class Work(NamedTuple):
    """By job."""

    steps: Floats
    gpu_hours: Floats  # as logged. Steps count at their speed on the catalogue's reference GPU
    logged_speed: Floats  # at which those hours count
    counted_on: set[str]  # the GPU types on which logged times count
    notes: list[str]


def work_of(
    trace: Trace, catalogue: Catalogue, cluster: Collection[str], speeds_on: Callable[[Sequence[str]], Floats]
) -> Work:
    """`speeds_on` gives jobs × these GPU types."""
    jobs, reference = trace.jobs, catalogue.reference
    mix_of, mixes = pd.factorize(jobs["logged_on"])
    parts = [parts_of(mix) for mix in mixes]
    read_as = {name: gpu_types.of_log(name, catalogue, cluster) for mix in parts for name in mix if name}
    known = [reference, *sorted({name for name in read_as.values() if name} - {reference})]
    speeds = speeds_on(known)

    weights = np.zeros((len(mixes), len(known)))  # the part of the logged time that was spent on each known type
    for row, mix in enumerate(parts):
        for name, part in mix.items():
            weights[row, known.index(read_as.get(name) or reference)] += part
    has_no_speed = ((weights[mix_of] > 0) & (speeds == 0)).any(axis=1)
    logged_speed = np.where(has_no_speed, speeds[:, 0], (weights[mix_of] * speeds).sum(axis=1))

    is_timed = jobs["steps"].isna().to_numpy()
    trace.refuse(
        is_timed & (logged_speed == 0), "job_type", f"has no throughput on {reference}, on which durations count"
    )
    steps = np.where(is_timed, jobs["duration_s"] * logged_speed, jobs["steps"])
    usual_speed = np.where(logged_speed > 0, logged_speed, speeds_on(list(cluster)).max(axis=1))
    seconds = np.divide(steps, usual_speed, out=np.zeros(len(steps)), where=usual_speed > 0)

    def having(test: Callable[[str], bool]) -> Flags:
        return np.array([any(map(test, mix)) for mix in parts])[mix_of] & is_timed & (steps > 0)

    notes = []
    if (typed := having(lambda name: bool(read_as.get(name))) & ~has_no_speed).any():
        names = listing(name if ours == name else f"{name} as {ours}" for name, ours in read_as.items() if ours)
        notes.append(
            f"For {counted(typed.sum(), 'job')}, the logged time counts on the GPU type that the log names: {names}. "
            "`--columns gpu_type=` ignores those."
        )
    elsewhere = f"counts on {reference}{'' if reference in cluster else ', which this cluster does not have'}"
    if (strange := having(lambda name: bool(name) and (not read_as[name])) | (has_no_speed & having(bool))).any():
        names = listing(name for name, ours in read_as.items() if not ours or has_no_speed.any())
        notes.append(
            f"{counted(strange.sum(), 'job')} ran on GPUs on which their speed is unknown ({names}). That time "
            f"{elsewhere}. --logged-on names another type, and `gpu_types` in a cluster file describes a new one."
        )
    if (untyped := having(lambda name: not name)).any() and trace.format != "generated":
        notes.append(
            f"For {counted(untyped.sum(), 'job')} with no GPU type in the log, the logged time {elsewhere}; "
            "--logged-on names another."
        )
    used = {known[at] for at in np.flatnonzero(weights[np.unique(mix_of[is_timed])].any(axis=0))}
    return Work(steps, jobs["workers"].to_numpy() * seconds / 3600, usual_speed, used, notes)
