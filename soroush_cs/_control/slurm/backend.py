"""Slurm as the controller's `Backend`."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import msgspec

from ... import InputError
from ..backend import Accounts, Cluster, GiveUp, Measurements, Phase, Snapshot
from ..handover import Handover
from ..mirror import Mirror, Sharing
from .commands import Slurm
from .notices import notices
from .state import State
from .steering import targets
from .steering.changes import Changes
from .steering.order import Order
from .steering.outputs import Outputs
from .steering.starts import Starts
from .steering.swaps import Swaps
from .view import View

_PREEMPTION = (
    "Slurm may preempt a job here by its priority ({}), so the controller changes nothing: a job that it moved up the "
    "queue could get another user's job killed. `slurm status`, `watch` and `export` are safe, and `slurm restore` "
    "undoes the changes of an earlier run"
)


class SlurmBackend:
    """It stops a job by a requeue, and starts one by making it the first in Slurm's queue that can start.

    Its `state` is written to the `file` before each change. In a dry run it only logs what it would do.
    """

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
        self._slurm, self._is_dry, self._most_changes, self._log = slurm, is_dry, most_changes, log
        self._round_s, self._view = sharing.round_s, View(slurm, sharing, state, file)
        self._changes = Changes(slurm, state, None if is_dry else file, log)
        self._outputs, self._swaps = Outputs(slurm, self._view, self._changes, log), Swaps(self._view)
        self._order = Order(self._view, log)
        self._is_listed = self._is_saved = False  # in this round
        self._listed: set[str] = set()
        self._unreadable: set[str] = set()  # what has been logged of such jobs

    @property
    def changes_left(self) -> int:
        return self._changes.calls_left

    def now(self) -> float:
        return self._slurm.now()

    def sleep(self, seconds: float) -> None:
        self._slurm.sleep(seconds)

    def wait_for_news(self, seconds: float) -> bool:
        self.sleep(seconds)
        return False

    def begin_round(self) -> None:
        self._changes.calls_left, self._is_saved = self._most_changes, False
        self._starts = Starts(self._view, self._changes, self._outputs, self._swaps, self._order, self._round_s)
        self._view.read_settings()
        if (settings := self._view.rules.unsafe_preemption()) and not self._is_dry:
            raise InputError(_PREEMPTION.format(settings))
        self._is_listed = False

    def read_cluster(self) -> Cluster:
        cluster = self._view.read_cluster()
        self._outputs.report_losses()
        for line in (line for line in self._view.queue.unreadable if line not in self._unreadable):
            self._log(line)
        self._unreadable = set(self._view.queue.unreadable)
        return cluster

    def read_jobs(self, mirror: Mirror, backed_off: Mapping[tuple[str, Phase], str]) -> Snapshot:
        snapshot = self._view.read_jobs(mirror, backed_off)
        if not self._is_listed:
            self._list_settings()
        return snapshot

    def _list_settings(self) -> None:
        """At the start, and any that are new later on."""
        view, self._is_listed = self._view, True
        lines = [f"setting: {line}" for line in notices(view)] or ["no setting of this site limits what we do"]
        if settings := view.rules.unsafe_preemption():
            lines = [f"a real run would refuse this cluster: {_PREEMPTION.format(settings)}"]
        if view.past.failure:
            lines.append(f"we learn how long jobs run only from now on, since {view.past.failure}")
        for line in (line for line in lines if line not in self._listed):
            self._log(line)
        self._listed = set(lines)

    def keep_accounts(self, accounts: Accounts, measurements: Measurements) -> None:
        """They are written once a round, and with any change."""
        self._view.state.job_accounts, self._view.state.team_accounts = accounts["jobs"], accounts["teams"]
        self._view.state.measurements = measurements or msgspec.UNSET
        if not self._is_saved:
            self._changes.save()
        self._is_saved = True

    def prepare_starts(self, handover: Handover, give_up: GiveUp) -> set[str]:
        unready = self._starts.prepare(handover, give_up)
        # Such a job would start on idle GPUs as soon as it was ready, and its team would then be over its limit.
        return unready - targets.able_to_pass_limits(self._view, handover)

    def prepare_swap(self, handover: Handover, give_up: GiveUp) -> bool:
        kept_back = self._swaps.kept_back
        if not self._swaps.begin(handover, self._changes.calls_left):
            return False
        if self._swaps.kept_back != kept_back:
            self._starts.prepare(handover, give_up)  # They must be kept back before any GPU is freed.
        return True

    def stop(self, reasons: Mapping[str, str]) -> Iterator[tuple[str, str | None]]:
        jobs = [self._view.queue[job_id] for job_id in reasons]
        stops = list(zip(jobs, self._outputs.next_files(jobs), reasons.values(), strict=True))
        for job, refusal in self._changes.requeue(stops, self._view.now):
            yield job.id, refusal and f"Slurm refused to stop it as asked ({refusal})"

    def recover(self, until: float) -> bool:
        self._outputs.rescue(until)
        return False
