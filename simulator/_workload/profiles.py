"""Gives each job a job type, from which its speeds follow."""

import difflib
import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config.speeds.catalogue import Catalogue, catalogue_of, job_type_like, key_of
from soroush_cs._support.checks import listing, show
from soroush_cs._support.types import Flags, Floats
from soroush_cs._support.words import counted

from .generator import draw_types, usable_types
from .trace import Trace


def with_profiles(trace: Trace, catalogue: Catalogue, gpu_types: Sequence[str], seed: int) -> Trace:
    """Draw a job type for each job that names none that is known. It follows from its id and the seed, not its row.

    A job with both steps and a duration keeps just one of them.
    """
    jobs, notes = trace.jobs.copy(), list(trace.notes)
    name_of, names = pd.factorize(jobs["job_type"])
    found = [catalogue.job_types.get(key_of(name)) for name in names]
    is_blank = (jobs["job_type"] == "").to_numpy()
    is_foreign = np.array([job_type is None for job_type in found])[name_of] & ~is_blank
    has_steps, has_duration = jobs["steps"].notna().to_numpy(), jobs["duration_s"].notna().to_numpy()

    # The modern job types count images or tokens, which no log's iterations are.
    counts_steps = np.array([job_type is not None and not job_type.is_modern for job_type in found])[name_of]
    _refuse_steps(trace, catalogue, ~counts_steps & ~is_blank & ~has_duration)
    if (by_time := has_steps & has_duration & ~counts_steps).any():
        jobs.loc[by_time, "steps"] = np.nan
        notes.append(
            f"For {counted(by_time.sum(), 'job')} with both steps and a duration, the duration was taken: steps mean "
            "something only for a job type that was measured in steps. `--columns duration=` takes the steps."
        )
    if (by_steps := has_steps & has_duration & counts_steps).any():
        notes.append(
            f"For {counted(by_steps.sum(), 'job')} of a known type with both steps and a duration, the steps were "
            "taken. `--columns steps=` takes the duration."
        )
    if (guessed := is_blank & ~has_duration).any():
        notes.append(
            f"{counted(guessed.sum(), 'job')} gave steps but no model, so how long they run depends on the job type "
            "that is drawn. Give a job_type or a duration."
        )

    drawn = f"Each got the speeds of a job type drawn with seed {seed}."
    if is_blank.any():
        notes.append(f"{counted(is_blank.sum(), 'job')} named no model. {drawn}")
    if is_foreign.any():
        foreign = (show(name) for name, job_type in zip(names, found, strict=True) if name and job_type is None)
        notes.append(f"{counted(is_foreign.sum(), 'job')} named an unknown job type: {listing(foreign, 10)}. {drawn}")
    in_steps = replace(catalogue, draws_modern=False)
    for unknown, source in (((is_blank | is_foreign) & has_duration, catalogue), (guessed, in_steps)):
        if unknown.any():
            workers, ids = jobs["workers"].to_numpy()[unknown], jobs["job_id"].to_numpy()[unknown]
            jobs.loc[unknown, "job_type"] = draw_types(usable_types(source, gpu_types), workers, draws(ids, seed))
    return replace(trace, jobs=jobs, notes=tuple(notes), drawn=int((is_blank | is_foreign).sum()))


def draws(ids: Sequence[str] | np.ndarray, seed: int, purpose: bytes = b"") -> Floats:
    """A number from 0 to 1 for each job. Those for another purpose are independent of these."""
    names = (_without_point(str(name)) for name in ids)
    digests = (hashlib.blake2b(f"{seed} {name}".encode(), digest_size=6, person=purpose).digest() for name in names)
    return np.array([int.from_bytes(digest) for digest in digests]) / 2**48


def _without_point(job_id: str) -> str:
    """A table that has been through pandas or a spreadsheet may give job 101 as 101.0."""
    return job_id[:-2] if job_id.endswith(".0") and job_id[:-2].isdigit() else job_id


def _refuse_steps(trace: Trace, catalogue: Catalogue, bad: Flags) -> None:
    if bad.any():
        name = trace.jobs["job_type"].iloc[bad.argmax()]
        known = [key for key, job_type in catalogue.job_types.items() if not job_type.is_modern]
        close = difflib.get_close_matches(key_of(name)[:200], known, 1, 0)
        nearest = show(catalogue.job_types[close[0]].name)
        cause = f"no throughputs are known for {show(name)} in steps, so its steps say nothing of how long it runs"
        trace.refuse(bad, "job_type", f"{cause}; the nearest name is {nearest}. Give a duration, or --throughputs")


def of_own_speeds(trace: Trace, known: Catalogue) -> tuple[Trace, Catalogue]:
    """A job type for each job of a table that gives its own throughputs."""
    jobs = trace.jobs
    job_types = [
        replace(
            job_type_like(name, {int(workers): {gpu: float(own[row]) for gpu, own in trace.speeds.items()}}, known),
            name=f"row {row}",
        )
        for row, (name, workers) in enumerate(zip(jobs["job_type"], jobs["workers"], strict=True))
    ]
    jobs = jobs.assign(job_type=[job_type.name for job_type in job_types], steps=0.0, duration_s=math.nan)
    return replace(trace, jobs=jobs), catalogue_of(job_types)
