"""Makes changes in Slurm: each is written down first, counted against the round's cap, and logged with its reason."""

import contextlib
import re
import signal
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..commands import RefusalError, Slurm
from ..reading.queue import Job
from ..state import State, Stop, write_state
from .updates import Update, requeue_commands

_ENDING = (signal.SIGTERM, signal.SIGINT)


class Changes:
    """Without a `file` for the state, they only say what they would do. `SlurmError` ends a batch where it is."""

    def __init__(self, slurm: Slurm, state: State, file: Path | None, log: Callable[[str], None]) -> None:
        self._slurm, self._state, self._file, self._log = slurm, state, file, log
        self.are_real = file is not None
        self.calls_left = 0  # in this round

    def save(self) -> None:
        """Write the state."""
        if self._file:
            with _undisturbed():
                write_state(self._file, self._state)

    def update(self, updates: Sequence[Update]) -> Iterator[tuple[Update, str | None]]:
        """Yields each that was tried, with Slurm's words if it refused."""
        updates = updates[: max(self.calls_left, 0)]
        for update in updates if self._file else ():
            for name, value in update.fields.items():
                self._state.record(update.job).note(name, update.job, value)
        if updates:
            self.save()
        for update in updates:
            what = f"set {' '.join(map(_short, update.settings()))}"
            yield update, self._do(update.job, what, "; ".join(update.reasons), update.commands())

    def requeue(self, jobs: Sequence[tuple[Job, str | None, str]], now: float) -> Iterator[tuple[Job, str | None]]:
        """Each job comes with the file for its next run, and the reason. Yields as `update` does."""
        jobs = jobs[: max(self.calls_left, 0)]
        for job, output, _ in jobs if self._file else ():
            record = self._state.record(job)
            record.stop = Stop(job.restarts, job.ran_s(now), output)
            record.old_output = job.output if output else None
            if job.limit_min is not None and "TimeLimit" not in record.fields:
                record.note("TimeLimit", job, str(job.limit_min))
        if jobs:
            self.save()
        for job, output, why in jobs:
            what = f"requeue, with its output going on in {output}" if output else "requeue"
            yield job, self._do(job, what, why, requeue_commands(job, output))

    def _do(self, job: Job, what: str, why: str, commands: list[list[str]]) -> str | None:
        self.calls_left -= 1
        with _undisturbed():
            self._log(f"job {job.id} of {job.user}: {'' if self._file else 'would '}{what}, since {why}")
            try:
                if self._file:
                    self._slurm.change(commands)
            except RefusalError as refusal:
                lacks_right = re.search("Invalid user id|permission denied", str(refusal), re.I)
                said = f"{refusal}. Only a Slurm operator may do that" if lacks_right else str(refusal)
                self._log(f"job {job.id} of {job.user}: refused: {said}")
                return said
        return None


def _short(setting: str) -> str:
    return setting if len(setting) < 200 else f"{setting[:200]}..."


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """A signal to stop waits until this is done."""
    caught: list[int] = []
    before = [signal.signal(number, lambda number, _: caught.append(number)) for number in _ENDING]
    try:
        yield
    finally:
        for number, handler in zip(_ENDING, before, strict=True):
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
