"""Drives the scheduler on a live cluster.

Each *poll* compares what the cluster holds with what the plan wants, and changes the difference. It relies on nothing
from earlier polls but what the back end has stored, so one that fails or is cut off is made up for by the next.
"""

import math
from collections.abc import Callable, Collection

from .. import InputError, SolverError
from .backend import Accounts, Backend, BackendError, Measurements, Phase
from .backoff import Backoff
from .handover import Handover
from .health import Health
from .log import Log
from .mirror import Mirror, Sharing
from .pace import POLL_S

# Between two polls. When nothing is under way, it is also at least so many times as long as a poll takes.
_SHORTEST_PAUSE_S, _PAUSE_IN_POLLS = 0.5, 200
_NO_START = "it did not start when GPUs were free for it"
_UNDONE = "it was stopped again, not by us, just after we had made way for it"


class Controller:
    """In a dry run the back end changes nothing, so each round starts from the cluster as it really is.

    Args:
        accounts: Those that the back end has kept from an earlier run.
        after_poll: It is given the mirror, and whether a round has just begun.
        health: To be kept up to date.
        measurements: As for `accounts`.
    """

    def __init__(
        self,
        backend: Backend,
        sharing: Sharing,
        accounts: Accounts,
        is_dry: bool,
        log: Callable[[str], None],
        after_poll: Callable[[Mirror, bool], None] | None = None,
        health: Health | None = None,
        measurements: Measurements = None,
    ) -> None:
        self._after_poll, self._health = after_poll, health or Health()
        self._backend, self._round_s, self._is_dry, self._log = backend, sharing.round_s, is_dry, log
        self._began, self._changed_at = backend.now(), -math.inf
        self._mirror, self._handover, self._backoff = (
            Mirror(sharing, accounts, self._began, measurements),
            Handover(),
            Backoff(),
        )
        self._lines = Log(self._mirror, self._handover, log)

    def run(self, rounds: int | None) -> None:
        """For ever, or until the changes of so many rounds have been made."""
        backend, began, number = self._backend, self._began, 0
        while number != rounds:
            number += 1
            ends = began + (math.floor((backend.now() - began) / self._round_s + 0.01) + 1) * self._round_s
            while not self._try_round(number, ends, is_last=number == rounds):
                self._log(f"round {number}: going on")
            if number != rounds:
                backend.sleep(min(ends - backend.now(), self._round_s))

    def _try_round(self, number: int, ends: float, is_last: bool) -> bool:
        """Returns False if it was cut short, and is to be taken up again."""
        try:
            self._round(number, ends, is_last)
        except (BackendError, SolverError, InputError) as error:
            # Later on, the operator's files may come not to fit the cluster, or the disk may fill for a while.
            if isinstance(error, InputError) and number == 1:
                raise
            self._log(f"round {number}: skipped from here on: {error}")
            self._health.note_failure()
            self._handover.clear()
            return self._is_dry or not self._backend.recover(ends)
        return True

    def begin_round(self, number: int) -> bool:
        """Take its first poll. Returns whether changes are under way for which we have more to do."""
        self._health.rounds += 1
        self._backend.begin_round()
        return self._poll(number)

    def _round(self, number: int, ends: float, is_last: bool) -> None:
        began = self._backend.now()
        is_busy = self.begin_round(number)
        while not self._is_dry and (is_busy or not is_last):
            now, entries = self._backend.now(), self._mirror.snapshot.entries
            # While jobs change places we poll often. A long queue, which is work to list, is polled less.
            if is_busy or any(job_id in entries and entries[job_id].is_ours for job_id in self._handover.coming):
                pause = max(min((now - self._changed_at) / 4, POLL_S), _SHORTEST_PAUSE_S, now - began)
            else:
                pause = max(POLL_S, _PAUSE_IN_POLLS * (now - began))
            left_s = ends - 0.02 * self._round_s - now
            if left_s <= (pause if is_last else 0):
                return
            if not self._backend.wait_for_news(min(pause, left_s)) and left_s <= pause:
                return
            began = self._backend.now()
            is_busy = self._poll(None)

    def _poll(self, new_round: int | None) -> bool:
        """Returns whether changes are under way for which we have more to do."""
        backend, mirror, handover, began = self._backend, self._mirror, self._handover, self._backend.now()
        # 1. Learn what has happened.
        self._catch_up()
        cluster, snapshot = mirror.cluster, mirror.snapshot
        # 2. Plan.
        gpus = [server.gpus for server in cluster.servers]
        left_out = handover.adopt(mirror.plan(), snapshot, gpus, cluster.now, backend.changes_left, mirror.rank)
        self._note_misses(handover.made_way.keys() - handover.coming.keys(), cluster.now - cluster.stop_s)
        if new_round:
            self._lines.of_round(new_round, left_out)
            self._health.starts_left_out = left_out
        backend.keep_accounts(mirror.accounts, mirror.measurements)
        # 3. Make the jobs ready that are to start, and then stop those that are in their way.
        changes_left = backend.changes_left
        self._stop(gpus, unready=backend.prepare_starts(handover, self._give_up))
        self._lines.of_jobs_left_alone()
        if has_changed := backend.changes_left < changes_left:
            self._changed_at = backend.now()
        self._report(began, changes_left - backend.changes_left, bool(new_round))
        is_stopping = any(entry.phase is Phase.STOPPING for entry in snapshot.entries.values())
        return has_changed or is_stopping or bool(handover.still_to_stop())

    def _report(self, began: float, changes: int, is_new_round: bool) -> None:
        health = self._health
        if self._after_poll:
            self._after_poll(self._mirror, is_new_round)
        if failures := self._mirror.take_failures():
            self._log(f"the last allocation stands, since a new one has failed: {failures[0]}")
        health.failed_allocations += len(failures)
        health.changes, health.changes_left = health.changes + changes * (not self._is_dry), self._backend.changes_left
        health.note_success(began, self._backend.now())

    def _catch_up(self) -> None:
        """Tell the scheduler how the cluster will stand once the handovers that are under way have happened."""
        mirror, handover, cluster = self._mirror, self._handover, self._backend.read_cluster()
        is_renumbered = mirror.follow_servers(cluster)
        for job_id in handover.overdue(cluster.now - cluster.patience_s):
            self._give_up(job_id, Phase.WAITING, _NO_START)
        if is_renumbered or self._is_dry:
            handover.clear()
        mirror.follow_jobs(self._backend.read_jobs(mirror, self._backoff.reasons(cluster.now)))
        if undone := self._backoff.undone(mirror.snapshot.entries, cluster.now):
            for job_id in undone:
                self._give_up(job_id, Phase.WAITING, _UNDONE)
            mirror.follow_jobs(self._backend.read_jobs(mirror, self._backoff.reasons(cluster.now)))
        self._backoff.keep_only(mirror.snapshot.entries)
        handover.catch_up(mirror.snapshot)
        while True:
            seats = mirror.seats_with_room(handover.leaving, handover.coming)
            if not (lost := [job_id for job_id in handover.coming if job_id not in seats]):
                return mirror.observe(seats)
            self._note_misses([job_id for job_id in lost if not handover.excuse(job_id)], cluster.now)
            handover.drop(lost)

    def _note_misses(self, job_ids: Collection[str], before: float) -> None:
        """These are no longer coming. Count it against each for which a job was stopped in vain.

        One that can still start has missed only if that stop was `before` then. After two misses, it is left alone.
        """
        for job_id in sorted(job_ids):
            made_way_at = self._handover.made_way.pop(job_id, math.inf)
            entry = self._mirror.snapshot.entries.get(job_id)
            if entry and entry.held:
                del self._backoff.misses[job_id]
            elif entry and (made_way_at <= before if entry.needs else made_way_at < math.inf):
                self._backoff.misses[job_id] += 1
                if self._backoff.misses[job_id] > 1:
                    self._give_up(job_id, Phase.WAITING, _NO_START)

    def _stop(self, gpus: list[int], unready: set[str]) -> None:
        handover, snapshot = self._handover, self._mirror.snapshot
        due = handover.still_to_stop() if self._is_dry else handover.due_to_stop(snapshot, gpus, unready)
        if not due and handover.is_stuck(unready):
            due = self._swap()
        for job_id, failure in self._backend.stop({job_id: self._lines.why_stopped(job_id) for job_id in due}):
            if failure:
                self._give_up(job_id, Phase.RUNNING, failure)
            else:
                self._note_stop(job_id)

    def _note_stop(self, job_id: str) -> None:
        handover, entries, now = self._handover, self._mirror.snapshot.entries, self._mirror.cluster.now
        handover.note_stop(job_id, entries[job_id].restarts, now)
        self._health.stops += not self._is_dry
        self._backoff.unwatch(job_id)
        for other in handover.leaving[job_id] & entries.keys():
            self._backoff.watch(other, entries[other].restarts + (other in handover.leaving), now + self._pause_s())

    def _pause_s(self) -> float:
        return 2 * max(self._round_s, self._mirror.cluster.patience_s)

    def _swap(self) -> list[str]:
        """Jobs are to exchange their GPUs. Returns those to stop now."""
        handover, to_stop = self._handover, self._handover.still_to_stop()
        if self._backend.prepare_swap(handover, self._give_up):
            return handover.still_to_stop()
        self._lines.of_no_swap(to_stop)
        for job_id in to_stop:
            handover.keep(job_id)
        self._changed_at = self._mirror.cluster.now
        return []

    def _give_up(self, job_id: str, phase: Phase, why: str) -> None:
        self._health.backoffs += 1
        self._backoff.begin(job_id.partition("#")[0], phase, why, self._mirror.cluster.now, self._pause_s())
        self._handover.keep(job_id)
