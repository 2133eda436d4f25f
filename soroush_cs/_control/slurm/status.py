"""Each team's and job's fair share beside what it holds now, and why a job waits."""

from collections.abc import Mapping

import numpy as np

from ..status import Document, fair_gpus_of, job_figures, status_document
from .output import why_it_must_append
from .snapshot import SlurmEntry, tasks_of, time_left_s
from .view import View
from .waits import Waits

NOTES = (
    "A job that takes turns is sent SIGTERM and requeued, so it must save its work then and go on from there.",
    "Its time limit counts over all of its runs together, apart from the seconds that it takes to stop.",
    "With --open-mode=append its output stays in one file. Without, each later run writes to a file of its own, such "
    "as slurm-12.out.run2; and if it has a separate --error file, it is never stopped.",
)


def status_of(view: View, fair_among: str) -> Document:
    """As `slurm status --json` prints it."""
    entries, shares, waits = view.snapshot.entries, fair_gpus_of(view.mirror), Waits(view)
    jobs = [_job(entry, shares[key], view, waits) for key, entry in entries.items()]
    notes = list(NOTES) if any(entry.opts_in for entry in entries.values()) else []
    return status_document(view.mirror, view.config.cluster, fair_among, jobs, notes)


def _job(entry: SlurmEntry, share: Mapping[str, float], view: View, waits: Waits) -> Document:
    job, record = entry.job, view.state.jobs.get(entry.job.id)
    left_s = time_left_s(job, record, view.now)
    return {
        "job_id": job.id,
        "user": job.user,
        "team": entry.team,
        "state": job.state,
        "tasks": tasks_of(job),
        **job_figures(entry, share),
        "opted_in": entry.opts_in,
        "takes_turns": entry.is_ours,
        "left_alone_because": entry.why_not,
        "must_append_because": why_it_must_append(job) if entry.is_ours and not (record and record.appends) else None,
        "waits_because": None if entry.held else waits.cause(entry),
        "expected_start": None if entry.held else waits.expected_start(entry),
        "time_left_s": None if left_s == np.inf else max(left_s, 0),
        "output": job.output if entry.opts_in else None,
    }
