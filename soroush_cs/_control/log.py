"""The controller's log, apart from the changes themselves."""

from collections.abc import Callable

from .._support.words import counted
from .handover import Handover
from .mirror import Mirror

_MOST_NAMED = 8


class Log:
    """Each method but `why_stopped` writes to `log`."""

    def __init__(self, mirror: Mirror, handover: Handover, log: Callable[[str], None]) -> None:
        self._mirror, self._handover, self._log = mirror, handover, log
        self._reasons: dict[str, str] = {}

    def of_round(self, number: int, left_out: int) -> None:
        """What there is, and what is planned."""
        entries, handover = self._mirror.snapshot.entries.values(), self._handover
        ours = [entry for entry in entries if entry.is_ours]
        counts = f"{counted(len(ours), 'job')} taking turns ({sum(bool(entry.held) for entry in ours):,} running)"
        changes = f"{len(handover.still_to_stop()):,} to stop, {len(handover.coming):,} to start"
        capped = f"; {left_out:,} more must wait, for --max-changes" if left_out else ""
        self._log(f"round {number}: {counts}, {counted(len(entries) - len(ours), 'other')}; {changes}{capped}")

    def of_jobs_left_alone(self) -> None:
        """Once for each job and reason."""
        entries = self._mirror.snapshot.entries
        reasons = {job_id: entry.why_not for job_id, entry in entries.items() if entry.why_not}
        for job_id in (job_id for job_id, why in reasons.items() if self._reasons.get(job_id) != why):
            owner = "" if job_id.startswith(f"{entries[job_id].user}/") else f" of {entries[job_id].user}"
            self._log(f"job {job_id}{owner}: left alone, since {reasons[job_id]}")
        self._reasons = reasons

    def of_no_swap(self, job_ids: list[str]) -> None:
        """These stay where they are."""
        self._log(f"jobs {_listed(job_ids)}: no swap, since jobs that wait would take their GPUs meanwhile")

    def why_stopped(self, job_id: str) -> str:
        """For a job that is leaving."""
        mirror, handover = self._mirror, self._handover
        if job_id in handover.coming:
            return f"it is to move to {mirror.cluster.servers[handover.coming[job_id][0]].gpu_type}"
        if job_id not in mirror.snapshot.seats:
            return "it gives no speed on the GPUs that it was given"
        if successors := sorted({other.partition("#")[0] for other in handover.leaving[job_id]}):
            return f"it is the turn of job {_listed(successors)}"
        reason = mirror.scheduler.status(job_id).reason
        return reason[0].lower() + reason[1:].rstrip(".")


def _listed(job_ids: list[str]) -> str:
    more = len(job_ids) - _MOST_NAMED
    return ", ".join(job_ids[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
