"""Which jobs run where, as the caller knows it, and what the caller says that overrules the last plan."""

import collections
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from .._support.checks import show
from .._support.errors import InputError
from .._support.types import Longs
from . import calls
from .amounts import amount
from .plan import JobId, Load, Seat, Where
from .request import Request, server_numbers
from .roster import Roster


class Seating:
    """Its methods that do not check trust their arguments.

    Attributes:
        running: The seat of each job that the board has seated.
        lost: The jobs that have lost their seats since the last step. The next plan stops them.
        left: The servers that the last plan, or a call since, has taken from a job. It may still be on them.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.running: dict[JobId, Seat] = {}
        self.lost: dict[JobId, None] = {}
        self.left: dict[JobId, Where] = {}

    def follow(self, changed: Longs) -> tuple[list[JobId], list[JobId]]:
        """Take the seats of these jobs from the board, after a step. Return the jobs to start and those to stop."""
        ids, start, stop = self._roster.ids, [], list(self.lost)
        self.lost, self.left = {}, {job_id: self.left[job_id] for job_id in stop if job_id in self.left}
        for number, seat in zip(changed.tolist(), self._roster.seats_of(changed), strict=True):
            job_id = ids[number]
            before = self.running.get(job_id)
            if before and seat and before.servers == seat.servers:
                continue
            if before:
                self.left[job_id] = self.running.pop(job_id).servers
                stop.append(job_id)
            if seat:
                self.running[job_id] = seat
                start.append(job_id)
        return start, stop

    def forget(self, job_id: JobId) -> None:
        """The job has finished."""
        for known in (self.running, self.lost, self.left):
            known.pop(job_id, None)

    def checked(self, request: Request, servers: Any, what: str) -> Where:
        """Raises `InputError` unless a job could be on these servers at all."""
        machines, needs = self._roster.board.servers, request.needs
        where = tuple(server_numbers(servers.servers if isinstance(servers, Seat) else servers, what, len(machines)))
        if len(where) not in request.sizes:
            raise InputError(
                f"{what} must name a server for each of its {' or '.join(map(str, request.sizes))} workers"
            )
        types, down = machines["gpu_type"], machines["down"]
        for index in dict.fromkeys(where):
            if types[index] != types[where[0]]:
                raise InputError(f"{what}: the servers must all have one GPU type")
            if down[index]:
                raise InputError(f"{what}: server {index} is down")
        if needs.workers_per_pod > 1 and any(n % needs.workers_per_pod for n in collections.Counter(where).values()):
            raise InputError(f"{what}: the {needs.workers_per_pod} workers of a pod must share a server")
        return where

    def check_gpus(self, seats: Mapping[JobId, Where | None], what: str) -> None:
        """Raises `InputError` if these seats alone take more GPUs of a server than others leave, and one is new."""
        machines = self._roster.board.servers
        workers = np.array([server for where in seats.values() for server in where or ()], np.int64)
        taken = np.bincount(workers, minlength=len(machines))
        for index in np.flatnonzero(taken > machines["gpus"] - machines["others_gpus"]).tolist():
            there = (job_id for job_id, where in seats.items() if index in (where or ()))
            if all(job_id in self.running and self.running[job_id].servers == seats[job_id] for job_id in there):
                continue
            gpus, others = machines["gpus"][index], machines["others_gpus"][index]
            held = f", of which others hold {others}" if others else ""
            raise InputError(f"{what}: server {index} has no room for {taken[index]} workers: it has {gpus} GPUs{held}")

    def check_room(self, request: Request, where: Where, what: str) -> None:
        """Raises `InputError` unless a new job may use these servers, and they have room for it."""
        if why := self._why_misplaced(request, where):
            raise InputError(f"{what}: {why}")
        for index, workers in collections.Counter(where).items():
            needs = workers * np.array([1, request.needs.cores, request.needs.memory])
            for need, free, name in zip(needs, self._free(index), ("GPUs", "cores", "of memory"), strict=True):
                if need > max(free, 0):
                    raise InputError(f"{what}: server {index} has no room for it, with {max(free, 0):g} {name} left")

    def check_load(self, index: int, load: Any) -> None:
        """Raises `InputError` unless it is a `Load` that the server could hold."""
        if not isinstance(load, Load):
            raise InputError(f"set_server: others must be a Load, not {show(load)}")
        for field in ("gpus", "cores", "memory"):
            if (held := amount(getattr(load, field), f"others: {field}")) > self._roster.board.servers[field][index]:
                whole = self._roster.board.servers[field][index]
                raise InputError(f"set_server: others: {field} is {held:g}, but server {index} has only {whole:g}")

    def _why_misplaced(self, request: Request, where: Where) -> str | None:
        """None if the job's own arguments allow these servers."""
        gpu_type, allowed = self._type_of(where), request.needs.allowed_servers
        if not request.runs_on(gpu_type, len(where)):
            return f"it has no throughput on {show(gpu_type)}" + f" with {len(where)} workers" * bool(request.table)
        if allowed is not None and (barred := set(where).difference(allowed)):
            return f"server {min(barred)} is not among its allowed_servers"
        if request.needs.partition or request.needs.constraint or request.needs.gpu_memory:
            flags = self._roster.allowed(request.needs)
            for server in (server for server in where if not flags[server]):
                return f"server {server} is not in its partition, or lacks the features or GPU memory that it needs"
        return None

    def observe(self, seats: Mapping[JobId, Where | None]) -> None:
        """Put these jobs where they really are. Jobs that are then in their way lose their seats."""
        roster, running = self._roster, self.running
        news = {j: where for j, where in seats.items() if j not in running or running[j].servers != where}
        before = {job_id: running[job_id].servers for job_id in news if job_id in running}
        for job_id in before:
            calls.evict(roster.board, roster.number_of(job_id))
            del running[job_id]
        for job_id, where in news.items():
            number, was_running = roster.number_of(job_id), job_id in before or job_id in self.lost
            self.lost.pop(job_id, None)
            stayed = where is not None and sorted(where) in (
                sorted(before.get(job_id, ())),
                sorted(self.left.get(job_id, ())),
            )
            if where:
                self.seat(job_id, where, is_new_run=not stayed)
            if was_running or stayed:
                calls.charge_since_last_step(roster.board, number)
        for job_id, where in news.items():
            if where and roster.requests[job_id].preemptible and self._why_misplaced(roster.requests[job_id], where):
                self.evict(job_id)
        self._make_room((server for where in news.values() for server in where or ()), seats.keys(), takes_any=True)

    def amend(self, job_id: JobId, request: Request, is_observed: bool) -> None:
        """Give the job these arguments, and take its seat if that no longer suits it and it can be preempted.

        Raises `InputError` if it cannot stay, and may not be stopped. If it `is_observed`, its real seat is told next.
        """
        before, seat = self._roster.requests[job_id], self.running.get(job_id)
        if request == before:
            return
        if seat and len(seat.servers) not in request.sizes:
            if not (request.preemptible or is_observed):
                raise InputError(f"job {show(job_id)} runs and cannot be preempted, so new workers need running_on")
            self.evict(job_id)
        elif seat and request.preemptible and not self._suits(request, before, seat.servers):
            self.evict(job_id)
        self._roster.amend(job_id, request)

    def _suits(self, request: Request, before: Request, where: Where) -> bool:
        needs = request.needs
        for index, count in collections.Counter(where).items():
            if needs.workers_per_server not in (None, count, before.needs.workers_per_server):
                return False
            more = count * (needs.cores - before.needs.cores), count * (needs.memory - before.needs.memory)
            lacks_room = any(need > max(free, 0) for need, free in zip(more, self._free(index)[1:], strict=True))
            if lacks_room or count % needs.workers_per_pod:
                return False
        return not self._why_misplaced(request, where)

    def seat(self, job_id: JobId, where: Where, is_new_run: bool) -> None:
        """A job that had no seat is on these servers."""
        board, number = self._roster.board, self._roster.number_of(job_id)
        first, flexible = board.jobs["first_seat"][number], self._roster.adapter.flexible
        if flexible:
            flexible.resize(board, number, len(where))
        board.seats[first : first + len(where)] = where
        calls.occupy(board, number, is_new_run)
        if flexible:
            flexible.note_seat(board, number)
        self.running[job_id] = Seat(self._type_of(where), where)

    def evict(self, job_id: JobId) -> None:
        """Take a running job's seat."""
        calls.evict(self._roster.board, self._roster.number_of(job_id))
        self.lost[job_id], self.left[job_id] = None, self.running.pop(job_id).servers

    def set_up(self, server: int, up: bool) -> None:
        """The jobs on a server that goes down lose their seats."""
        for job_id in () if up else self._jobs_on(server):
            self.evict(job_id)
        calls.set_up(self._roster.board, server, up)

    def set_others(self, server: int, load: Load) -> None:
        """Jobs that can be preempted make way for it."""
        board = self._roster.board
        amounts = int(load.gpus), float(load.cores), float(load.memory)
        if amounts != tuple(board.servers[f"others_{field}"][server] for field in ("gpus", "cores", "memory")):
            calls.set_others(board, server, *amounts)
            self._make_room(self._on_node_of(server))

    def _make_room(self, servers: Iterable[int], staying: Container[JobId] = (), takes_any: bool = False) -> None:
        """Take jobs off those of these servers that are overfull, the last to start first, but none that is `staying`.

        A job that cannot be preempted stays, unless `takes_any` is set and other jobs were seen on its very GPUs.
        """
        roster = self._roster
        for server in (server for server in sorted(set(servers)) if min(self._free(server)) < -1e-9):
            jobs = [job_id for job_id in reversed(self._jobs_on(server)) if job_id not in staying]
            jobs.sort(key=self._claim_to_its_seat)
            for job_id in jobs:
                (gpus, cores, memory), request = self._free(server), roster.requests[job_id]
                is_in_the_way = gpus < 0 or (cores < -1e-9 and request.needs.cores > 0)
                is_in_the_way |= memory < -1e-9 and request.needs.memory > 0
                if is_in_the_way if request.preemptible else takes_any and gpus < 0:
                    self.evict(job_id)

    def _on_node_of(self, server: int) -> list[int]:
        servers = [server]
        while (sibling := int(self._roster.board.servers["sibling"][servers[-1]])) != server:
            servers.append(sibling)
        return servers

    def _claim_to_its_seat(self, job_id: JobId) -> tuple[bool, bool, float]:
        """A start that the last plan ordered may never have happened, so it is the weakest."""
        board = self._roster.board
        job = board.jobs[self._roster.number_of(job_id)]
        since = np.inf if job["moved"] else job["seated_at"]
        return bool(since != board.clock["now"][0]), not job["preemptible"], -since

    def _jobs_on(self, server: int) -> list[JobId]:
        board, ids = self._roster.board, self._roster.ids
        found = np.empty(board.clock["active"][0], np.int64)
        return [ids[number] for number in found[: calls.list_jobs_on(board, server, found)].tolist()]

    def _free(self, index: int) -> tuple[int, float, float]:
        """The GPUs, cores and memory that nobody holds, whether or not the server takes new jobs."""
        server = self._roster.board.servers[index]
        held = server["usable_gpus"] - server["free_gpus"]
        return server["gpus"] - server["others_gpus"] - held, server["free_cores"], server["free_memory"]

    def _type_of(self, where: Where) -> str:
        return self._roster.gpu_types[self._roster.board.servers["gpu_type"][where[0]]]
