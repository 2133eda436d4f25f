"""The part of a status that is the same for every cluster manager: fair shares beside what is held now."""

import collections
import datetime
import math
from collections.abc import Mapping
from typing import Any

from .._config.files.tree import VERSION
from .backend import Entry
from .mirror import Mirror

Document = dict[str, Any]
_LONGEST_S = 1e9


def fair_gpus_of(mirror: Mirror) -> Mapping[str, Mapping[str, float]]:
    """By entry and GPU type. The shares are exact, and are those that would hold if every job could take turns."""
    shares = collections.defaultdict[str, dict[str, float]](lambda: dict.fromkeys(mirror.gpu_types, 0.0))
    for job_id, fractions in mirror.fair_fractions().items():
        own, workers = shares[job_id.partition("#")[0]], mirror.snapshot.jobs[job_id][0].workers
        for gpu_type, fraction in fractions.items():
            own[gpu_type] += fraction * workers
    return shares


def job_figures(entry: Entry, share: Mapping[str, float]) -> Document:
    """A job's keys for GPUs."""
    return {
        "gpus": entry.gpus,
        "fair_gpus": sum(share.values()),
        "fair_gpus_by_type": {name: gpus for name, gpus in share.items() if gpus > 1e-9},
        "held_gpus": sum(map(len, entry.held.values())),
        "held_gpus_by_type": {name: len(seat) for name, seat in entry.held.items()},
    }


def status_document(mirror: Mirror, cluster: str, fair_among: str, jobs: list[Document], notes: list[str]) -> Document:
    """Each of the `jobs` has its `team`, its `tasks` and its `job_figures`."""
    gpus, down = collections.Counter[str](), 0
    for server, is_down in zip(mirror.cluster.servers, mirror.cluster.down.tolist(), strict=True):
        gpus[server.gpu_type], down = gpus[server.gpu_type] + server.gpus, down + server.gpus * is_down
    return {
        "version": VERSION,
        "cluster": cluster,
        "gpus": dict(gpus),
        "gpus_down": down,
        "fair_among": fair_among,
        "teams": _teams(jobs, mirror),
        "jobs": jobs,
        "notes": notes,
    }


def _teams(jobs: list[Document], mirror: Mirror) -> dict[str, Document]:
    """Those with jobs, each followed by the teams below it. Its figures include theirs."""
    entries = mirror.snapshot.outline.entries if mirror.snapshot.outline else {}
    totals: dict[str, Document] = {}
    for job in jobs:
        name = job["team"]
        while name is not None:
            blank = {"parent": entries[name].parent, "fair_gpus": 0.0, "held_gpus": 0, "running": 0, "waiting": 0}
            team = totals.setdefault(name, blank | {"fair_gpus_by_type": {}, "held_gpus_by_type": {}})
            for key in ("fair_gpus", "held_gpus"):
                team[key] += job[key]
                for gpu_type, gpus in job[f"{key}_by_type"].items():
                    team[f"{key}_by_type"][gpu_type] = team[f"{key}_by_type"].get(gpu_type, 0) + gpus
            team["running" if job["held_gpus"] else "waiting"] += job["tasks"]
            name = team["parent"]

    def path(name: str | None) -> tuple[str, ...]:
        return () if name is None else (*path(entries[name].parent), name)

    return {name: totals[name] for name in sorted(totals, key=path)}


def shown_start(start: float, now: float) -> str | None:
    """In ISO 8601, or None if it is too far off to mean anything."""
    return (
        None if start > now + _LONGEST_S else datetime.datetime.fromtimestamp(math.ceil(start)).astimezone().isoformat()
    )
