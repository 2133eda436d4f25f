"""Drives the scheduler on a live Slurm.

Each *look* compares what Slurm holds with what the plan wants, and changes the difference. It relies on nothing but
the state file from earlier looks, so one that fails or is cut off is made up for by the next.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from .... import InputError, SolverError
from ..commands import Slurm, SlurmError
from ..mirror import Mirror, Sharing
from ..reading.queue import Job, Phase
from ..state import State
from . import aims
from .backoff import Backoff
from .changes import Changes
from .handover import Handover
from .log import Log
from .outputs import Outputs
from .swaps import Swaps
from .updates import Aim, Rank, Update, Updater

# Between two looks. When nothing is under way, it is also at least so many times as long as a look takes.
_USUAL_PAUSE_S, _SHORTEST_PAUSE_S, _PAUSE_IN_LOOKS = 30.0, 0.5, 200
_TIME_TO_START_S = 90  # beyond KillWait. By default Slurm goes through its whole queue once a minute
_NO_START = "it did not start when GPUs were free for it"

_PREEMPTION = (
    "Slurm's own preemption is on ({}), so the controller changes nothing here: a job that it moved up the queue "
    "could get another user's job killed, and it could stop a job for one that Slurm preempts again. "
    "`slurm status` and `slurm export` are safe, and `slurm restore` undoes the changes of an earlier run"
)


class Controller:
    """In a dry run it changes nothing, so each round starts from the cluster as it really is."""

    def __init__(
        self,
        slurm: Slurm,
        sharing: Sharing,
        state: State,
        file: Path | None,
        is_dry: bool,
        most_changes: int,
        log: Callable[[str], None],
    ) -> None:
        self._slurm, self._round_s, self._is_dry, self._log = slurm, sharing.round_s, is_dry, log
        self._most_changes = most_changes
        self._mirror = Mirror(slurm, sharing, state, file)
        self._changes = Changes(slurm, state, None if is_dry else file, log)
        self._handover, self._backoff = Handover(), Backoff()
        self._lines = Log(self._mirror, self._handover, log)
        self._outputs = Outputs(slurm, self._mirror, self._changes, log)
        self._swaps = Swaps(self._mirror, self._handover)
        self._ahead: set[str] = set()  # the jobs that are to be ahead in Slurm's queue in this round
        self._ranks: dict[str, Rank] = {}  # given in this round
        self._refused: set[str] = set()  # the jobs on which Slurm has refused a change in this round
        self._changed_at = -math.inf

    def run(self, rounds: int | None) -> None:
        """For ever, or until the changes of so many rounds have been made."""
        slurm, began, number = self._slurm, self._mirror.began, 0
        while number != rounds:
            number += 1
            ends = began + (math.floor((slurm.now() - began) / self._round_s + 0.01) + 1) * self._round_s
            try:
                self._round(number, ends, is_last=number == rounds)
            except (SlurmError, SolverError, InputError) as error:
                # Later on, the operator's files may come not to fit the cluster, or the disk may fill for a while.
                if isinstance(error, InputError) and number == 1:
                    raise
                self._log(f"round {number}: skipped from here on: {error}")
                self._handover.clear()
                if not self._is_dry:
                    self._outputs.rescue(ends)
            if number != rounds:
                slurm.sleep(min(ends - slurm.now(), self._round_s))

    def _round(self, number: int, ends: float, is_last: bool) -> None:
        began = self._slurm.now()
        is_busy = self.begin_round(number)
        while not self._is_dry and (is_busy or not is_last):
            now = self._slurm.now()
            # While jobs change places we look soon. A long queue, which is work for Slurm to list, is looked at less.
            if is_busy or any(job_id in self._mirror.state.jobs for job_id in self._handover.coming):
                pause = max(min((now - self._changed_at) / 4, _USUAL_PAUSE_S), _SHORTEST_PAUSE_S, now - began)
            else:
                pause = max(_USUAL_PAUSE_S, _PAUSE_IN_LOOKS * (now - began))
            if now + pause >= ends - 0.02 * self._round_s:
                return
            self._slurm.sleep(pause)
            began = self._slurm.now()
            is_busy = self._look(None)

    def begin_round(self, number: int) -> bool:
        """Take its first look. Returns whether changes are under way for which we have more to do."""
        self._changes.calls_left, self._ranks, self._refused = self._most_changes, {}, set()
        self._mirror.read_settings()
        self._refuse_preemption(number)
        return self._look(number)

    def _refuse_preemption(self, number: int) -> None:
        if settings := self._mirror.config.preemption:
            why = _PREEMPTION.format(settings)
            if not self._is_dry:
                raise InputError(why)
            if number == 1:
                self._log(f"a real run would refuse this cluster: {why}")

    def _look(self, new_round: int | None) -> bool:
        """Returns whether changes are under way for which we have more to do."""
        mirror, handover, changes = self._mirror, self._handover, self._changes
        # 1. Learn what has happened.
        mirror.read()
        self._outputs.report_losses()
        for job_id in handover.overdue(mirror.now - self._patience_s):
            self._give_up(job_id, Phase.WAITING, _NO_START)
        if mirror.count(self._backoff.reasons(mirror.now, mirror.queue)) or self._is_dry:
            handover.clear()
        handover.catch_up(mirror.census)
        while lost := mirror.place(handover.leaving, handover.coming):
            self._note_misses([job_id for job_id in lost if not handover.excuse(job_id)], mirror.now)
            handover.drop(lost)
        # 2. Plan.
        plan = {str(job_id): seat.servers for job_id, seat in mirror.follower.step(mirror.now).running.items()}
        gpus, urgency = mirror.site.gpus.tolist(), mirror.follower.urgency
        left_out = handover.adopt(plan, mirror.census, gpus, mirror.now, changes.calls_left, urgency)
        self._note_misses(handover.made_way.keys() - handover.coming.keys(), mirror.now - mirror.config.kill_wait_s)
        mirror.keep_accounts()
        if new_round:
            self._ahead = aims.behind_their_shares(mirror)
            self._lines.of_round(new_round, left_out)
            changes.save()
        # 3. Make the jobs ready that are to start, and then stop those that are in their way.
        calls_left = changes.calls_left
        self._stop(unready=self._steer())
        self._lines.of_jobs_left_alone()
        if changes.calls_left < calls_left:
            self._changed_at = self._slurm.now()
        is_stopping = any(entry.job.phase is Phase.STOPPING for entry in mirror.census.entries.values())
        return changes.calls_left < calls_left or is_stopping or bool(handover.still_to_stop())

    @property
    def _patience_s(self) -> float:
        return self._mirror.config.kill_wait_s + _TIME_TO_START_S

    def _note_misses(self, job_ids: Collection[str], before: float) -> None:
        """These are no longer coming. One has missed if it does not run, though a job made way for it.

        That must have been `before` then, unless something now keeps it from starting at all.
        """
        for job_id in sorted(job_ids):
            made_way_at, entry = self._handover.made_way.pop(job_id, math.inf), self._mirror.census.entries.get(job_id)
            if entry and entry.held:
                del self._backoff.misses[job_id]
            elif entry and (made_way_at <= before if entry.needs else made_way_at < math.inf):
                self._backoff.misses[job_id] += 1
                if self._backoff.misses[job_id] > 1:
                    self._give_up(job_id, Phase.WAITING, _NO_START)

    def _steer(self) -> set[str]:
        """Returns the jobs of ours that are coming, and could not start yet if GPUs were free."""
        mirror, handover, entries = self._mirror, self._handover, self._mirror.census.entries
        self._swaps.catch_up()
        # No job makes way for one that could never make way itself, and such a job does not go ahead in the queue.
        due = dict.fromkeys([*handover.coming, *handover.still_to_stop(), *sorted(self._ahead)[: self._most_changes]])
        self._drop_unstoppable(mirror.queue[j] for j in due if j in entries and entries[j].is_ours)
        wanted = aims.aims_of(mirror, handover, self._ahead, self._swaps.kept_back, self._patience_s, self._round_s)
        coming = [job_id for job_id in handover.coming if job_id in wanted]
        unready = self._send(self._updates_for(wanted, coming), wanted)
        jobs = (mirror.queue[job_id] for job_id in coming)
        return unready | {job.id for job in jobs if job.phase is not Phase.WAITING or job.eligible > mirror.now}

    def _updates_for(self, wanted: Mapping[str, Aim], coming: list[str]) -> list[Update]:
        """In order of need: to start, to be kept back, to get fields back, and the rest."""
        mirror, handover, kept_back = self._mirror, self._handover, sorted(self._swaps.kept_back)
        order = (*coming, *kept_back, *mirror.state.jobs, *sorted(wanted), *aims.lacking_speeds(mirror))
        most = self._changes.calls_left - len(handover.still_to_stop())  # No other changes may crowd out the stops.
        updater, updates = Updater(mirror, self._ranks), list[Update]()
        for job_id in (job_id for job_id in dict.fromkeys(order) if job_id in mirror.queue):
            if len(updates) >= most and job_id not in handover.coming:
                break
            entry = mirror.census.entries.get(job_id)
            update = updater.update_for(mirror.queue[job_id], entry, wanted.get(job_id, Aim()))
            if update.settings() and job_id not in self._refused:
                updates.append(update)
        return updates

    def _send(self, updates: list[Update], wanted: Mapping[str, Aim]) -> set[str]:
        """Returns the jobs for whose updates no call was left."""
        unsent = {update.job.id for update in updates}
        for update, refusal in self._changes.update(updates):
            job_id = update.job.id
            unsent.remove(job_id)
            self._ranks[job_id] = wanted.get(job_id, Aim()).rank
            if refusal:
                self._refused.add(job_id)
                self._give_up(job_id, Phase.WAITING, f"Slurm refused a change ({refusal})")
        return unsent

    def _stop(self, unready: set[str]) -> None:
        mirror, handover = self._mirror, self._handover
        # Such a job would start on idle GPUs as soon as it was ready, and its team would then be over its limit.
        unready -= aims.able_to_pass_limits(mirror, handover)
        due = handover.due_to_stop(mirror.census, mirror.site.gpus.tolist(), unready)
        if self._is_dry:
            due = handover.still_to_stop()
        elif not due and handover.is_stuck(unready):
            due = self._clear_the_way_for_a_swap()
        jobs = [mirror.queue[job_id] for job_id in due]
        files = self._outputs.next_files(jobs)
        stops = [(job, file, self._lines.why_stopped(job.id)) for job, file in zip(jobs, files, strict=True)]
        for job, refusal in self._changes.requeue(stops, mirror.now):
            if refusal:
                self._give_up(job.id, Phase.RUNNING, f"Slurm refused to stop it as asked ({refusal})")
            else:
                handover.note_stop(job.id, job.restarts, mirror.now)

    def _clear_the_way_for_a_swap(self) -> list[str]:
        """Returns the jobs to stop now."""
        handover, to_stop, kept_back = self._handover, self._handover.still_to_stop(), self._swaps.kept_back
        if not self._swaps.begin(to_stop, self._changes.calls_left):
            self._lines.of_no_swap(to_stop)
            for job_id in to_stop:
                handover.keep(job_id)
            self._changed_at = self._mirror.now
            return []
        if self._swaps.kept_back != kept_back:
            self._steer()  # They must be kept back before any GPU is freed.
        return handover.still_to_stop()

    def _drop_unstoppable(self, jobs: Iterable[Job]) -> None:
        """Leave alone those that would lose output at a requeue. From the next look on, the census knows."""
        for job_id, why in self._outputs.unstoppable(jobs).items():
            entry = self._mirror.census.entries[job_id]
            self._give_up(job_id, entry.job.phase, why)
            entry.is_ours = False

    def _give_up(self, job_id: str, phase: Phase, why: str) -> None:
        self._backoff.begin(
            job_id.partition("#")[0], phase, why, self._mirror.now, 2 * max(self._round_s, self._patience_s)
        )
        self._handover.keep(job_id)
