"""Lets the jobs that wait start on all of their own nodes again, when no controller is left to do so."""

from collections.abc import Callable
from pathlib import Path

from ...backend import Phase
from ..commands import Slurm
from ..reading.config import read_config
from ..reading.queue import read_queue
from ..state import State
from .changes import Changes
from .updates import Update


def reopen(slurm: Slurm, state: State, file: Path, log: Callable[[str], None]) -> None:
    """Their other fields hold no job back, and a later controller can go on from them."""
    state.claim(read_config(slurm).cluster, file)
    queue, changes = read_queue(slurm), Changes(slurm, state, file, log)
    state.catch_up(queue, slurm.now())
    updates = [Update(queue[j]) for j in state.jobs if j in queue and queue[j].phase in (Phase.WAITING, Phase.STOPPING)]
    for update in updates:
        update.set("ExcNodeList", state.jobs[update.job.id].own("ExcNodeList", update.job), "the controller has ended")
    changes.calls_left = len(updates)
    list(changes.update([update for update in updates if update.fields]))
