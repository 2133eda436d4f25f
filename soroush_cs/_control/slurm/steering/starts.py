"""Changes the fields of the jobs that wait, so that Slurm starts those that the plan wants."""

from collections.abc import Iterable, Mapping

from ...backend import GiveUp, Phase
from ...handover import Handover
from .. import hazards
from ..reading.queue import Job
from ..view import View
from . import targets
from .changes import Changes
from .order import Order
from .outputs import Outputs
from .swaps import Swaps
from .updates import Rank, Target, Update, Updater


class Starts:
    """For one round."""

    def __init__(
        self, view: View, changes: Changes, outputs: Outputs, swaps: Swaps, order: Order, round_s: float
    ) -> None:
        self._order = order
        self._view, self._changes, self._outputs, self._swaps, self._round_s = view, changes, outputs, swaps, round_s
        self._most_changes = changes.calls_left
        self._ahead: set[str] | None = None  # the jobs that are to be ahead in Slurm's queue
        self._ranks: dict[str, Rank] = {}  # that have been given
        self._refused: set[str] = set()  # the jobs on which Slurm has refused a change

    def prepare(self, handover: Handover, give_up: GiveUp) -> set[str]:
        """Returns the jobs of ours that are coming, and could not start yet if GPUs were free."""
        view, entries = self._view, self._view.snapshot.entries
        if self._ahead is None:
            self._ahead = set() if view.orders else targets.behind_their_shares(view)
        self._swaps.catch_up(handover)
        for entry in (entry for entry in entries.values() if entry.why_not == hazards.OVER_MAX_TIME):
            view.state.record(entry.job).stays = entry.why_not  # Once it runs, Slurm shows only one of its partitions.
        # No job makes way for one that could never make way itself, and such a job does not go ahead in the queue.
        due = dict.fromkeys([*handover.coming, *handover.still_to_stop(), *sorted(self._ahead)[: self._most_changes]])
        self._drop_unstoppable((view.queue[j] for j in due if j in entries and entries[j].is_ours), give_up)
        wanted = targets.targets_of(
            view, handover, self._ahead, self._swaps.kept_back, view.cluster.patience_s, self._round_s
        )
        in_line = self._order.targets(handover) if view.orders else {}
        wanted = in_line | wanted
        coming = [job_id for job_id in handover.coming if job_id in wanted]
        unready = self._send(self._updates_for(handover, wanted, coming, in_line), wanted, give_up)
        jobs = (view.queue[job_id] for job_id in coming)
        return unready | {job.id for job in jobs if job.phase is not Phase.WAITING or job.eligible > view.now}

    def _updates_for(
        self, handover: Handover, wanted: Mapping[str, Target], coming: list[str], in_line: Mapping[str, Target]
    ) -> list[Update]:
        """In order of need: to start, to be kept back, to be in our order, to get fields back, and the rest."""
        view, kept_back = self._view, sorted(self._swaps.kept_back)
        given_up = (
            j
            for j in view.state.jobs
            if view.orders and j not in in_line and j in view.queue and view.queue[j].phase is Phase.WAITING
        )
        order = (
            *coming,
            *kept_back,
            *given_up,
            *in_line,
            *view.state.jobs,
            *sorted(wanted),
            *targets.lacking_speeds(view),
        )
        most = self._changes.calls_left - len(handover.still_to_stop())  # No other changes may crowd out the stops.
        # Nor may the order use up the changes that turns will need later in the round.
        has_turns = any(entry.is_ours for entry in view.snapshot.entries.values())
        most_for_order = most - self._most_changes // 4 * has_turns
        updater, updates = Updater(view, self._ranks, wanted.values()), list[Update]()
        for job_id in (job_id for job_id in dict.fromkeys(order) if job_id in view.queue):
            if len(updates) >= most and job_id not in handover.coming:
                break
            if (
                len(updates) >= most_for_order
                and job_id in in_line
                and wanted[job_id] is in_line[job_id]
                and job_id not in handover.coming
            ):
                continue
            entry = view.snapshot.entries.get(job_id)
            update = updater.update_for(view.queue[job_id], entry, wanted.get(job_id, Target()))
            if update.settings() and job_id not in self._refused:
                updates.append(update)
        return updates

    def _send(self, updates: list[Update], wanted: Mapping[str, Target], give_up: GiveUp) -> set[str]:
        """Returns the jobs for whose updates no call was left."""
        unsent = {update.job.id for update in updates}
        for update, refusal in self._changes.update(updates):
            job_id = update.job.id
            unsent.remove(job_id)
            self._ranks[job_id] = wanted.get(job_id, Target()).rank
            if refusal:
                self._refused.add(job_id)
                give_up(job_id, Phase.WAITING, f"Slurm refused a change ({refusal})")
            elif self._view.orders and self._changes.are_real:
                self._order.note(update)
        return unsent

    def _drop_unstoppable(self, jobs: Iterable[Job], give_up: GiveUp) -> None:
        """Leave alone those that would lose output at a requeue. From the next poll on, the snapshot says so too."""
        for job_id, why in self._outputs.unstoppable(jobs).items():
            entry = self._view.snapshot.entries[job_id]
            give_up(job_id, entry.phase, why)
            entry.is_ours = False
