"""The scheduler that other systems embed. It is told the time, and does no input or output."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _allocators
from .._model.allocation import Allocation
from .._model.servers import Servers
from .._model.site.rules import Rules
from .._model.teams.spec import ALL, Teams, checked_teams
from .._model.teams.tree import check_gpu_types, warn_if_overbooked
from .._solve.allocate import solve
from .._support.checks import listing, mapping, number, show
from .._support.errors import InputError
from .._support.jit import ahead
from .._support.types import Longs
from . import calls, carry, stored
from .adoption import prepare_adoption
from .amounts import amount
from .board import DEFAULT_LEEWAY
from .learning import stored as learned
from .offer import Offer, load_parts, offer_if_unpinned, offer_of
from .plan import JobId, JobStatus, Load, Plan, Where
from .request import (
    ARGUMENTS,
    checked_cluster,
    checked_id,
    checked_needs,
    checked_past_run,
    checked_request,
    checked_settings,
    flag,
    server_number,
)
from .roster import Roster
from .seating import Seating
from .speeds import checked_typical_speeds
from .status import Statuses

# Beyond this many rounds from 0, a float no longer tells when one ends.
_MOST_ROUNDS = 1e13
_LEFT_OUT: Any = ...  # None would not do: it must be refused where True or False is meant


class Scheduler:
    """Decides which jobs run on which servers, so that over time each gets its max-min fair share.

    >>> scheduler = Scheduler([Servers("v100", count=1, gpus=4)])
    >>> scheduler.submit("a", {"v100": 4.0}, workers=2)
    >>> scheduler.step(0).running
    {'a': Seat(gpu_type='v100', servers=(0, 0))}

    No call loses an account, and one that raises `InputError` changes nothing.
    One thread at a time may use it.

    Args:
        servers: The cluster, which may be empty. Single servers are numbered from 0 in this order.
        allocator: As for `allocate`.
        round_s: Jobs are stopped and moved only when a round begins, or when a reservation comes due. Rounds count
            from the first `step`.
        leeway: The part of what it has been promised so far by which a job may fall behind or run ahead. The
            more, the fewer restarts.
        restart_cost_s: The time that a job loses when it is resumed or moved.
        teams: To be fair among these first, and keep to their limits.
        half_life_s: With `teams`: remember their past use, which counts half after so long. By default it is forgotten.
        reallocate_after_s: The least time between two allocations. By default there is one whenever it matters.
        rules: The site's "partitions" and "qos", each by name as in a cluster file, and "ends_jobs_at_time_limit".
        typical_speeds: By GPU type, in any unit: where learning starts. By default all types are alike.
        **options: The allocator's.
    """

    def __init__(
        self,
        servers: Sequence[Servers],
        allocator: str = "exact",
        round_s: float = 360,
        leeway: float = DEFAULT_LEEWAY,
        restart_cost_s: float = 0,
        teams: Teams | None = None,
        half_life_s: float | None = None,
        *,
        reallocate_after_s: float | None = None,
        rules: Mapping[str, Any] | None = None,
        typical_speeds: Mapping[str, float] | None = None,
        **options: Any,
    ) -> None:
        settings = checked_settings(round_s, leeway, restart_cost_s, half_life_s, reallocate_after_s)
        _allocators.find(allocator, options)
        self._allocator, self._options = allocator, options
        self._hint: Any = None  # from the last allocation, for the next to start from
        self._new: set[JobId] = set()  # the jobs that were submitted since the last step
        self._statuses: Statuses | None = None  # until anything changes
        self._roster = Roster(checked_cluster(servers, 0), settings, checked_typical_speeds(typical_speeds))
        self._seating = Seating(self._roster)
        self._set_teams(teams)
        self.set_rules(rules)

    def submit(
        self,
        job_id: JobId,
        throughputs: Mapping[str, Any] | None,
        workers: int | Iterable[int] = 1,
        priority: float = 1,
        cores: float = 0,
        memory: float = 0,
        team: str | None = None,
        preemptible: bool = True,
        running_on: Iterable[int] | None = None,
        allowed_servers: Iterable[int] | None = None,
        workers_per_server: int | None = None,
        workers_per_pod: int | None = None,
        time_limit_s: float | None = None,
        kind: str | None = None,
        *,
        partition: str | None = None,
        qos: str | None = None,
        user: str | None = None,
        constraint: str | None = None,
        gpu_memory: float = 0,
        restart_cost_s: float | None = None,
        spread_speed: float | Mapping[str, float] = 1,
    ) -> None:
        """Add a job. The next `step` starts it if GPUs are idle, and its share counts from the next round.

        Args:
            job_id: Text or a whole number that no other job has now.
            throughputs: Its speed with all of its workers, by GPU type, in a unit of its own. It does not run on a
                type that is left out. A type that the cluster lacks is remembered, for when it comes. None, as a
                speed or in place of all, is learned from `report`. An elastic job gives each type's speeds by workers.
            workers: The GPUs that it needs at once, all of one type. With several numbers it is elastic. If its
                throughputs are by workers, the default of 1 stands for all of those, and [1] for one GPU.
            priority: A job with twice the priority is owed twice the share.
            cores: What each worker needs on its server.
            memory: Likewise, in the unit of `servers`.
            team: One of `teams`, or None for the root. Without `teams` it is a label that is stored with the job.
            preemptible: If not, only a higher tier can stop it once it runs, and the others share what it leaves.
            running_on: For a job that already runs: a server's number for each worker.
            allowed_servers: The numbers of the only servers that it may use.
            workers_per_server: How many workers it must have on each of its servers. By default any number will do.
            workers_per_pod: Its workers come in groups of so many, each on one server. Groups may share a server.
            time_limit_s: The longest that its user says it runs. It is used to plan, and the job is not stopped at it.
            kind: Any label for jobs that run about as long, such as "alice/train". `finish` teaches how long that is.
                A new kind starts from those with the same text before the first "/". The jobs of one kind and team also
                share what they `report`.
            partition: It runs only on that one's servers, and in its tier. Without one it may use all, in tier 1.
            qos: The one whose caps and priority it has.
            user: For a cap on each user's jobs.
            constraint: The features that its servers must have, such as "ib&(a100|h100)".
            gpu_memory: The least that each of its GPUs must have, in the unit of `servers`.
            restart_cost_s: Its own, in place of the scheduler's.
            spread_speed: The part of its speed that it keeps on more servers than it needs. It may be by GPU type.
        """
        roster, job_id = self._roster, checked_id(job_id)
        request = checked_request(
            job_id,
            roster.server_count,
            throughputs,
            priority,
            team,
            preemptible,
            time_limit_s,
            kind,
            qos,
            user,
            restart_cost_s,
            spread_speed,
            workers=workers,
            cores=cores,
            memory=memory,
            allowed_servers=allowed_servers,
            workers_per_server=workers_per_server,
            workers_per_pod=workers_per_pod,
            partition=partition,
            constraint=constraint,
            gpu_memory=gpu_memory,
        )
        if job_id in roster.requests:
            raise InputError(f"job {show(job_id)} has already been submitted")
        roster.check(job_id, request)
        if running_on is not None:
            running_on = self._seating.checked(request, running_on, what := f"job {show(job_id)}: running_on")
            self._seating.check_room(request, running_on, what)
        self._statuses = None
        roster.add(job_id, request)
        self._new.add(job_id)
        if running_on is not None:
            self._seating.seat(job_id, running_on, is_new_run=True)
            roster.board.jobs["ran_before"][roster.number_of(job_id)] = True

    def update(self, job_id: JobId, **changes: Any) -> None:
        """Change any arguments of `submit`. The job keeps its account and its place in the order of arrival.

        New throughputs must be in the unit of the old ones, and `running_on` acts as `observe` does. A job that runs
        keeps its seat if that still suits it, and is otherwise in the next plan's `stop`. One that cannot be preempted
        always keeps it, so its `workers` can change only together with `running_on`.
        """
        roster, seating, job_id = self._roster, self._seating, self._roster.known(job_id)
        mapping(changes, f"job {show(job_id)}: update", (*ARGUMENTS, "running_on"))
        before, is_observed, where = roster.requests[job_id], "running_on" in changes, changes.pop("running_on", None)
        request = checked_request(job_id, roster.server_count, **before.arguments() | changes)
        roster.check(job_id, request)
        if where is not None:
            where = seating.checked(request, where, what := f"job {show(job_id)}: running_on")
            seating.check_gpus({job_id: where}, what)
        self._statuses = None
        seating.amend(job_id, request, is_observed)
        if is_observed:
            seating.observe({job_id: where})

    def observe(self, seats: Mapping[JobId, Iterable[int] | None]) -> None:
        """Say where these jobs really are: a server's number for each worker, or None for a job that does not run.

        That wins over the last plan, and the next plan goes on from it. Other jobs that then have no room are in its
        `stop`. A job that is seen not to run is not charged for the time since the last step, and one that runs
        though no plan started it is charged from the next step.
        """
        roster, seating, checked = self._roster, self._seating, dict[JobId, Where | None]()
        for job_id, servers in mapping(seats, "observe: seats").items():
            job_id = roster.known(job_id)
            seat = seating.running.get(job_id)
            if servers is not None and not (seat and servers is seat.servers):
                servers = seating.checked(roster.requests[job_id], servers, f"observe: job {show(job_id)}")
            checked[job_id] = servers
        seating.check_gpus(checked, "observe")
        self._statuses = None
        seating.observe(checked)

    def finish(self, job_id: JobId, *, learn: bool = True) -> None:
        """Remove a job that has ended or was cancelled. The next `step` hands out what it held.

        Without `learn`, the time for which it ran says nothing of how long such jobs take.
        """
        job_id = self._roster.known(job_id)
        if not flag(learn, "finish: learn"):
            self._roster.board.jobs["ran_before"][self._roster.number_of(job_id)] = True
        self._statuses = None
        self._roster.remove(job_id)
        self._seating.forget(job_id)
        self._new.discard(job_id)

    def report(self, job_id: JobId, speed: float) -> None:
        """Say how fast a job runs on the seat that it has now, in a unit that its kind keeps to. 0 teaches nothing.

        It counts from the next round, also against the throughputs that the job was submitted with.
        """
        roster, job_id = self._roster, self._roster.known(job_id)
        speed = amount(speed, f"job {show(job_id)}: report: speed")
        if job_id not in self._seating.running:
            raise InputError(f"job {show(job_id)} does not run, so it has no speed to report")
        if speed:
            if job_id not in roster.adapter.learner.subjects:
                roster.learn_speeds_of(job_id, roster.requests[job_id])
            roster.adapter.report(roster.board, job_id, roster.number_of(job_id), speed)

    def learned_speeds(self) -> dict[str, Any]:
        """Each kind's speeds, by workers and GPU type. As JSON, it is a file for the simulator's --throughputs."""
        return learned.as_throughputs(self._roster.adapter.learner)

    def measurements(self) -> dict[str, Any]:
        """What all kinds have reported, as plain data for `set_measurements`. It is far smaller than `to_dict`."""
        return learned.written_kinds(self._roster.adapter.learner)

    def set_measurements(self, measurements: Mapping[str, Any]) -> None:
        """Go on from the `measurements` of another scheduler. That must come before any job is submitted."""
        if self._roster.requests:
            raise InputError("set_measurements must come before any job is submitted")
        learned.read_kinds(self._roster.adapter.learner, measurements, "measurements")

    def add_past_run(
        self, ran_s: float, *, kind: str | None = None, time_limit_s: float | None = None, workers: int = 1
    ) -> None:
        """Learn from a job of your own records that ran so long on its fastest GPU type, as `finish` would have."""
        ending = checked_past_run(ran_s, kind, time_limit_s, workers)
        self._statuses = None
        calls.learn(self._roster.board, ending)

    def add_servers(self, servers: Sequence[Servers]) -> list[int]:
        """Add servers, whose GPU types may be new, and return their numbers. The next `step` uses them."""
        roster, known = self._roster, self._roster.server_count
        if added := checked_cluster(servers, known):
            for label in {entry.node_label for entry in added} & {entry.node_label for entry in roster.servers} - {
                None
            }:
                raise InputError(f"the node_label {show(label)} is taken: a node's GPU types must be added together")
            self._statuses = None
            roster.change(added, roster.teams, roster.site.rules)
            if roster.teams and not known:
                _warn_of_other_types(roster.teams, roster.gpu_types)
        return list(range(known, roster.server_count))

    def set_server(
        self, server: int, up: bool = _LEFT_OUT, *, accepting: bool = _LEFT_OUT, others: Load = _LEFT_OUT
    ) -> None:
        """Say how a server stands. What is left out stays as it was.

        Args:
            server: Its number.
            up: False if it has failed. Its jobs, preemptible or not, then stop and wait again.
            accepting: False if it is drained or cordoned. It gets no new jobs, and those that it has are not stopped.
            others: What is in use there outside the scheduler, or `Load()` for nothing. If too little is left for its
                jobs, the last of them to start are stopped, but none that cannot be preempted.
        """
        board = self._roster.board
        server = server_number(server, "set_server", len(board.servers))
        for name, value in (("up", up), ("accepting", accepting)):
            if value is not _LEFT_OUT:
                flag(value, f"set_server: {name}")
        if others is not _LEFT_OUT:
            self._seating.check_load(server, others)
        self._statuses = None
        if up is not _LEFT_OUT:
            self._seating.set_up(server, bool(up))
        if accepting is not _LEFT_OUT and accepting != board.servers["accepting"][server]:
            calls.set_accepting(board, server, bool(accepting))
        if others is not _LEFT_OUT:
            self._seating.set_others(server, others)

    def set_teams(self, teams: Teams | None) -> None:
        """Share among these teams from now on, or with None among jobs. A team of the same name keeps its account.

        The tree must have the team of every job. Jobs that are over a new limit stop when the next round begins.
        """
        self._set_teams(teams)

    def set_rules(self, rules: Mapping[str, Any] | None) -> None:
        """Go by these partitions and QOS from now on. They must have those of every job.

        Preemptible jobs that are over a new cap stop when the next round begins.
        """
        roster, checked = self._roster, Rules.from_dict(rules)
        if checked != roster.site.rules:
            roster.check_rules(checked)
            self._statuses = None
            roster.change([], roster.teams, checked)
            load_parts(has_teams=False, has_rules=roster.site.has_rules)
            ahead.compile_imported()
            capped = {name for qos in checked.qos.values() for most in qos.caps.values() for name in most}
            if roster.gpu_types and (others := sorted(capped - {ALL, *roster.gpu_types})):
                warnings.warn(f"A cap on {listing(others)} has no effect until there are such servers", stacklevel=2)

    def step(self, now_s: float, *, allocate: bool = True) -> Plan:
        """Decide what runs from now on. Call it at each round, and whenever a job or a server has come or gone.

        Without `allocate` the last allocation stands for this round, as you may want after a `SolverError`.

        Raises:
            InputError: `now_s` is before that of the last step.
            SolverError: The allocator failed. No job has changed its seat, and the next step tries again.
        """
        roster, board, now = self._roster, self._roster.board, number(now_s, "now_s")
        if now < (last := board.clock["now"][0]):
            raise InputError(f"time cannot run backwards: now_s is {now}, and the last step was at {last}")
        if now > _MOST_ROUNDS * roster.settings.round_s:
            raise InputError(f"now_s must be in seconds, and at most {_MOST_ROUNDS:g} rounds, not {now:g}")
        self._statuses, allocate = None, flag(allocate, "step: allocate")
        if begins_round := calls.begin_step(board, now):
            roster.adapter.review(board, roster.number_of)
            if calls.needs_allocation(board) and allocate:
                self._allocate()
        roster.adapter.decide(board, begins_round)
        changed = np.sort(board.touched[: calls.end_step(board)])
        start, stop = self._seating.follow(changed)
        cancel = [roster.ids[job] for job in changed[board.jobs["is_cancelled"][changed]].tolist()]
        for job_id in cancel:
            roster.forget(job_id)
            self._seating.forget(job_id)
        self._new = set()
        return Plan(self._seating.running.copy(), start, stop, calls.next_round(board), cancel)

    def status(self, job_id: JobId) -> JobStatus:
        """The job's share, how far it is behind or ahead, why it runs or waits, and when it should start."""
        job_id = self._roster.known(job_id)
        return self._current().of(self._roster.number_of(job_id), job_id in self._new)

    def rank(self, job_ids: Iterable[JobId]) -> list[JobId]:
        """These jobs, with the one whose turn is most due first: the order in which to carry out a part of a plan."""
        ids, numbers = self._listed(job_ids, "rank")
        return [ids[place] for place in self._current().ranked(numbers).tolist()]

    def queue(self, most: int = 100) -> dict[JobId, tuple[str, ...]]:
        """For a system that also starts jobs by itself, between two steps: the first jobs that wait, in their order.

        Each comes with the GPU types that it should take if they come free. Only those are left out on which it should
        end later than by waiting for a faster one, or would outrun its time limit. While all jobs can be preempted
        they take turns, and there is no queue.
        """
        if number(most, "queue: most") % 1:
            raise InputError(f"queue: most must be a whole number, not {show(most)}")
        roster, (jobs, is_open) = self._roster, self._current().head(int(most))
        types = (tuple(itertools.compress(roster.gpu_types, row)) for row in is_open.tolist())
        return dict(zip((roster.ids[job] for job in jobs.tolist()), types, strict=True))

    def expected_starts(self, job_ids: Iterable[JobId]) -> dict[JobId, float]:
        """When those of these jobs that wait should start, if they go in this order and before all others.

        That is for a system with an order of its own. Each time is as a `JobStatus` has it for a job in the queue.
        """
        ids, numbers = self._listed(job_ids, "expected_starts")
        waiting = {j: number for j, number in zip(ids, numbers.tolist(), strict=True) if j not in self._seating.running}
        numbers = np.array(list(waiting.values()), np.int64)
        return dict(zip(waiting, self._current().starts(numbers)[numbers].tolist(), strict=True))

    def fair_shares(self) -> dict[JobId, dict[str, float]]:
        """Each job's exact fractions of time by GPU type, as things stand now and if every job could take turns."""
        roster = self._roster
        if not roster.requests:
            return {}
        # Making an offer updates the teams' weights for past use. This call must change nothing, so it gets a copy.
        board = roster.board._replace(teams=roster.board.teams.copy())
        offer = offer_if_unpinned(board, roster.pooling(), roster.site, roster.adapter.make_offer)
        fractions = np.zeros((len(offer.jobs), len(roster.gpu_types)))
        if offer.fits.any():
            fractions = offer.fractions(self._solve_exactly(offer))
        shares = (dict(zip(roster.gpu_types, row, strict=True)) for row in map(np.ndarray.tolist, fractions))
        return dict(zip(roster.requests, shares, strict=True))

    def fitting_types(
        self,
        workers: int = 1,
        *,
        cores: float = 0,
        memory: float = 0,
        allowed_servers: Iterable[int] | None = None,
        workers_per_server: int | None = None,
        workers_per_pod: int | None = None,
        partition: str | None = None,
        constraint: str | None = None,
        gpu_memory: float = 0,
    ) -> tuple[str, ...]:
        """The GPU types whose empty servers could hold such a job. `submit` refuses one that runs on none of them."""
        given = workers, cores, memory, allowed_servers, workers_per_server, workers_per_pod
        at_site = partition, constraint, gpu_memory
        return self._roster.fitting_types(checked_needs(self._roster.server_count, *given, *at_site))

    def accounts(self) -> dict[str, dict[Any, tuple[float, float, float]]]:
        """All that is worth keeping of the past, for `set_accounts`. It is far smaller than `to_dict`.

        Under "jobs", each job has what it was promised, has received and is owed. Under "teams", each team has what it
        is owed, its past use and its last share.
        """
        return carry.accounts_of(self._roster)

    def set_accounts(self, accounts: Mapping[str, Mapping[Any, Sequence[float]]]) -> None:
        """Give jobs and teams the `accounts` that they had in another scheduler. Any left out keep theirs."""
        self._statuses = None
        carry.set_accounts(self._roster, accounts)

    def to_dict(self) -> dict[str, Any]:
        """The whole state, as plain data for `json.dump`."""
        return stored.written(self._roster, self._seating, len(self._new), self._allocator, self._options, self._hint)

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> "Scheduler":
        """A scheduler that goes on exactly as the one that gave `state` would. Raises `InputError` if it is damaged."""
        try:
            document = stored.Document(state)
            scheduler = cls([], **document.arguments())
            roster = scheduler._roster
            roster.change(checked_cluster(document.servers(), 0), roster.teams, roster.site.rules)
            scheduler._new, scheduler._hint = document.restore(roster, scheduler._seating)
        except InputError as error:
            raise InputError(f"the scheduler's state is damaged: {error}") from None
        return scheduler

    def _current(self) -> Statuses:
        self._statuses = self._statuses or Statuses(self._roster)
        return self._statuses

    def _listed(self, job_ids: Iterable[JobId], method: str) -> tuple[list[JobId], Longs]:
        if not isinstance(job_ids, Iterable) or isinstance(job_ids, str):
            raise InputError(f"{method} takes a list of jobs' ids, not {show(job_ids)}")
        ids = list(map(self._roster.known, job_ids))
        return ids, np.array(list(map(self._roster.number_of, ids)), np.int64)

    def _set_teams(self, given: Teams | None) -> None:
        roster, teams = self._roster, None if given is None else checked_teams(given)
        before = roster.teams
        if teams:
            if roster.server_count:  # A mistyped name is refused, where that can be known.
                check_gpu_types(teams, roster.gpu_types, before)
            roster.check_teams(teams)
            _allocators.check_for_teams(self._allocator, self._options)
            load_parts(has_teams=True, has_rules=False)
        elif roster.settings.half_life_s:
            raise InputError("half_life_s needs teams, whose past use it remembers")
        ahead.compile_imported()  # Now, and not in the middle of a step.
        if teams != before:
            self._statuses = None
            roster.change([], teams, roster.site.rules)
            if roster.tree and roster.server_count:
                warn_if_overbooked(roster.tree, roster.board.gpu_types["all_gpus"].astype(np.float64), callers_up=2)

    def _allocate(self) -> None:
        roster, board, result = self._roster, self._roster.board, None
        offer = offer_of(board, roster.pooling(), roster.site, roster.adapter.make_offer)
        if offer.is_elastic and self._allocator != "exact":
            result = self._solve_exactly(offer) if offer.fits.any() or offer.belonging else None
        elif offer.fits.any() or offer.belonging:
            result = solve(offer.problem(), self._allocator, self._hint, self._options)
            self._hint = result._hint
        fractions = offer.fractions(result) if result else np.zeros((len(offer.jobs), len(roster.gpu_types)))
        prepare_adoption(board, offer, result, fractions)
        calls.adopt(board, offer.jobs, fractions, not offer.is_elastic)

    def _solve_exactly(self, offer: Offer) -> Allocation:
        limit = {name: value for name, value in self._options.items() if name == "time_limit"}
        return solve(offer.problem(), "exact", None, limit)


def _warn_of_other_types(teams: Teams, gpu_types: list[str]) -> None:
    """A tree that came before any server could not be checked then. The types that it names may yet come."""
    try:
        check_gpu_types(teams, gpu_types)
    except InputError as error:
        warnings.warn(f"{error}. It has no effect until there are such servers", stacklevel=3)
