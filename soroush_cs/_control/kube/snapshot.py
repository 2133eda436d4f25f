"""Sorts the cluster's GPU work into workloads that we schedule, and other pods that we work around."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..._support.types import Flags
from ..backend import Entry, Needs, Phase, Snapshot, Terms, Where
from ..mirror import Mirror
from ..reports import report_in
from ..teams import LiveTeams
from . import names
from .budgets import Budgets
from .cache import Objects
from .needs import Interpreter
from .records import Pod
from .site import Site
from .workloads import HELD, RUNNING, Workload

_OVERDUE_S = 15.0  # A pod that is still there so long after its grace is no longer counted on to go.
_TOO_MANY_PODS = "it has more pods than it was started with, and cannot be stopped. The others wait until one ends"
# A job with a deadline is kept off GPUs on which it is expected to outrun it.
RULES = {"ends_jobs_at_time_limit": True}


class KubeEntry(Entry, kw_only=True, gc=False):
    """A workload that has opted in, or one other pod."""

    created: float
    started: float | None = None  # the present run
    workload: Workload | None = None
    pods: Sequence[Pod] = ()  # that are not over
    vacancies: Sequence[str] = ()  # nodes that are kept for its pods that are still to be pinned
    opts_in: bool = False
    blocked_by: str | None = None  # if it waits for something other than GPUs
    may_stop: bool = False  # it runs, and could be suspended now

    def ran_s(self, now: float) -> float:
        return max(now - self.started, 0) if self.started else 0.0

    def waited_s(self, now: float) -> float:
        return max((self.started or now) - self.created, 0)


@dataclasses.dataclass
class KubeSnapshot(Snapshot):
    """With those entries."""

    entries: dict[str, KubeEntry]
    # By its owner's uid: when the last pod was made that has run and is over.
    last_over: dict[str | None, float] = dataclasses.field(default_factory=dict)


def pod_id(pod: Pod) -> str:
    """No workload has such an id."""
    return pod.key.replace("/", "/pod/")


def is_held(one: Workload) -> bool:
    """Whether its user has suspended it while it ran, so that it is for the user to resume it."""
    return one.is_suspended and (one.mark.phase == HELD or one.mark.is_out if one.mark else one.resumed is not None)


@dataclasses.dataclass
class Sorter:
    """For one snapshot. It changes nothing in the cluster."""

    objects: Objects
    site: Site
    down: Flags
    mirror: Mirror
    interpreter: Interpreter
    teams: LiveTeams
    budgets: Budgets
    backed_off: Mapping[tuple[str, Phase], str]
    now: float
    least_left_s: float  # a job with less of its deadline left is not stopped
    restart_cost_s: float

    def sort(self) -> KubeSnapshot:
        """Without teams and past runs."""
        self._snapshot = snapshot = KubeSnapshot({}, {}, {}, np.zeros((len(self.site.servers), 2)), None, RULES)
        self._load = snapshot.other_load.tolist()
        by_owner, workloads = collections.defaultdict[str | None, list[Pod]](list), self.objects.workloads
        for pod in self.objects.pods.values():
            if not pod.is_over:
                by_owner[pod.owner].append(pod)
            elif pod.started:
                snapshot.last_over[pod.owner] = max(snapshot.last_over.get(pod.owner, 0), pod.created)
        for one in sorted(workloads.values(), key=lambda one: (one.created, one.key)):
            if one.opts_in and one.ended is None and self._add_workload(one, by_owner.get(one.uid, ())):
                by_owner.pop(one.uid, None)
        for pod in sorted((pod for pods in by_owner.values() for pod in pods), key=lambda pod: (pod.created, pod.key)):
            self._add_load(pod.ask.cores, pod.ask.memory, [pod.node])
            if pod.ask.gpus or (names.MANAGED in pod.labels and pod.owner_kind != "Job"):
                self._add_pod(pod)
        snapshot.other_load[:] = np.maximum(self._load, 0).reshape(-1, 2)
        return snapshot

    def _add_workload(self, one: Workload, pods: Sequence[Pod]) -> bool:
        """Return whether its pods are accounted for."""
        mark, team = one.mark, self.teams.team_of(one.namespace, "")
        gpus, restarts = one.pods * one.ask.gpu_count, mark.restarts if mark else 0
        entry = KubeEntry(one.namespace, team, Phase.WAITING, restarts, gpus, {}, created=one.created, opts_in=True)
        entry.workload, entry.pods, self._snapshot.entries[one.key] = one, pods, entry
        needs = one.why_not or self.interpreter.of_workload(one, self.objects)
        if not isinstance(needs, str) and not self.teams.fits_limits(needs, team, self.mirror.fitting(needs)):
            needs = "it needs more GPUs than its team's limit"
        limit_s = float(max(one.own_deadline, 1)) if one.own_deadline is not None else None
        terms = Terms(team, one.namespace, time_limit_s=limit_s, kind=f"{one.namespace}/{one.label}")
        if not one.is_suspended and mark and mark.is_out:
            self._add_run(entry, one, needs, terms)
        elif not one.is_suspended and (one.is_anothers or names.GATE not in one.gates):
            entry.phase, entry.started = Phase.RUNNING, one.resumed
            entry.why_not = one.why_not or "it was created or resumed without us. To opt in it needs `suspend: true`"
            self._add_seats(one.key, entry, one, [pod.node for pod in pods], None, terms)
        else:
            return self._add_waiting(entry, one, needs, terms)
        return True

    def _add_waiting(self, entry: KubeEntry, one: Workload, needs: Needs | str, terms: Terms) -> bool:
        stuck = next((pod for pod in entry.pods if pod.due_to_go and pod.due_to_go + _OVERDUE_S < self.now), None)
        if is_held(one) and not one.is_anothers:
            entry.why_not = "its user has suspended it. It takes its turn again once it is resumed"
        elif stuck:
            entry.why_not = (
                f"its pod {stuck.key.partition('/')[2]} on {stuck.node} has not been seen to end, and it must "
                "never run twice. If that node is off for good, delete it or taint it node.kubernetes.io/out-of-service"
            )
        else:
            entry.why_not = needs if isinstance(needs, str) else self.backed_off.get((one.key, Phase.WAITING))
        entry.blocked_by = entry.why_not
        if entry.why_not or isinstance(needs, str):
            return False
        entry.phase = Phase.STOPPING if entry.pods else Phase.WAITING
        entry.needs = needs._replace(preemptible=False) if one.may_end_if_stopped else needs
        entry.is_ours, self._snapshot.jobs[one.key] = True, (entry.needs, terms)
        return True

    def _add_run(self, entry: KubeEntry, one: Workload, needs: Needs | str, terms: Terms) -> None:
        assert one.mark
        placed = [node for pod in entry.pods if (node := self.site.node_of(pod))]
        empty = (collections.Counter(one.mark.seat) - collections.Counter(placed)).elements()
        servers = ((node, self.site.first_of.get(node)) for node in empty)
        entry.vacancies = [node for node, at in servers if at is not None and not self.down[at]]
        entry.vacancies = entry.vacancies[: max(min(one.pods, one.mark.places) - len(placed), 0)]
        entry.phase, entry.started = Phase.RUNNING, one.mark.since
        stays = needs if isinstance(needs, str) else self._why_it_stays(entry, one)
        entry.may_stop = one.is_preemptible and not stays
        seat = self._add_seats(one.key, entry, one, [*placed, *entry.vacancies], needs, terms)
        if entry.may_stop and not (seat and self._snapshot.jobs[one.key][0].preemptible):
            stays = "some of its pods have no place, or are on nodes that take no new ones"
        entry.why_not, entry.is_ours = stays if one.is_preemptible else None, entry.may_stop and not stays
        if one.pods > one.mark.places:  # If it may be stopped, it is about to be.
            entry.why_not = None if entry.may_stop or not placed else _TOO_MANY_PODS
        entry.needs = self._snapshot.jobs[one.key][0] if entry.is_ours else None
        if seat and self._snapshot.jobs[one.key][0].learns and one.mark.phase == RUNNING:
            reports = (report_in(pod.report) for pod in entry.pods if pod.report and not pod.due_to_go)
            if report := next(filter(None, reports), None):
                self._snapshot.reports[one.key] = report._replace(text=f"{report.text} {one.mark.restarts}")

    def _why_it_stays(self, entry: KubeEntry, one: Workload) -> str | None:
        if not one.is_preemptible:
            return None
        if one.may_end_if_stopped:
            return "it has no `completions`, so it might count as complete if it were stopped"
        if one.time_left_s(self.now, self.restart_cost_s) < self.least_left_s:
            return "its activeDeadlineSeconds are nearly used up"
        return self.budgets.in_the_way(entry.pods) or self.backed_off.get((one.key, Phase.RUNNING))

    def _add_seats(
        self,
        key: str,
        entry: KubeEntry,
        one: Workload | Pod,
        nodes: Sequence[str | None],
        needs: Needs | str | None,
        terms: Terms,
    ) -> Where | None:
        """Return its seat if that is of one type and all up. What it holds on other nodes is not there to be shared."""
        entry.held = self.site.held(one.ask, nodes)
        if isinstance(one, Workload):
            self._add_load(one.ask.cores, one.ask.memory, nodes)
        seats = [tuple([server for server in seat if not self.down[server]]) for seat in entry.held.values()]
        is_whole = len(seats) == 1 and seats[0] == entry.seat
        for place, seat in enumerate(filter(None, seats)):
            own = self.interpreter.on_seat(
                None if isinstance(needs, str) else needs, seat, not (entry.may_stop and is_whole)
            )
            job_id = f"{key}#{place}" if place else key
            self._snapshot.jobs[job_id], self._snapshot.seats[job_id] = (own, terms), seat
            self._add_load(-own.cores, -own.memory, [self.site.nodes[server].key for server in seat])
        return seats[0] if is_whole else None

    def _add_load(self, cores: float, memory: float, nodes: Sequence[str | None]) -> None:
        for node in nodes:
            if node and (server := self.site.first_of.get(node)) is not None:
                self._load[server][0] += cores
                self._load[server][1] += memory

    def _add_pod(self, pod: Pod) -> None:
        key, team = pod_id(pod), self.teams.team_of(pod.namespace, "")
        phase = Phase.RUNNING if pod.node else Phase.WAITING
        entry = KubeEntry(
            pod.namespace, team, phase, 0, pod.ask.gpu_count, {}, created=pod.created, started=pod.started
        )
        if names.MANAGED in pod.labels and pod.owner_kind != "Job":
            what = f"it belongs to a {pod.owner_kind}" if pod.owner_kind else "it is a bare pod"
            entry.opts_in, entry.why_not = True, f"{what}, and we schedule only batch/v1 Jobs"
        needs, terms = self.interpreter.of_pod(pod.ask) if pod.ask.gpus else None, Terms(team, pod.namespace)
        self._snapshot.entries[key] = entry
        if pod.node:
            self._add_seats(key, entry, pod, [pod.node], needs, terms)
            return
        entry.blocked_by = pod.why_not or self.backed_off.get((key, Phase.WAITING))
        if pod.has_gate or pod.due_to_go:
            entry.blocked_by = "it is being deleted" if pod.due_to_go else "it has a scheduling gate"
        if needs and not entry.blocked_by:
            entry.needs, self._snapshot.jobs[key] = needs, (needs, terms)
        elif not needs:
            entry.blocked_by = entry.blocked_by or "no node could hold it, as far as we see"
