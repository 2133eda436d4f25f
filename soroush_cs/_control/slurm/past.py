"""Tells the scheduler how long jobs have run, by Slurm's own records."""

import itertools
from collections.abc import Iterable

from ..._config import hostlist
from ..backend import PastRun, Phase
from ..mirror import Mirror
from . import opt_in
from .commands import Slurm, SlurmError
from .needs import Interpreter
from .reading.history import Ended, read_history
from .reading.queue import Queue
from .site import Site


def kind_of(user: str, name: str) -> str:
    """As in a replay."""
    return f"{user}/{name}"


class Past:
    """For one scheduler.

    Attributes:
        failure: Why the accounting's history could not be read, if so.
    """

    def __init__(self, slurm: Slurm, partitions: frozenset[str]) -> None:
        """The history is that of these partitions."""
        self.failure: str | None = None
        try:
            self._untold = read_history(slurm, partitions) if partitions else []
        except SlurmError as error:
            self._untold, self.failure = [], str(error)
        self._told = {job.raw_id for job in self._untold}

    def news(self, queue: Queue, site: Site, interpreter: Interpreter, mirror: Mirror) -> list[PastRun]:
        """Slurm lists a job for some minutes after its end. One that was requeued shows only its last run."""
        jobs = [job for job in queue.values() if job.phase is Phase.ENDED]
        ended = [
            Ended(
                job.raw_id, job.user, job.name, job.ask, job.comment, job.nodes, job.limit_min, job.ended - job.started
            )
            for job in jobs
            if job.raw_id not in self._told and job.nodes and not job.restarts and job.ended > job.started > 0
        ]
        runs = list(_on_fastest([*self._untold, *ended], site, interpreter, mirror))
        self._untold, self._told = [], {job.raw_id for job in jobs}
        return runs


def _on_fastest(jobs: Iterable[Ended], site: Site, interpreter: Interpreter, mirror: Mirror) -> Iterable[PastRun]:
    for job in jobs:
        needs = interpreter.read(job.ask, "", opt_in.as_read(job.comment)).as_other
        try:
            servers = site.by_node.get(hostlist.expanded(job.nodes)[0], {})
        except (ValueError, IndexError):
            continue
        if needs and servers:
            speeds = [needs.throughputs[site.gpu_type[server]] for server in servers.values()]
            fastest = max(itertools.compress(needs.throughputs, mirror.fitting(needs)))
            limit_s = 60.0 * job.limit_min if job.limit_min else None
            ran_s = job.ran_s * min((max(speeds) or fastest) / fastest, 1)
            yield PastRun(ran_s, kind_of(job.user, job.name), limit_s, needs.workers)
