"""Gives the jobs that wait their own nodes and their own place in the queue back, when no controller is left."""

from collections.abc import Callable
from pathlib import Path

from ...backend import Phase
from ..commands import Slurm
from ..reading.config import read_config
from ..reading.queue import read_queue
from ..state import State
from .changes import Changes
from .updates import Update, may_set_nice

_WHY = "the controller has ended"


def reopen(slurm: Slurm, state: State, file: Path, log: Callable[[str], None]) -> None:
    """Their other fields hold no job back, and a later controller can go on from them."""
    config = read_config(slurm)
    state.claim(config.cluster, file)
    queue, changes = read_queue(slurm), Changes(slurm, state, file, log)
    state.catch_up(queue, slurm.now())
    updates = [Update(queue[j]) for j in state.jobs if j in queue and queue[j].phase in (Phase.WAITING, Phase.STOPPING)]
    for update in updates:
        job, record = update.job, state.jobs[update.job.id]
        update.set("ExcNodeList", record.own("ExcNodeList", job), _WHY)
        if may_set_nice(job, config.is_multifactor):
            update.set("Nice", record.own("Nice", job), _WHY)
    changes.calls_left = len(updates)
    list(changes.update([update for update in updates if update.fields]))
