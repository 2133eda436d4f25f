"""Reads Slurm without steering it, once or again and again."""

from collections.abc import Callable
from pathlib import Path

from ... import InputError
from ..._support.words import counted
from ..backend import BackendError
from ..health import Health
from ..mirror import Mirror, Sharing
from .commands import Slurm
from .opt_in import opts_in
from .state import State
from .view import View


class Watcher:
    """With the `state` of a controller, if that has a `file`."""

    def __init__(self, slurm: Slurm, sharing: Sharing, state: State, file: Path | None) -> None:
        self._slurm, self._has_state = slurm, file is not None
        self.view = View(slurm, sharing, state, file)
        self._mirror = Mirror(sharing, state.accounts, self.view.now, state.measurements or None)

    def read(self) -> None:
        """Bring the `view` up to date."""
        self.view.read_settings()
        self._mirror.follow_servers(self.view.read_cluster())
        if not self._has_state:
            self._guess_our_changes()
        self._mirror.follow_jobs(self.view.read_jobs(self._mirror, {}))

    def run(
        self,
        pause_s: float,
        rounds: int | None,
        health: Health,
        after_read: Callable[[Mirror, bool], None],
        log: Callable[[str], None],
    ) -> None:
        """For ever, or so many times. Only a change from failure to success, or back, is logged."""
        while health.rounds != rounds:
            began, was_up, health.rounds = self._slurm.now(), health.is_up, health.rounds + 1
            try:
                self.read()
                after_read(self._mirror, True)
            except (BackendError, InputError) as error:
                if isinstance(error, InputError) and health.rounds == 1:
                    raise
                if was_up or health.rounds == 1:
                    log(f"the figures stand as they are, since {error}")
                health.note_failure()
            else:
                if not was_up:
                    log(f"read {counted(len(self._mirror.snapshot.entries), 'GPU job')}")
                health.failed_allocations += len(self._mirror.take_failures())
                health.note_success(began, self._slurm.now())
            if health.rounds != rounds:
                self._slurm.sleep(began + pause_s - self._slurm.now())

    def _guess_our_changes(self) -> None:
        """What a controller may have done to a job that opted in is not held against the job.

        That is the exclusions that steered it to where it runs, and the delay that follows a requeue.
        """
        for job in (job for job in self.view.queue.values() if opts_in(job.comment)):
            if job.nodes:
                job.excluded_nodes = ""
            self.view.state.record(job).restarts = job.restarts
