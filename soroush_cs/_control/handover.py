"""The part of the scheduler's plan that has not happened yet, and the order in which to bring it about.

A cluster manager gives a free GPU to any job that can start, at once, and a job that was stopped cannot start for some
seconds. So a job is stopped only when the job that is to have its GPUs, its *successor*, is ready to take them.
"""

import collections
from collections.abc import Callable, Collection, Mapping, Sequence

from .backend import Snapshot, Where
from .pairing import START_COST, STOP_COST, idle_gpus, paired


class Handover:
    """Jobs are known by their ids in the scheduler.

    Attributes:
        coming: The jobs that are to start, and where.
        leaving: The jobs of ours that run and are to stop or move, with their successors.
        stopped: Those of them that we have told to stop, with when, and their counts of restarts before that.
        made_way: For a job that is coming: when a job was last stopped for it.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Forget the plan."""
        self.coming: dict[str, Where] = {}
        self.leaving: dict[str, set[str]] = {}
        self.stopped: dict[str, tuple[float, int]] = {}
        self.made_way: dict[str, float] = {}
        self._strayed_to: set[int] = set()  # servers on which jobs that were coming have just started, against the plan
        self._since: dict[str, float] = {}  # when each that is coming was planned, or last had a job stopped for it

    def still_to_stop(self) -> list[str]:
        """Those that are leaving, and have not been told to stop."""
        return [job_id for job_id in self.leaving if job_id not in self.stopped]

    def overdue(self, before: float) -> list[str]:
        """Give up the starts for which nothing has happened since then. Returns those that had free GPUs all along."""
        awaited = set(self.leaving).union(*self.leaving.values())
        late = [job_id for job_id in self.coming if self._since[job_id] < before]
        self.stopped = {job_id: stop for job_id, stop in self.stopped.items() if stop[0] >= before}
        self.drop(late)
        return [job_id for job_id in late if job_id not in awaited]

    def catch_up(self, snapshot: Snapshot) -> None:
        """Strike off what has happened, or no longer can."""
        entries = snapshot.entries
        for job_id in list(self.leaving):
            entry = entries.get(job_id)
            has_restarted = entry and job_id in self.stopped and entry.restarts != self.stopped[job_id][1]
            if not (entry and entry.is_ours and entry.held) or has_restarted:
                del self.leaving[job_id]
                self.stopped.pop(job_id, None)
        has_started = {j for j in self.coming if j in entries and entries[j].held and j not in self.leaving}
        strays = (entries[j].seat or () for j in has_started if entries[j].seat != self.coming[j])
        self._strayed_to = {server for seat in strays for server in seat}
        self.drop([job_id for job_id in self.coming if job_id in has_started or job_id not in snapshot.jobs])

    def excuse(self, job_id: str) -> bool:
        """Whether a job has lost its seat only to another that was due to start, whose own seat is now free."""
        if is_excused := not self._strayed_to.isdisjoint(self.coming[job_id]):
            self.made_way.pop(job_id, None)
        return is_excused

    def drop(self, job_ids: Collection[str]) -> None:
        """These will not start as planned. So no job need make way for them alone, nor leave only to move."""
        dropped, staying = set(job_ids), []
        self.coming = {job_id: seat for job_id, seat in self.coming.items() if job_id not in dropped}
        for job_id, successors in self.leaving.items():
            had_purpose = bool(successors) or job_id in dropped
            successors -= dropped
            if had_purpose and not successors and job_id not in self.stopped:
                staying.append(job_id)
        for job_id in staying:
            del self.leaving[job_id]
        if staying:
            self.drop(staying)

    def keep(self, job_id: str) -> None:
        """This job stays as it is. So it does not start, and nor do those that needed its GPUs."""
        self.stopped.pop(job_id, None)
        self.drop([job_id, *self.leaving.pop(job_id, ())])

    def adopt(
        self,
        plan: Mapping[str, Where],
        snapshot: Snapshot,
        gpus: Sequence[int],
        now: float,
        changes_left: int,
        rank: Callable[[list[str]], list[str]],
    ) -> int:
        """Take on the plan, as far as the cap allows. Returns how many starts were left out."""
        due = rank([j for j, seat in plan.items() if snapshot.seats.get(j) != seat or j in self.stopped])
        due.sort(key=lambda job_id: job_id not in self.coming)
        ours = sum(job_id in snapshot.entries and snapshot.entries[job_id].is_ours for job_id in self.coming)
        budget = changes_left - START_COST * ours - STOP_COST * len(self.still_to_stop())
        pairing = paired(plan, dict.fromkeys(due), snapshot, gpus, self.coming.keys() | self.leaving.keys(), budget)
        self._since = {j: self._since[j] if j in self.coming else now for j in pairing.coming}
        self.coming, self.leaving = pairing.coming, {job_id: set[str]() for job_id in self.stopped} | pairing.leaving
        return pairing.left_out

    def due_to_stop(self, snapshot: Snapshot, gpus: Sequence[int], unready: Collection[str]) -> list[str]:
        """Those whose GPUs a job is ready to take. Jobs that move go first, since they are successors themselves."""
        to_stop = sorted(self.still_to_stop(), key=lambda job_id: job_id not in self.coming)
        free = idle_gpus(snapshot, gpus, self.stopped) if to_stop else []
        wanted = collections.Counter(s for job_id, seat in self.coming.items() if job_id not in unready for s in seat)
        due = []
        for job_id in to_stop:
            seat, successors = snapshot.entries[job_id].seat or (), self.leaving[job_id]
            are_ready = [successor not in unready for successor in successors]
            if all(are_ready) or (any(are_ready) and any(wanted[server] > free[server] for server in seat)):
                due.append(job_id)
                for server in seat:
                    free[server] += 1
        return due

    def is_stuck(self, unready: Collection[str]) -> bool:
        """Whether the jobs that are still to stop wait only for each other, as two do that swap their GPUs."""
        to_stop = set(self.still_to_stop())
        return bool(to_stop) and all(j in to_stop or j not in unready for other in to_stop for j in self.leaving[other])

    def note_stop(self, job_id: str, restarts: int, now: float) -> None:
        """It was told to stop, so it and its successors have their full time to start."""
        self.stopped[job_id], successors = (now, restarts), self.leaving.setdefault(job_id, set())
        self.made_way |= dict.fromkeys(successors, now)
        self._since |= dict.fromkeys({job_id, *successors} & self.coming.keys(), now)
