"""The controller's care for the output of the jobs that it stops."""

import contextlib
from collections.abc import Callable, Iterable

from ...backend import Phase
from .. import output
from ..commands import Slurm, SlurmError
from ..reading.queue import Job, read_queue
from ..view import View
from .changes import Changes
from .updates import Update, keep_output

_RETRY_S = 5


class Outputs:
    """A job that does not append gets a new file just after its requeue, since Slurm refuses that before."""

    def __init__(self, slurm: Slurm, view: View, changes: Changes, log: Callable[[str], None]) -> None:
        self._slurm, self._view, self._changes, self._log = slurm, view, changes, log

    def unstoppable(self, jobs: Iterable[Job]) -> dict[str, str]:
        """Those that might lose output at a requeue, whatever we did, and why. If that is sure, the state notes it."""
        state, found = self._view.state, {}
        reasons = {job.id: why for job in jobs if (why := output.why_it_must_append(job))}
        self._learn_who_appends(self._view.queue[job_id] for job_id in reasons)
        for job_id, why in reasons.items():
            record = state.jobs[job_id]
            if record.appends is None:
                found[job_id] = "Slurm's accounting does not show yet whether it appends to its output"
            elif not record.appends:
                found[job_id] = record.stays = f"{why}; submit it with --open-mode=append"
        return found

    def next_files(self, jobs: list[Job]) -> list[str | None]:
        """For jobs that are not `unstoppable`. None stands for the file that a job has."""
        self._learn_who_appends(filter(output.is_at_risk, jobs))
        return [output.next_output(job, self._view.state.record(job)) for job in jobs]

    def rescue(self, until: float) -> None:
        """After a call has failed. A job may be requeued and lack its new file, and Slurm will soon start it again."""
        state = self._view.state
        while any(record.old_output for record in state.jobs.values()) and self._slurm.now() + _RETRY_S < until:
            self._slurm.sleep(_RETRY_S)
            with contextlib.suppress(SlurmError):
                queue = read_queue(self._slurm)
                state.catch_up(queue, self._slurm.now())
                updates = [Update(queue[job_id]) for job_id in state.jobs if job_id in queue]
                for update in updates:
                    keep_output(update, state.jobs[update.job.id])
                due = [update for update in updates if update.output]
                self._changes.calls_left = len(due)  # They finish changes that were within the cap.
                list(self._changes.update(due))
                return

    def report_losses(self) -> None:
        """Log each job that has started again before it could be given its new file."""
        for job_id, record in self._view.state.jobs.items():
            job = self._view.queue.get(job_id)
            if job and record.old_output and not record.stop and job.phase is Phase.RUNNING:
                self._log(f"job {job.id} of {job.user}: Slurm restarted it too soon, and has emptied {job.output}")
                record.old_output = record.output = None

    def _learn_who_appends(self, jobs: Iterable[Job]) -> None:
        state = self._view.state
        unknown = [job for job in jobs if state.record(job).appends is None]
        for job_id, appends in output.find_out_who_appends(self._slurm, self._view.config, unknown).items():
            state.jobs[job_id].appends = appends
