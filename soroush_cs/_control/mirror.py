"""Keeps a `Scheduler` that has the same servers, teams and jobs as the cluster."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from .. import Load, Scheduler, Servers, SolverError, Teams
from .._config.speeds.catalogue import Catalogue
from .._config.speeds.typical import typical_by_type
from .._config.teams.outline import Outline
from .._support.types import Flags, Matrix
from .backend import Accounts, Cluster, Measurements, Needs, Snapshot, Terms, Where
from .pace import MOST_ORDERED
from .reports import Report


@dataclasses.dataclass(frozen=True)
class Sharing:
    """How the cluster is to be shared."""

    fair_among: str  # "jobs", "users" or "teams"
    teams: Outline | None  # in place of the cluster manager's own
    catalogue: Catalogue
    round_s: float = 360.0
    scheduler: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # its other arguments
    partitions: frozenset[str] = frozenset()  # if there are any, only their jobs are changed
    orders: bool = False  # their jobs that do not take turns are put in our order too


class Mirror:
    """A poll calls `follow_servers`, `follow_jobs`, `observe` and `plan`, in that order.

    Args:
        accounts: Those of an earlier controller, to go on from.
        began: Rounds count from then.
        measurements: As for `accounts`.
    """

    scheduler: Scheduler
    cluster: Cluster
    snapshot: Snapshot
    seats: Mapping[str, Where]  # as the scheduler has them
    _running: Mapping[str, Where]  # as the last snapshot had them
    _down: Flags
    _load: Matrix
    _fitting: dict[tuple[Any, ...], list[bool]]

    def __init__(self, sharing: Sharing, accounts: Accounts, began: float, measurements: Measurements = None) -> None:
        self._sharing, self._began = sharing, began
        self.accounts = accounts  # as of the last plan. Only a job that can be preempted has one
        self.measurements = measurements
        self._reports: Mapping[str, Report] = {}  # of which the scheduler has been told
        self._servers: list[tuple[str, Servers]] | None = None
        self.gpu_types: list[str] = []
        self._failures: list[SolverError] = []
        self._fractions: dict[str, dict[str, float]] = {}

    def follow_servers(self, cluster: Cluster) -> bool:
        """Return whether they have new numbers, as when one is gone. That takes a new scheduler."""
        known, servers = self._servers, list(zip(cluster.names, cluster.servers, strict=True))
        self.cluster, self._servers = cluster, servers
        if is_new := known is None or servers[: len(known)] != known:
            self._renew()
        if added := cluster.servers[len(self._down) :]:
            self.scheduler.add_servers(added)
            self._down = np.pad(self._down, (0, len(added)))
            self._load = np.pad(self._load, [(0, len(added)), (0, 0)])
            self.gpu_types = list(dict.fromkeys(server.gpu_type for server in cluster.servers))
            self._fitting = {}
        for server in np.flatnonzero(cluster.down != self._down).tolist():
            self.scheduler.set_server(server, up=not cluster.down[server])
        self._down = cluster.down
        return is_new

    def fitting(self, needs: Needs) -> list[bool]:
        """By GPU type: whether its empty servers could hold the job, whatever its speeds."""
        if (fitting := self._fitting.get(key := needs[1:])) is None:
            if len(self._fitting) > 2 * len(self._told) + 50_000:
                self._fitting.clear()
            names = self.scheduler.fitting_types(**_placing(needs))
            fitting = self._fitting[key] = [name in names for name in self.gpu_types]
        return fitting

    def can_hold(self, needs: Needs) -> bool:
        """Whether the job could run on the empty cluster. The scheduler takes no other."""
        return any(itertools.compress(needs.throughputs, self.fitting(needs)))

    def follow_jobs(self, snapshot: Snapshot) -> None:
        """Tell the scheduler which jobs have come, gone or changed, and of new teams."""
        scheduler, told, self.snapshot = self.scheduler, self._told, snapshot
        for job_id in [job_id for job_id in told if job_id not in snapshot.jobs]:
            scheduler.finish(job_id, learn=False)  # It may not have ended, and we do not know just when.
            del told[job_id]
        for run in snapshot.past_runs:
            scheduler.add_past_run(**run._asdict())
        if snapshot.rules is not self._rules:
            self._follow_rules(snapshot.rules or {})
        if snapshot.teams is not self._teams:
            self._follow_teams(snapshot.teams)
        carried = {}
        for job_id, job in snapshot.jobs.items():
            if (before := told.get(job_id)) == job:
                continue
            needs, terms = job
            speeds: dict[str, Any] = dict(zip(self.gpu_types, needs.throughputs, strict=True))
            speeds = {name: None for name, speed in speeds.items() if speed} if needs.learns else speeds
            arguments = {"preemptible": needs.preemptible, **terms._asdict(), **_placing(needs)}
            if before:  # Where a job of another width now runs is observed next.
                moved = {"running_on": None} if before[0].workers != needs.workers else {}
                scheduler.update(job_id, throughputs=speeds, **arguments, **moved)
            else:
                scheduler.submit(job_id, speeds, **arguments)
                if job_id in self._inherited["jobs"]:
                    carried[job_id] = self._inherited["jobs"].pop(job_id)
            told[job_id] = job
        for job_id, seat in snapshot.seats.items():
            # How far a job has come tells when it will end. That of one which takes turns is in its account.
            if self._running.get(job_id) != seat and not (needs := told[job_id][0]).preemptible:
                entry, gpu_type = snapshot.entries[job_id.partition("#")[0]], self.cluster.servers[seat[0]].gpu_type
                progress = entry.ran_s(self.cluster.now) * needs.throughputs[self.gpu_types.index(gpu_type)]
                carried[job_id] = (progress, progress, 0.0)
                if needs.learns:  # Its unit is known only to the scheduler, and only once it is seated there.
                    del carried[job_id]
                    self._uncounted.add(job_id)
        self._running = snapshot.seats
        if carried:
            scheduler.set_accounts({"jobs": carried})

    def seats_with_room(self, leaving: Container[str], coming: Mapping[str, Where]) -> dict[str, Where]:
        """Where the jobs would be if these had left and come. One that would find too few GPUs is left out."""
        free = [0 if down else server.gpus for server, down in zip(self.cluster.servers, self._down, strict=True)]
        staying, seats = (pair for pair in self.snapshot.seats.items() if pair[0] not in leaving), {}
        for job_id, where in (*staying, *coming.items()):
            if job_id not in seats and all(free[server] >= where.count(server) for server in set(where)):
                seats[job_id] = where
                for server in where:
                    free[server] -= 1
        return seats

    def observe(self, seats: Mapping[str, Where]) -> None:
        """Tell the scheduler that just these jobs run, and what other work holds."""
        sizes = np.array([(server.cores or 0, server.memory or 0) for server in self.cluster.servers])
        load = np.minimum(self.snapshot.other_load, sizes.reshape(-1, 2))
        for server in np.flatnonzero((load != self._load).any(axis=1)).tolist():
            self.scheduler.set_server(server, others=Load(0, *load[server].tolist()))
        self._load = load
        stopped: dict[Any, Where | None] = {job_id: None for job_id in self.seats if job_id in self._told}
        self.scheduler.observe(stopped | dict(seats))
        self.seats = seats
        self._follow_learners()

    def _follow_learners(self) -> None:
        snapshot, scheduler, carried = self.snapshot, self.scheduler, {}
        for job_id in self._uncounted & self.seats.keys() & snapshot.seats.keys():
            gpu_type = self.cluster.servers[self.seats[job_id][0]].gpu_type
            progress = snapshot.entries[job_id].ran_s(self.cluster.now) * scheduler.status(job_id).speeds.get(
                gpu_type, 0
            )
            carried[job_id] = (progress, progress, 0.0)
        if carried:
            scheduler.set_accounts({"jobs": carried})
        self._uncounted.clear()
        news = [(j, report) for j, report in snapshot.reports.items() if self._reports.get(j) != report]
        for job_id, report in news:
            if job_id in self.seats and self.seats[job_id] == snapshot.seats.get(job_id):
                scheduler.report(job_id, report.speed)
        self._reports = snapshot.reports
        if news:
            self.measurements = scheduler.measurements()

    def plan(self) -> dict[str, Where]:
        """Take a step, and return where the jobs should run. If an allocation fails, the last one stands."""
        try:
            running = self.scheduler.step(self.cluster.now).running
        except SolverError as error:
            self._failures.append(error)
            running = self.scheduler.step(self.cluster.now, allocate=False).running
        plan = {str(job_id): seat.servers for job_id, seat in running.items()}
        accounts, told, self.seats = self.scheduler.accounts(), self._told, plan
        self.accounts = {
            "jobs": {job_id: account for job_id, account in accounts["jobs"].items() if told[job_id][0].preemptible},
            "teams": {name: account for name, account in accounts["teams"].items() if any(account)},
        }
        return plan

    def rank(self, job_ids: list[str]) -> list[str]:
        """The job whose turn is most due comes first."""
        return list(map(str, self.scheduler.rank(job_ids)))

    def queue(self) -> dict[str, tuple[str, ...]]:
        """The first jobs that wait, each with the GPU types that it should take."""
        return {str(job_id): types for job_id, types in self.scheduler.queue(MOST_ORDERED).items()}

    def fair_fractions(self) -> dict[str, dict[str, float]]:
        """Each job's exact fractions of time by GPU type, if all jobs could be preempted. If that fails, the last."""
        try:
            self._fractions = {str(job_id): share for job_id, share in self.scheduler.fair_shares().items()}
        except SolverError as error:
            self._failures.append(error)
            self._fractions = {job_id: share for job_id, share in self._fractions.items() if job_id in self._told}
        return self._fractions

    def take_failures(self) -> list[SolverError]:
        """Those of allocations since the last call."""
        failures, self._failures = self._failures, []
        return failures

    def _renew(self) -> None:
        sharing, settings = self._sharing, dict(self._sharing.scheduler)
        self._teams = None if sharing.fair_among == "jobs" else Teams.from_dict({})
        if not self._teams:
            settings.pop("half_life_s", None)
        settings["typical_speeds"] = typical_by_type(sharing.catalogue, [one.gpu_type for one in self.cluster.servers])
        self.scheduler = Scheduler([], round_s=sharing.round_s, teams=self._teams, **settings)
        if self.measurements:
            self.scheduler.set_measurements(self.measurements)
        for time in (self._began, self.cluster.now):
            self.scheduler.step(time)
        self._inherited = {kind: dict(accounts) for kind, accounts in self.accounts.items()}
        self._told: dict[str, tuple[Needs, Terms]] = {}
        self._rules: Mapping[str, Any] | None = None
        self._names: dict[str, dict[str, Any]] = {"partitions": {}, "qos": {}}  # all that the rules have ever had
        self._running, self._uncounted = {}, set[str]()
        self._fitting = {}
        self.seats, self.gpu_types = {}, []
        self._down, self._load = np.zeros(0, bool), np.zeros((0, 2))

    def _follow_rules(self, rules: Mapping[str, Any]) -> None:
        """Jobs may still have names that the new rules lack, until they are updated."""
        self._names = {key: {name: {} for name in old} | rules.get(key, {}) for key, old in self._names.items()}
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # A cap may be on GPUs that are gone.
            self.scheduler.set_rules({**rules, **self._names})
        self._rules = self.snapshot.rules

    def _follow_teams(self, teams: Teams | None) -> None:
        names = {None, *(teams.names if teams else ())}
        for job_id, (needs, terms) in self._told.items():
            if terms.team not in names:  # Its new team may be in the new tree alone.
                self.scheduler.update(job_id, team=None)
                self._told[job_id] = needs, terms._replace(team=None)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Overbooked quotas are shared out.
            self.scheduler.set_teams(teams)
        inherited, self._teams = self._inherited["teams"], teams
        self.scheduler.set_accounts({"teams": {name: inherited.pop(name) for name in names & inherited.keys()}})


def _placing(needs: Needs) -> dict[str, Any]:
    return {
        "workers": needs.workers,
        "cores": needs.cores,
        "memory": needs.memory,
        "allowed_servers": _numbers_in(needs.allowed),
        "workers_per_server": needs.workers_per_server or None,
        "workers_per_pod": needs.workers_per_pod,
    }


@functools.lru_cache(4096)
def _numbers_in(flags: bytes) -> list[int] | None:
    return None if all(flags) else np.flatnonzero(np.frombuffer(flags, bool)).tolist()


def check_measurements(measurements: Measurements) -> None:
    """Raises `InputError` if they are damaged."""
    if measurements is not None:
        Scheduler([]).set_measurements(measurements)


def warm_up(sharing: Sharing) -> None:
    """Compile or load now all that a controller's scheduler may come to need."""
    teams = None if sharing.fair_among == "jobs" else Teams.from_dict({})
    Scheduler([Servers("gpu", 1, 1)], teams=teams).submit(0, None)
