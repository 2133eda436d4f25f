"""Each namespace's and job's fair share beside what it holds now, and why a job waits."""

import math
import time
from collections.abc import Mapping

from ..mirror import Mirror, Sharing
from ..status import Document, fair_gpus_of, job_figures, shown_start, status_document
from .api import FORBIDDEN, Api, KubeError
from .cache import Cache
from .events import why_it_waits
from .snapshot import KubeEntry
from .state import State, StateStore
from .view import View

NOTES = (
    "A Job that has opted in starts only while `soroush-cs kube run` runs.",
    "One that is preemptible is sent SIGTERM when its turn ends, so it must save its work then and go on from there.",
)


def read(api: Api, sharing: Sharing) -> View:
    """Once. It needs only to list nodes, pods and Jobs, and uses budgets and the controller's state if it may."""
    cache = Cache(api)
    cache.list(needs_budgets=False)
    try:
        state = StateStore(api).read()
    except KubeError as error:
        if error.code != FORBIDDEN:
            raise
        state = State()
    view, mirror = View(cache, sharing), Mirror(sharing, state.accounts, now := time.time(), state.measurements)
    mirror.follow_servers(view.read_cluster(now))
    mirror.follow_jobs(view.read_jobs(mirror, {}))
    return view


def status_of(view: View, cluster: str, fair_among: str) -> Document:
    """As `kube status --json` prints it. Reasons and expected starts are those of a step that a controller took now."""
    mirror, entries, shares = view.mirror, view.snapshot.entries, fair_gpus_of(view.mirror)
    mirror.observe(mirror.seats_with_room((), {}))
    mirror.plan()
    jobs = [_job(key, entry, shares[key], view) for key, entry in entries.items()]
    notes = list(NOTES) if any(entry.workload for entry in entries.values()) else []
    document = status_document(mirror, cluster, fair_among, jobs, notes)
    typical, gpus = dict(zip(view.site.gpu_types, view.interpreter.typical, strict=True)), document["gpus"]
    mean = sum(typical[name] * count for name, count in gpus.items()) / (sum(gpus.values()) or 1)
    document["worth"] = worth = {name: speed / mean for name, speed in typical.items()}
    for team in document["teams"].values():
        for key in ("fair", "held"):
            team[f"{key}_worth"] = sum(worth[name] * count for name, count in team[f"{key}_gpus_by_type"].items())
    return document


def _job(key: str, entry: KubeEntry, share: Mapping[str, float], view: View) -> Document:
    one, mirror, start = entry.workload, view.mirror, math.inf
    left_s = one.time_left_s(view.now, 0) if one else math.inf
    if entry.needs and not entry.held:
        start = mirror.scheduler.status(key).expected_start_s or view.now
    is_due = not entry.held and key in mirror.seats and not entry.pods
    return {
        "job_id": key,
        "user": entry.user,
        "team": entry.team,
        "state": entry.phase.name,
        "tasks": 1,
        **job_figures(entry, share),
        "opted_in": entry.opts_in,
        "takes_turns": entry.is_ours and bool(entry.needs and entry.needs.preemptible),
        "left_alone_because": entry.why_not,
        "must_append_because": None,
        "waits_because": None if entry.held else "it is due to start" if is_due else why_it_waits(entry, key, mirror),
        "expected_start": shown_start(start, view.now),
        "time_left_s": None if left_s == math.inf else max(left_s, 0),
        "output": None,
    }
