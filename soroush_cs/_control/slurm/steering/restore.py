"""Puts back the fields that the controller has changed. It never requeues a job."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...backend import Phase
from ..commands import Slurm
from ..reading.config import Config, read_config
from ..reading.queue import Job, read_queue
from ..snapshot import is_delayed_by_us
from ..state import Record, State, is_set_to
from .changes import Changes
from .updates import Update, keep_output, may_set_nice, soonest_start

_WHY = "the job had that before"
_LONGEST_WAIT_S = 5
_HELD = "it is held"
_WILL_PASS = re.compile(f"{_HELD}|no longer pending|not pending|already (finished|complet)|Invalid job id", re.I)
_NODE_IS_GONE = (
    "A node in its ExcNodeList has left slurm.conf. Put it back there, if only with State=FUTURE, and restore again"
)


class Left(NamedTuple):
    """A field that could not be put back."""

    line: str
    will_pass: bool  # the cause is the job's present state


def restore(slurm: Slurm, state: State, file: Path, log: Callable[[str], None]) -> list[Left]:
    """What is left stays in the state, for the next call."""
    config = read_config(slurm)
    state.claim(config.cluster, file)
    queue, began = read_queue(slurm), slurm.now()
    # Slurm takes few changes on a job that is just stopping, and most have stopped in a moment.
    while slurm.now() < began + _LONGEST_WAIT_S and any(
        j in queue and queue[j].phase is Phase.STOPPING for j in state.jobs
    ):
        slurm.sleep(1)
        queue = read_queue(slurm)
    state.catch_up(queue, slurm.now())
    jobs = [queue[job_id] for job_id in state.jobs if job_id in queue and queue[job_id].phase is not Phase.ENDED]
    updates = [update for job in jobs for update in _updates(job, state.jobs[job.id], config, slurm.now())]
    left = [(u, _HELD) for u in updates if "Nice" in u.fields and not may_set_nice(u.job, config.is_multifactor)]
    changes = Changes(slurm, state, file, log)
    changes.calls_left = len(updates)
    held_back = {id(update) for update, _ in left}
    left += [(update, why) for update, why in changes.update([u for u in updates if id(u) not in held_back]) if why]
    changes.save()
    for job in (job for job in jobs if state.jobs[job.id].output):
        log(f"job {job.id} of {job.user}: keeps its new output file, since to go back would empty the first")
    unreadable = [Left(line, False) for line in queue.unreadable if len(jobs) < len(state.jobs)]
    return [_left(update, why) for update, why in left] + unreadable


def _left(update: Update, why: str) -> Left:
    """From 23.02, Slurm takes no change at all to a job that excludes a node which it does not know."""
    advice = f". {_NODE_IS_GONE}" if "invalid node name" in why.lower() else ""
    line = f"job {update.job.id} of {update.job.user}: {' '.join(update.settings())} ({why}){advice}"
    return Left(line, bool(_WILL_PASS.search(why)))


def _updates(job: Job, record: Record, config: Config, now: float) -> Iterator[Update]:
    """One for each field, so that a refusal costs only that."""
    keep_output(update := Update(job), record)
    if update.output:
        yield update
    for name, field in record.fields.items():
        if name != "StartTime" and not is_set_to(job, name, field.own):
            yield Update(job, {name: field.own}, reasons=[_WHY])
    soonest = soonest_start(now)
    if job.phase is Phase.WAITING and job.eligible > soonest and is_delayed_by_us(job, record, config):
        yield Update(job, {"StartTime": str(soonest)}, reasons=["it need wait no longer"])
