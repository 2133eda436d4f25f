"""Serves figures for Prometheus, and a health check. No label is a job's, and only so many teams are named."""

import collections
import contextlib
import functools
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .. import InputError
from .backend import Entry
from .health import Health
from .mirror import Mirror
from .pace import POLL_S

MOST_TEAMS = 200
_OTHERS, _NO_TEAM, _ANY_TYPE = "(others)", "(all)", "any"
_WAITS_S = (60, 300, 900, 3600, 4 * 3600, 12 * 3600, 86400, 3 * 86400, 7 * 86400)
_OF_GPUS = {
    "fair_gpus": "The team's fair share, if every job could take turns.",
    "held_gpus": "What its jobs hold.",
    "waiting_gpus": "What its jobs wait for that could start if GPUs were free.",
}
_OF_JOBS = {
    "running_jobs": "Its jobs that hold GPUs.",
    "waiting_jobs": "Those that wait for GPUs.",
    "longest_wait_seconds": "For how long the oldest of those has waited.",
}
# By the field of `Health`.
_GAUGES = {
    "is_up": ("up", "1 if the last poll of the cluster went through."),
    "last_success_at": ("last_success_timestamp_seconds", "When one last did."),
    "poll_s": ("poll_duration_seconds", "How long that took."),
}
_GAUGES_OF_A_CONTROLLER = {
    "changes_left": ("changes_left", "Of --max-changes, in this round."),
    "starts_left_out": ("starts_left_out", "Starts that --max-changes has put off in this round."),
}
_COUNTERS = {
    "rounds": ("rounds", "Rounds begun."),
    "failed_rounds": ("failed_rounds", "Those that were cut short."),
    "failed_allocations": ("failed_allocations", "Allocations that failed or missed their deadline."),
    "changes": ("changes", "Updates and requeues of jobs that the controller has tried."),
    "stops": ("stops", "Jobs that it has stopped."),
    "backoffs": ("backoffs", "Times that it left a job alone which did not do as planned."),
}

_Figures = dict[tuple[str, ...], float]  # by the name of a figure, and then any GPU type


class Metrics(Collector):
    """A scrape gets what the last poll found, and never asks the cluster."""

    def __init__(self) -> None:
        self.health, self._registry = Health(), prometheus.CollectorRegistry()
        self._families: list[Metric] = []
        self._shared_at = 0.0
        self._seen: Mapping[str, Entry] | None = None
        self._registry.register(self)
        text = "For how long the jobs that were seen to start had waited."
        self._waits = prometheus.Histogram("soroush_job_wait_seconds", text, buckets=_WAITS_S, registry=self._registry)
        text = "Requeues of GPU jobs that were seen, whoever made them."
        self._restarts = prometheus.Counter("soroush_job_restarts", text, registry=self._registry)

    @contextlib.contextmanager
    def served(self, host: str, port: int) -> Iterator[int]:
        """On a thread of its own. Yields the port, which the system chooses for 0."""
        try:
            server, _ = prometheus.start_http_server(port, host, self._registry)
        except (OSError, UnicodeError) as error:
            raise InputError(f"--listen: cannot listen on {host}:{port}: {error}") from None
        server.set_app(functools.partial(self._answer, server.get_app()))
        try:
            yield server.server_port
        finally:
            server.shutdown()
            server.server_close()

    def _answer(self, serve_metrics: Any, request: dict[str, Any], begin: Callable[..., Any]) -> Iterable[bytes]:
        if request["PATH_INFO"] != "/healthz":
            return list(serve_metrics(request, begin))
        is_sound = self.health.is_sound(time.time())
        begin("200 OK" if is_sound else "503 Service Unavailable", [("Content-Type", "text/plain")])
        return [b"ok\n" if is_sound else b"the last poll of the cluster failed, or is long ago\n"]

    def collect(self) -> Iterator[Metric]:
        """For the registry."""
        is_controller = self.health.changes_left is not None
        for field, (name, text) in (_GAUGES | (_GAUGES_OF_A_CONTROLLER if is_controller else {})).items():
            yield GaugeMetricFamily(f"soroush_{name}", text, float(getattr(self.health, field)))
        if self.health.is_leader is not None:
            yield GaugeMetricFamily("soroush_leader", "1 if this replica is the one that acts.", self.health.is_leader)
        for field, (name, text) in _COUNTERS.items():
            yield CounterMetricFamily(f"soroush_{name}", text, getattr(self.health, field))
        yield from self._families

    def observe(self, mirror: Mirror, is_new_round: bool) -> None:
        """After a poll. Those that come in quick succession are only counted."""
        self._count_events(mirror)
        if is_new_round or mirror.cluster.now >= self._shared_at + POLL_S:
            self._families, self._shared_at = [*_of_servers(mirror), *_of_teams(mirror)], mirror.cluster.now

    def forget(self) -> None:
        """Another replica has taken over, and serves the cluster's figures."""
        self._families, self._seen = [], None

    def _count_events(self, mirror: Mirror) -> None:
        seen, entries, self._seen = self._seen, mirror.snapshot.entries, mirror.snapshot.entries
        for job_id, entry in entries.items() if seen is not None else ():
            before = seen.get(job_id) if seen else None
            if entry.restarts > (restarts := before.restarts if before else entry.restarts):
                self._restarts.inc(entry.restarts - restarts)
            if entry.held and not (entry.restarts or (before and before.held)):
                self._waits.observe(entry.waited_s(mirror.cluster.now))


