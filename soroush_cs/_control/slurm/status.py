"""Each team's and job's fair share beside what it holds now, and why a job waits."""

import collections
from typing import Any

import numpy as np

from ..._config.files.tree import VERSION
from .census import Entry, tasks_of, time_left_s
from .mirror import Mirror
from .opt_in import opts_in
from .output import why_it_must_append
from .reading.queue import Phase

Document = dict[str, Any]

NOTES = (
    "A job that takes turns is sent SIGTERM and requeued, so it must save its work then and go on from there.",
    "Its time limit counts over all of its runs together, apart from the seconds that it takes to stop.",
    "With --open-mode=append its output stays in one file. Without, each later run writes to a file of its own, such "
    "as slurm-12.out.run2; and if it has a separate --error file, it is never stopped.",
)


def guess_our_changes(mirror: Mirror) -> None:
    """Without the controller's state, what it may have done to a job that opted in is not held against the job.

    That is the exclusions that steered it to where it runs, and the delay that follows a requeue.
    """
    for job in (job for job in mirror.queue.values() if opts_in(job.comment)):
        if job.nodes:
            job.excluded_nodes = ""
        mirror.state.record(job).restarts = job.restarts


def status_of(mirror: Mirror, fair_among: str) -> Document:
    """The shares are exact, and are those that would hold if every job could take turns."""
    census, types = mirror.census, mirror.site.gpu_types
    shares: dict[str, Any] = collections.defaultdict(lambda: np.zeros(len(types)))
    for job_id, fractions in mirror.follower.fair_fractions().items():
        shares[str(job_id).partition("#")[0]] += fractions * census.jobs[str(job_id)][0].workers
    jobs = [
        _job(entry, dict(zip(types, shares[key].tolist(), strict=True)), mirror)
        for key, entry in census.entries.items()
    ]
    gpus = np.bincount(mirror.site.gpu_type, mirror.site.gpus).astype(int).tolist()
    return {
        "version": VERSION,
        "cluster": mirror.config.cluster,
        "gpus": dict(zip(types, gpus, strict=True)),
        "gpus_down": int(mirror.site.gpus[mirror.down].sum()),
        "fair_among": fair_among,
        "teams": _teams(jobs, mirror),
        "jobs": jobs,
        "notes": list(NOTES) if any(entry.opts_in for entry in census.entries.values()) else [],
    }


def _job(entry: Entry, share: dict[str, float], mirror: Mirror) -> Document:
    job, record = entry.job, mirror.state.jobs.get(entry.job.id)
    left_s = time_left_s(job, record, mirror.now)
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
        "waits_because": None if entry.held else _why_it_waits(entry, sum(share.values()), mirror),
        "time_left_s": None if left_s == np.inf else max(left_s, 0),
        "output": job.output if entry.opts_in else None,
    }


def _why_it_waits(entry: Entry, share: float, mirror: Mirror) -> str:
    job = entry.job
    if entry.blocked_by:
        return entry.blocked_by
    if job.phase is Phase.STOPPING:
        return "it was requeued, and is giving up its GPUs"
    if job.reason == "AssocGrpGRES":
        return "its account is at its limit of GPUs"
    if not share:
        return "it has no share now: its nodes are down, or a quota, a limit or earlier jobs of its team come first"
    if entry.is_ours and job.id in mirror.state.job_accounts:
        is_ahead = mirror.state.job_accounts[job.id][2] < 0
        return "it has had more than its share so far" if is_ahead else "it is behind, and waits for its turn"
    return "jobs of a higher priority in Slurm come first" if job.reason == "Priority" else "other jobs hold the GPUs"


def _teams(jobs: list[Document], mirror: Mirror) -> dict[str, Document]:
    """Those with jobs, each followed by the teams below it. Its figures include theirs."""
    entries = mirror.teams.outline.entries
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
