"""When each job that waits is expected to start, and what is in its way. Both go by Slurm's queue as it stands."""

import contextlib
import functools
import math
import re

import numpy as np

from ... import InputError
from ..._config import hostlist
from ..._support.types import Floats
from ..._support.words import counted
from ..backend import Needs, Phase
from ..status import shown_start
from .room import idle_on_servers, types_with_room
from .snapshot import SlurmEntry, tasks_of, time_left_s
from .view import View

_NO_CORES = "enough GPUs are idle, but other jobs hold the cores or memory beside them"
_AT_A_LIMIT = re.compile("Assoc|QOS|Max")  # Slurm's reasons


class Waits:
    """The `view` must have been read to its end. Its scheduler is of no use afterwards."""

    def __init__(self, view: View) -> None:
        self._view, snapshot, site, mirror = view, view.snapshot, view.site, view.mirror
        mirror.observe(mirror.seats_with_room((), {}))
        waiting = sorted((e for e in snapshot.entries.values() if e.needs and not e.held), key=self._place)
        for entry in filter(self._is_steered, waiting):
            with contextlib.suppress(ValueError, InputError):  # Its nodes may have changed since.
                allowed = site.allowed(entry.job.ask, entry.job.excluded_nodes, 1)
                mirror.scheduler.update(entry.job.id, allowed_servers=np.flatnonzero(allowed))
        ids = [
            f"{e.job.id}#{task}".removesuffix("#0")
            for e in waiting
            for task in range(tasks_of(e.job))
            if not task or f"{e.job.id}#{task}" in snapshot.jobs
        ]
        self._starts = mirror.scheduler.expected_starts(ids)
        self._before = self._count_jobs_before(waiting)
        held = np.zeros((len(site.servers), 2))
        for job in (job for job in view.queue.values() if job.nodes and job.phase in (Phase.RUNNING, Phase.OTHER)):
            site.add_load(job, held)
        self._idle = idle_on_servers(view)
        self._room = np.maximum(site.room - held[site.first_of_node], 0)
        self._lack = functools.cache(self._lack_uncached)

    def expected_start(self, entry: SlurmEntry) -> str | None:
        """In ISO 8601. None if it waits for something that we cannot foresee."""
        view, job = self._view, entry.job
        start = self._starts.get(job.id, math.inf)
        if entry.needs and (lack := self._lack(entry.needs)) and (start <= view.now or lack == _NO_CORES):
            start = max(start, self._next_end(entry.needs))  # The forecast knows nothing of cores and single servers.
        if not entry.needs and job.phase is Phase.WAITING and not (job.is_held or job.dependency):
            start = later if (later := max(job.eligible, job.started)) > view.now else start  # Slurm's own estimate
        return shown_start(max(start, job.eligible), view.now)

    def cause(self, entry: SlurmEntry) -> str:
        """The end of a sentence."""
        view, job = self._view, entry.job
        limit = view.usage.in_the_way(job, entry.gpus) if entry.needs or _AT_A_LIMIT.match(job.reason) else None
        if not (limit or entry.needs):
            return entry.blocked_by or "its request cannot be read"
        if job.phase is Phase.STOPPING:
            return "it was requeued, and is giving up its GPUs"
        if limit:
            return f"{limit.in_words()} has no room for it"
        assert entry.needs
        if not (lack := self._lack(entry.needs)):
            return f"idle GPUs could hold it, but {self._why_not_on_idle(entry)}"
        before = self._before[job.id]
        is_behind = entry.is_ours and view.state.job_accounts.get(job.id, (0, 0, 0))[2] > 0
        turn = ". It is behind its share, so its turn may come sooner" * is_behind
        return f"{lack}{f', and {_before(before)}' * bool(before)}{turn}"

    def _why_not_on_idle(self, entry: SlurmEntry) -> str:
        job = entry.job
        if job.eligible > self._view.now:
            return "its begin time has been put off, after a requeue or by the controller"
        if self._is_steered(entry):
            return "the controller keeps it off some GPU types"
        return _before(before) if (before := self._before[job.id]) else "Slurm has not started it yet"

    def _is_steered(self, entry: SlurmEntry) -> bool:
        record = self._view.state.jobs.get(entry.job.id)
        return record is not None and record.own("ExcNodeList", entry.job) != entry.job.excluded_nodes

    def _place(self, entry: SlurmEntry) -> tuple[int, int, int]:
        return -max(self._view.rules.tiers(entry.job.ask.partitions)), -entry.job.priority, entry.job.raw_id

    def _count_jobs_before(self, waiting: list[SlurmEntry]) -> dict[str, int]:
        """Those that could use any of the same servers, and that no limit holds back."""
        sets = {allowed: at for at, allowed in enumerate({entry.needs.allowed for entry in waiting if entry.needs})}
        flags = np.array([np.frombuffer(allowed, bool) for allowed in sets], np.float32).reshape(
            len(sets), len(self._view.site.servers)
        )
        overlaps, counts, before = flags @ flags.T > 0, np.zeros(len(sets), np.int64), {}
        for entry in (entry for entry in waiting if entry.needs):
            assert entry.needs
            before[entry.job.id] = int(counts[at := sets[entry.needs.allowed]])
            if not self._view.usage.in_the_way(entry.job, entry.gpus):
                counts += overlaps[at] * tasks_of(entry.job)
        return before

    def _lack_uncached(self, needs: Needs) -> str | None:
        if not types_with_room(self._view.site, needs, self._view.site.gpus * ~self._view.cluster.down):
            return "too few of the nodes that could hold it take new jobs"
        if not types_with_room(self._view.site, needs, self._idle):
            return "other jobs hold the GPUs that it could use"
        with np.errstate(all="ignore"):
            workers = np.nan_to_num(self._room / [needs.cores, needs.memory] + 1e-9, nan=np.inf, posinf=np.inf)
        has_room = types_with_room(self._view.site, needs, np.minimum(self._idle, np.floor(workers.min(axis=1))))
        return None if has_room else _NO_CORES

    def _next_end(self, needs: Needs) -> float:
        """The first time at which a time limit ends a job on one of its servers."""
        return float(self._ends[np.frombuffer(needs.allowed, bool)].min(initial=math.inf))

    @functools.cached_property
    def _ends(self) -> Floats:
        view, ends = self._view, np.full(len(self._view.site.servers), math.inf)
        for job in (job for job in view.queue.values() if job.nodes and job.phase is Phase.RUNNING):
            servers = view.site.on(hostlist.expanded(job.nodes))
            ends[servers] = np.minimum(ends[servers], view.now + time_left_s(job, None, view.now))
        return ends


def _before(jobs: int) -> str:
    return f"{counted(jobs, 'job')} {'is' if jobs == 1 else 'are'} before it in Slurm's queue"