def _of_servers(mirror: Mirror) -> Iterator[Metric]:
    counts = collections.Counter[tuple[str, str]](
        {(name, state): 0 for name in mirror.gpu_types for state in ("up", "down")}
    )
    for server, is_down in zip(mirror.cluster.servers, mirror.cluster.down, strict=True):
        counts[server.gpu_type, "down" if is_down else "up"] += server.gpus
    family = GaugeMetricFamily("soroush_gpus", "GPUs, by whether they take new jobs.", labels=("gpu_type", "state"))
    for labels, gpus in counts.items():
        family.add_metric(labels, gpus)
    yield family


def _of_teams(mirror: Mirror) -> Iterator[Metric]:
    """A team's figures include those of the teams below it, so sum only over teams with the same `parent`."""
    own, outline = _by_own_team(mirror), mirror.snapshot.outline
    totals, depth = collections.defaultdict[str, _Figures](dict), dict[str, int]()
    parent = {name: entry.parent for name, entry in outline.entries.items()} if outline else {}
    for name, figures in own.items():
        path = [name or _NO_TEAM]
        while above := parent.get(path[-1]):
            path.append(above)
        for at, team in enumerate(path):
            _add(totals[team], figures)
            depth[team] = len(path) - at

    def size(team: str) -> tuple[int, float, str]:
        return depth[team], -sum(value for key, value in totals[team].items() if key[0] in _OF_GPUS), team

    for team in sorted(totals, key=size)[MOST_TEAMS:]:
        figures = totals.pop(team)
        if depth[team] == 1:
            _add(totals[_OTHERS], figures)
    for name, text in (_OF_GPUS | _OF_JOBS).items():
        labels = ("team", "parent", *["gpu_type"] * (name in _OF_GPUS))
        family = GaugeMetricFamily(f"soroush_team_{name}", text, labels=labels)
        types = [*mirror.gpu_types, *[_ANY_TYPE] * (name == "waiting_gpus")]
        for team, more in itertools.product(sorted(totals), [(each,) for each in types] if name in _OF_GPUS else [()]):
            family.add_metric((team, parent.get(team) or "", *more), totals[team].get((name, *more), 0))
        yield family


def _by_own_team(mirror: Mirror) -> dict[str | None, _Figures]:
    snapshot, now = mirror.snapshot, mirror.cluster.now
    teams = collections.defaultdict[str | None, _Figures](lambda: collections.defaultdict(float))
    for job_id, fractions in mirror.fair_fractions().items():
        needs, terms = snapshot.jobs[job_id]
        for gpu_type, fraction in fractions.items():
            teams[terms.team]["fair_gpus", gpu_type] += fraction * needs.workers
    for entry in (entry for entry in snapshot.entries.values() if entry.held):
        teams[entry.team]["running_jobs",] += 1
        for gpu_type, seat in entry.held.items():
            teams[entry.team]["held_gpus", gpu_type] += len(seat)
    for job_id, (needs, terms) in snapshot.jobs.items():
        if not (entry := snapshot.entries[job_id.partition("#")[0]]).held:
            usable = [
                name
                for name, speed, fits in zip(mirror.gpu_types, needs.throughputs, mirror.fitting(needs), strict=True)
                if speed and fits
            ]
            gpus = ("waiting_gpus", usable[0] if len(usable) == 1 else _ANY_TYPE)
            _add(
                teams[terms.team],
                {gpus: needs.workers, ("waiting_jobs",): 1, ("longest_wait_seconds",): entry.waited_s(now)},
            )
    return teams


def _add(total: _Figures, figures: _Figures) -> None:
    for key, value in figures.items():
        so_far = total.get(key, 0)
        total[key] = max(so_far, value) if key[0] == "longest_wait_seconds" else so_far + value
