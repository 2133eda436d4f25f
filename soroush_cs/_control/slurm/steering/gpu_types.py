"""`run --order`: keeps a job off slow GPU types, where it can safely wait for a faster one."""

import functools

import numpy as np

from ...backend import Needs
from ..reading.queue import Job
from ..room import idle_on_servers, types_with_room
from ..snapshot import SlurmEntry
from ..view import View


class GpuTypes:
    """For one poll. `stalled` says since when idle GPUs of an open type could have held each job that still waits."""

    def __init__(self, view: View, stalled: dict[str, float]) -> None:
        self._view, self._stalled_before = view, stalled
        self.stalled: dict[str, float] = {}
        idle = idle_on_servers(view)
        self._idle_types = functools.cache(lambda needs: types_with_room(view.site, needs, idle))

    def closed(self, entry: SlurmEntry, open_types: tuple[str, ...]) -> frozenset[int]:
        """Those to keep it off, if the scheduler would have it take one of `open_types`."""
        view, job, needs = self._view, entry.job, entry.needs
        assert needs
        partitions = job.ask.partitions
        is_alike = len(view.rules.tiers(partitions)) == 1 and view.partitions.issuperset(partitions.split(","))
        if entry.is_ours or job.ask.is_exclusive or not (job.may_be_steered and is_alike and view.backfills):
            return frozenset()
        fitting = {at for at, fits in enumerate(view.mirror.fitting(needs)) if fits}
        closed = frozenset(at for at in fitting if view.site.gpu_types[at] not in open_types)
        others = fitting - closed
        if not closed or not any(self._can_wait_for(job, needs, at) for at in others):
            return frozenset()
        is_harmed = self._waits_in_vain(job, needs, closed) or any(self._is_at_risk(job, at) for at in others)
        return frozenset() if is_harmed else closed

    def _can_wait_for(self, job: Job, needs: Needs, gpu_type: int) -> bool:
        """Whether it may use all such nodes of its partitions, as the forecast supposes, and enough of them are up."""
        view = self._view
        servers = view.site.of_partitions(job.ask.partitions) & (view.site.gpu_type == gpu_type)
        if not np.frombuffer(needs.allowed, bool)[servers].all():
            return False
        left_s = 60 * (job.limit_min or np.inf)
        if view.rules.reservation_ahead(view.site.names(servers), left_s, view.now):
            return False
        return view.mirror.fitting(needs._replace(allowed=(servers & ~view.cluster.down).tobytes()))[gpu_type]

    def _is_at_risk(self, job: Job, gpu_type: int) -> bool:
        """Whether Slurm could preempt it on such a node."""
        view = self._view
        servers = view.site.of_partitions(job.ask.partitions) & (view.site.gpu_type == gpu_type)
        partitions = (name for name in view.rules.partitions if view.site.of_partitions(name)[servers].any())
        return view.rules.may_be_preempted(job, partitions)

    def _waits_in_vain(self, job: Job, needs: Needs, closed: frozenset[int]) -> bool:
        """Whether Slurm leaves the GPUs that it waits for idle, while others could hold it too.

        The cause is one that the forecast does not know, such as a job without GPUs that holds the cores.
        """
        view, idle = self._view, self._idle_types(needs)
        if idle <= closed:
            return False
        since = self.stalled[job.id] = self._stalled_before.get(job.id, view.now)
        return not idle.isdisjoint(closed) and view.now - since > view.cluster.patience_s
