"""Keeps the board in step with the caller's jobs, servers, teams and rules, and knows the jobs by their ids."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.servers import Servers, gpu_types_of
from .._model.site.rules import Rules
from .._model.site.terms import Site, Terms, usable
from .._model.teams.spec import Teams
from .._model.teams.tree import Tree, tree_of
from .._support.checks import listing, show
from .._support.errors import InputError
from .._support.types import Flags, Longs, Matrix
from . import calls, rebuild
from .adapter import Adapter
from .board import Board, Settings, new_board, with_new_limits
from .learning.learner import Learner, Subject
from .offer import Pooling, few_pools
from .plan import JobId, Seat
from .records import NOWHERE, REQUEST, ROOT
from .request import Needs, Request, checked_id, kind_hashes

_MOST_REMEMBERED = 20_000
_RESERVED_BY = ("needs", "sizes", "team", "qos", "user")
_ANYWHERE = (None, None, None, 0.0)


class Roster:
    """New jobs go after all others. When the board is full, those that are present are copied to a new one.

    Attributes:
        requests: Of the jobs that are present, in order of arrival.
    """

    def __init__(self, servers: Sequence[Servers], settings: Settings, typical_speeds: dict[str, float]) -> None:
        self.servers, self.settings, self.gpu_types = list(servers), settings, gpu_types_of(servers)
        self.site = Site(self.gpu_types, Rules(), None)
        self.requests: dict[JobId, Request] = {}
        self._board = new_board(servers, settings, self.site, 0, 0)
        self.adapter = Adapter(Learner(typical_speeds, self.gpu_types))
        self._ids: list[JobId] = []  # by number, with those of finished jobs
        self._numbers: dict[JobId, int] = {}
        self._coming: list[JobId] = []  # They are not on the board yet.
        self._rows: dict[bytes, int] = {}  # of `Board.allowed`
        self._fitting: dict[Needs, tuple[str, ...]] = {}
        self._pooling: tuple[tuple[bytes, int], Pooling] | None = None  # with the sets of servers that it was made for

    @property
    def board(self) -> Board:
        """With all jobs. They are admitted together when it is next needed, which is far quicker than one by one."""
        if self._coming:
            coming, self._coming = self._coming, []
            requests = {job_id: self.requests[job_id] for job_id in coming}
            self._make_room(len(coming), sum(request.sizes[-1] for request in requests.values()))
            records, throughputs, tables = self._described(requests)
            calls.admit(self._board, records, throughputs)
            self._numbers.update(zip(coming, range(len(self._ids), len(self._ids) + len(coming)), strict=True))
            self._ids += coming
            self._set_tables(tables)
        return self._board

    @property
    def ids(self) -> list[JobId]:
        """By number on the `board`."""
        _ = self.board
        return self._ids

    @property
    def tree(self) -> Tree | None:
        """Of the teams."""
        return self.site.tree

    @property
    def teams(self) -> Teams | None:
        """As they were given."""
        return self.tree.teams if self.tree else None

    @property
    def server_count(self) -> int:
        """With those that are down."""
        return len(self._board.servers)

    def known(self, job_id: Any) -> JobId:
        """The id. Raises `InputError` unless the job is present."""
        if (job_id := checked_id(job_id)) not in self.requests:
            raise InputError(f"there is no job {show(job_id)}: it was never submitted, or has finished")
        return job_id

    def number_of(self, job_id: JobId) -> int:
        """On the `board`."""
        _ = self.board
        return self._numbers[job_id]

    def numbers(self) -> Longs:
        """Of all jobs that are present."""
        _ = self.board
        return np.fromiter(self._numbers.values(), np.int64)

    def seats_of(self, numbers: Longs) -> list[Seat | None]:
        """Where the board has these jobs. A round can change thousands, so this works on all of them at once."""
        board = self.board
        types = board.jobs["seated"][numbers]
        workers = board.jobs["workers"][numbers] * (types != NOWHERE)
        servers = board.seats[rebuild.spans(board.jobs["first_seat"][numbers], workers)].tolist()
        return [
            Seat(self.gpu_types[gpu_type], tuple(servers[end - count : end])) if count else None
            for gpu_type, count, end in zip(types.tolist(), workers.tolist(), np.cumsum(workers).tolist(), strict=True)
        ]

    def fitting_types(self, needs: Needs) -> tuple[str, ...]:
        """The GPU types whose servers could hold such a job if they were all up and empty."""
        if (fitting := self._fitting.get(needs)) is None:
            record, room = np.zeros(1, REQUEST), np.empty(len(self.gpu_types))
            _fill_in(record, [needs])
            record["allowed"] = _where(needs) != _ANYWHERE
            calls.count_room(self._board.servers, record, self.allowed(needs), room)
            if len(self._fitting) > _MOST_REMEMBERED:
                self._fitting.clear()
            pairs = zip(self.gpu_types, room.tolist(), strict=True)
            fitting = self._fitting[needs] = tuple(name for name, workers in pairs if workers >= needs.workers)
        return fitting

    def check(self, job_id: JobId, request: Request) -> None:
        """Raises `InputError` unless its team, partition and QOS are known and it could run somewhere."""
        if self.tree and request.team not in self.tree.group_of:
            self.tree.group(request.team, f"job {show(job_id)}")
        if request.needs.partition or request.qos:
            _check_names(job_id, request, self.site.rules)
        if not self._first_size(request):
            raise InputError(f"job {show(job_id)} fits nowhere: {self._why_nowhere(request)}")

    def check_teams(self, teams: Teams) -> None:
        """Raises `InputError` unless they have the team of every job."""
        names = {None, *teams.names}
        for job_id, request in self.requests.items():
            if request.team not in names:
                raise InputError(f"job {show(job_id)}: its team {show(request.team)} is not in the new tree")

    def check_rules(self, rules: Rules) -> None:
        """Raises `InputError` unless they have the partition and the QOS of every job."""
        for job_id, request in self.requests.items():
            _check_names(job_id, request, rules)

    def allowed(self, needs: Needs) -> Flags:
        """By server: whether such a job may use it."""
        if _where(needs) == _ANYWHERE:
            return self._board.allowed[0]
        by_entry = usable(self.servers, needs.partition, needs.constraint, needs.gpu_memory)
        flags = np.repeat(by_entry, np.array([entry.count for entry in self.servers], np.int64))
        if needs.allowed_servers is not None:
            is_listed = np.zeros(self.server_count, bool)
            is_listed[list(needs.allowed_servers)] = True
            flags &= is_listed
        return flags

    def add(self, job_id: JobId, request: Request) -> None:
        """A new job that has passed the `check`."""
        self._expect(job_id, request)
        self.requests[job_id] = request
        self._coming.append(job_id)

    def learn_speeds_of(self, job_id: JobId, request: Request) -> None:
        """From now on. A job that was learned before keeps its readings."""
        stated = request.table.by_type if request.table else {name: (one,) for name, one in request.throughputs.items()}
        group = None if request.kind is None else (request.team, request.kind)
        trial_s = self.settings.round_s + self._restart_cost(request) if request.preemptible else math.inf
        self.adapter.learn_speeds_of(job_id, Subject(group, request.sizes, stated, trial_s))

    def stated_speeds(self, request: Request) -> Matrix:
        """Sizes × GPU types, for a job that knows them all."""
        by_type, barred = request.table.by_type if request.table else None, (0.0,) * len(request.sizes)
        rows = [
            by_type.get(name, barred) if by_type else [request.throughputs.get(name, 0.0)] for name in self.gpu_types
        ]
        return np.array(rows, np.float64).T

    def amend(self, job_id: JobId, request: Request) -> None:
        """It has passed the `check`. The job keeps its number, its account and any seat."""
        _, before = self.board, self.requests[job_id]
        self._make_room(0, request.sizes[-1] * (request.sizes[-1] > before.sizes[-1]))
        # A reservation is for some servers, and under some limits.
        is_alike = all(getattr(request, name) == getattr(before, name) for name in _RESERVED_BY)
        cells = itertools.product(self.gpu_types, request.sizes)
        is_alike = is_alike and all(request.runs_on(*cell) == before.runs_on(*cell) for cell in cells)
        self._expect(job_id, request)
        records, throughputs, tables = self._described({job_id: request})
        calls.amend(self._board, self._numbers[job_id], records, throughputs[0], is_alike)
        self.requests[job_id] = request
        self._set_tables(tables)

    def remove(self, job_id: JobId) -> None:
        """Its number is not used again."""
        calls.release(self.board, self._numbers.pop(job_id))
        del self.requests[job_id]
        self.adapter.learner.forget(job_id)

    def forget(self, job_id: JobId) -> None:
        """The board has removed the job itself."""
        del self._numbers[job_id], self.requests[job_id]
        self.adapter.learner.forget(job_id)

    def change(self, servers: Sequence[Servers], teams: Teams | None, rules: Rules) -> None:
        """Add these servers, and go by these teams and rules, which have those of all jobs."""
        _ = self.board
        self._compact()
        self.servers += servers
        before, self.gpu_types = self.site, gpu_types_of(self.servers)
        self.site = Site(self.gpu_types, rules, _tree_for(teams, self.gpu_types))
        self._board = rebuild.with_site(rebuild.with_servers(self._board, self.servers), before, self.site)
        self._rows, self._fitting, self._pooling = {}, {}, None
        self.adapter.learner.set_gpu_types(self.gpu_types)
        if self.adapter.flexible:
            self.adapter.flexible.follow(self._board, np.arange(len(self._ids)))
        records, throughputs, tables = self._described(self.requests)
        calls.describe_again(self._board, records, throughputs)
        self._set_tables(tables)

    def make_room_for_endings(self, count: int) -> None:
        """For so many jobs that had finished when a state was stored."""
        board = self.board
        self._board = board._replace(endings=np.zeros(len(board.endings) + count, board.endings.dtype))

    def pooling(self) -> Pooling:
        """For the jobs that are present."""
        board = self.board
        jobs = board.jobs[: len(self._ids)]
        choosy = jobs[["allowed", "workers", "most_workers"]][jobs["is_present"] & (jobs["allowed"] > 0)]
        rows, firsts, counts = np.unique(choosy["allowed"], return_index=True, return_counts=True)
        key = board.allowed[rows].tobytes(), few_pools(len(self.requests))
        if self._pooling is None or self._pooling[0] != key or not self._pooling[1].is_exact:
            rows = rows[np.lexsort((firsts, -counts))]
            demands = np.bincount(choosy["allowed"], np.maximum(choosy["workers"], choosy["most_workers"]))[rows]
            self._pooling = key, Pooling(self.servers, board.allowed[rows], demands.tolist(), key[1])
        return self._pooling[1]

    def _expect(self, job_id: JobId, request: Request) -> None:
        if request.is_flexible:
            self.adapter.expect_flexible(self._board)
        if (request.table and request.table.has_unknowns) or job_id in self.adapter.learner.subjects:
            self.learn_speeds_of(job_id, request)

    def _first_size(self, request: Request) -> int:
        """The smallest with which it could run somewhere, or 0."""
        if not request.table:
            return request.needs.workers * any(map(request.throughputs.get, self.fitting_types(request.needs)))
        for size in request.sizes:
            if any(request.runs_on(name, size) for name in self.fitting_types(request.needs._replace(workers=size))):
                return size
        return 0

    def _restart_cost(self, request: Request) -> float:
        return self.settings.restart_cost_s if request.restart_cost_s is None else request.restart_cost_s

    def _described(self, by_id: dict[JobId, Request]) -> tuple[Any, Matrix, dict[JobId, Matrix]]:
        """A `REQUEST` and a row of throughputs for each, and those of flexible jobs by size.

        It may put another board in the place of this one.
        """
        requests, subjects = list(by_id.values()), self.adapter.learner.subjects
        records, needs = np.zeros(len(requests), REQUEST), [request.needs for request in requests]
        _fill_in(records, needs)
        rows = {where: self._row_for(each) for where, each in {_where(each): each for each in needs}.items()}
        records["allowed"] = [rows[_where(each)] for each in needs]
        records["priority"] = [request.priority for request in requests]
        records["preemptible"] = [request.preemptible for request in requests]
        records["time_limit_s"] = [request.time_limit_s or 0 for request in requests]
        records["restart_cost_s"] = list(map(self._restart_cost, requests))
        hashes = np.array([kind_hashes(request.kind, request.team) for request in requests], np.int64)
        records["kind"], records["family"] = hashes.reshape(-1, 2).T
        records["team"] = [self.tree.group_of[request.team] for request in requests] if self.tree else ROOT
        records["ends_at_time_limit"] = self.site.rules.ends_jobs_at_time_limit
        asked = [(request.needs.partition, request.qos, request.user, request.team) for request in requests]
        terms = {each: self._terms(*each) for each in dict.fromkeys(asked)}
        for field, values in zip(Terms._fields, zip(*map(terms.__getitem__, asked), strict=True), strict=False):
            records[field] = values
        self._board = with_new_limits(self._board, self.site.limits)
        throughputs, is_open = np.empty((2, len(requests), len(self.gpu_types)))
        plain: list[Any] = [{} if request.table else request.throughputs for request in requests]
        for column, name in enumerate(self.gpu_types):
            throughputs[:, column], is_open[:, column] = [speeds.get(name, 0.0) for speeds in plain], 1
        if barred := [row for row, each in enumerate(needs) if _where(each)[1:] != _ANYWHERE[1:]]:
            types = {where: self._types_at_site(*where) for where in {_where(needs[row])[1:] for row in barred}}
            is_open[barred] = [types[_where(needs[row])[1:]] for row in barred]
        tables = {}
        for row, (job_id, request) in enumerate(by_id.items()):
            if request.table or request.spread_speed != 1 or job_id in subjects:
                table = subjects[job_id].planned if job_id in subjects else self.stated_speeds(request)
                size = self._board.jobs["workers"][self._numbers[job_id]] if job_id in self._numbers else 0
                size = records["workers"][row] = (
                    size if size in request.sizes else self._first_size(request) or request.sizes[0]
                )
                throughputs[row], records["most_workers"][row] = (
                    table[request.sizes.index(size)],
                    request.sizes[-1] * (len(table) > 1),
                )
                if request.is_flexible:
                    tables[job_id], records["minds_spread"][row] = table * is_open[row], True
        return records, throughputs * is_open, tables

    def _set_tables(self, tables: dict[JobId, Matrix]) -> None:
        """For flexible jobs that have just been described to the board."""
        if not (flexible := self.adapter.flexible) or not tables:
            return
        speeds = np.zeros((len(tables), max(map(len, tables.values())), len(self.gpu_types)))
        sizes, parts = np.zeros(speeds.shape[:2], np.int64), np.empty((len(tables), len(self.gpu_types)))
        for row, (job_id, table) in enumerate(tables.items()):
            request = self.requests[job_id]
            speeds[row, : len(table)], sizes[row, : len(table)], part = table, request.sizes, request.spread_speed
            parts[row] = [part.get(name, 1) for name in self.gpu_types] if isinstance(part, dict) else part
        flexible.describe(self._board, np.array([self._numbers[job_id] for job_id in tables]), sizes, speeds, 1 - parts)

    def _types_at_site(self, partition: str | None, constraint: str | None, gpu_memory: float) -> list[bool]:
        """Those that the rules leave a job. Its share must not depend on how fast it would be on the others."""
        entries = itertools.compress(self.servers, usable(self.servers, partition, constraint, gpu_memory))
        own = {entry.gpu_type for entry in entries}
        return [name in own for name in self.gpu_types]

    def _terms(self, partition: str | None, qos: str | None, user: str | None, team: str | None) -> Terms:
        """A user's own team, such as lab/alice, is under the caps of the team before the "/"."""
        node = self.tree.group_of[team] if self.tree else ROOT
        return self.site.terms(partition, qos, user, team and team.partition("/")[0], node)

    def _make_room(self, jobs: int, workers: int) -> None:
        board = self._board
        if len(self._ids) + jobs > len(board.jobs) or board.clock["seats_used"][0] + workers > len(board.seats):
            self._compact(jobs, workers)

    def _compact(self, spare_jobs: int = 0, spare_workers: int = 0) -> None:
        kept = np.fromiter(self._numbers.values(), np.int64)
        self._board, self._ids = rebuild.compacted(self._board, kept, spare_jobs, spare_workers), list(self._numbers)
        self._numbers = {job_id: number for number, job_id in enumerate(self._ids)}
        if self.adapter.flexible:
            self.adapter.flexible.follow(self._board, kept)
        self._rows = {allowed.tobytes(): row for row, allowed in enumerate(self._board.allowed) if row}

    def _row_for(self, needs: Needs) -> int:
        if (flags := self.allowed(needs)).all():
            return 0
        row = self._rows.setdefault(flags.tobytes(), len(self._rows) + 1)
        if row == len(self._board.allowed):
            self._board = self._board._replace(allowed=np.vstack([self._board.allowed] * 2))
        self._board.allowed[row] = flags
        return row

    def _why_nowhere(self, request: Request) -> str:
        needs = request.needs
        if not self.server_count:
            return "the cluster has no servers yet"
        if not any(request.runs_on(*cell) for cell in itertools.product(self.gpu_types, request.sizes)):
            return f"it has no throughput on any of the cluster's GPU types, which are {listing(self.gpu_types)}"
        which = "servers" if needs.allowed_servers is None else "allowed servers"
        which += f" in the partition {show(needs.partition)}" * bool(needs.partition)
        which += f" with the features {show(needs.constraint)}" * bool(needs.constraint)
        which += f" with a GPU memory of {needs.gpu_memory:g}" * bool(needs.gpu_memory)
        each = ""
        if needs.cores or needs.memory:
            cores, memory = (self._board.servers[field].max() for field in ("cores", "memory"))
            each = f" with {needs.cores:g} cores and {needs.memory:g} of memory each"
            each += f"; a server has at most {cores:.6g} and {memory:.6g}".replace("inf", "any amount")
        workers = f"{needs.workers:,} worker{'s' * (needs.workers > 1)}"
        workers += f", {needs.workers_per_server} on each," if needs.workers_per_server else ""
        workers += f" in pods of {needs.workers_per_pod}" * (needs.workers_per_pod > 1 and not needs.workers_per_server)
        return f"no GPU type that it runs on has {which} that could hold {workers}{each}".rstrip(",")


def _where(needs: Needs) -> tuple[Any, ...]:
    """All that decides which servers a job may use."""
    return needs.allowed_servers, needs.partition, needs.constraint, needs.gpu_memory


def _check_names(job_id: JobId, request: Request, rules: Rules) -> None:
    """Where the rules have no partitions or no QOS at all, a job's is only a label."""
    partitions = (request.needs.partition or "").split(",")
    for what, names, known in (("partition", partitions, rules.partitions), ("QOS", [request.qos], rules.qos)):
        for name in (name for name in names if name and known and name not in known):
            raise InputError(
                f"job {show(job_id)}: its {what} {show(name)} is not in the rules; known: {listing(known)}"
            )


def _tree_for(teams: Teams | None, gpu_types: list[str]) -> Tree | None:
    """A quota or a limit on a GPU type that the cluster lacks holds from when that comes."""
    return tree_of(teams, gpu_types, ignores_other_types=True) if teams else None


def _fill_in(records: Any, needs: list[Needs]) -> None:
    for field in ("workers", "cores", "memory", "workers_per_server", "workers_per_pod"):
        records[field] = [getattr(each, field) or 0 for each in needs]
