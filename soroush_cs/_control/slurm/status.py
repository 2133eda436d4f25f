"""Each team's and job's fair share beside what it holds now, and why a job waits."""

import collections
from typing import Any

import numpy as np

from ..._config.files.tree import VERSION
from .output import why_it_must_append
from .snapshot import SlurmEntry, tasks_of, time_left_s
from .view import View
from .waits import Waits

Document = dict[str, Any]

NOTES = (
    "A job that takes turns is sent SIGTERM and requeued, so it must save its work then and go on from there.",
    "Its time limit counts over all of its runs together, apart from the seconds that it takes to stop.",
    "With --open-mode=append its output stays in one file. Without, each later run writes to a file of its own, such "
    "as slurm-12.out.run2; and if it has a separate --error file, it is never stopped.",
)


def status_of(view: View, fair_among: str) -> Document:
    """The shares are exact, and are those that would hold if every job could take turns."""
    snapshot, types = view.snapshot, view.site.gpu_types
    shares: dict[str, Any] = collections.defaultdict(lambda: np.zeros(len(types)))
    for job_id, fractions in view.mirror.fair_fractions().items():
        shares[job_id.partition("#")[0]] += np.array(list(fractions.values())) * snapshot.jobs[job_id][0].workers
    waits = Waits(view)
    jobs = [
        _job(entry, dict(zip(types, shares[key].tolist(), strict=True)), view, waits)
        for key, entry in snapshot.entries.items()
    ]
    gpus = np.bincount(view.site.gpu_type, view.site.gpus).astype(int).tolist()
    return {
        "version": VERSION,
        "cluster": view.config.cluster,
        "gpus": dict(zip(types, gpus, strict=True)),
        "gpus_down": int(view.site.gpus[view.cluster.down].sum()),
        "fair_among": fair_among,
        "teams": _teams(jobs, view),
        "jobs": jobs,
        "notes": list(NOTES) if any(entry.opts_in for entry in snapshot.entries.values()) else [],
    }


def _job(entry: SlurmEntry, share: dict[str, float], view: View, waits: Waits) -> Document:
    job, record = entry.job, view.state.jobs.get(entry.job.id)
    left_s = time_left_s(job, record, view.now)
    return {
        "job_id": job.id,
        "user": job.user,
        "team": entry.team,
        "state": job.state,
        "tasks": tasks_of(job),
        "gpus": entry.gpus,
        "fair_gpus": sum(share.values()),
        "fair_gpus_by_type": {name: gpus for name, gpus in share.items() if gpus > 1e-9},
        "held_gpus": sum(map(len, entry.held.values())),
        "held_gpus_by_type": {name: len(seat) for name, seat in entry.held.items()},
        "opted_in": entry.opts_in,
        "takes_turns": entry.is_ours,
        "left_alone_because": entry.why_not,
        "must_append_because": why_it_must_append(job) if entry.is_ours and not (record and record.appends) else None,
        "waits_because": None if entry.held else waits.cause(entry),
        "expected_start": None if entry.held else waits.expected_start(entry),
        "time_left_s": None if left_s == np.inf else max(left_s, 0),
        "output": job.output if entry.opts_in else None,
    }


def _teams(jobs: list[Document], view: View) -> dict[str, Document]:
    """Those with jobs, each followed by the teams below it. Its figures include theirs."""
    entries = view.teams.outline.entries
    totals: dict[str, Document] = {}
    for job in jobs:
        name = job["team"]
        while name is not None:
            blank = {"parent": entries[name].parent, "fair_gpus": 0.0, "held_gpus": 0, "running": 0, "waiting": 0}
            team = totals.setdefault(name, blank)
            team["fair_gpus"] += job["fair_gpus"]
            team["held_gpus"] += job["held_gpus"]
            team["running" if job["held_gpus"] else "waiting"] += job["tasks"]
            name = team["parent"]

    def path(name: str | None) -> tuple[str, ...]:
        return () if name is None else (*path(entries[name].parent), name)

    return {name: totals[name] for name in sorted(totals, key=path)}
