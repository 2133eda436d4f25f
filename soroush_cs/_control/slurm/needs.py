"""What a job's request means to the scheduler."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._config.speeds.catalogue import Catalogue
from ..._config.tres import from_tres
from ..._support.types import Flags
from ..backend import Needs, Where
from ..mirror import Mirror
from . import opt_in
from .reading import gres
from .reading.queue import Ask
from .site import Site

_MOST_REMEMBERED = 200_000


class Reading(NamedTuple):
    """Of one request and comment."""

    gpus: int
    as_other: Needs | None  # if we only work around it. None if the cluster could not hold it, as far as we see
    as_ours: Needs | None  # if it takes turns
    why_not: str | None  # if it opted in, and cannot


_NO_GPUS = Reading(0, None, None, "it asks for no GPUs")


class Interpreter:
    """It remembers its answers, since a queue has few different requests.

    With `typical` speeds, a job that does not take turns has those or its comment's. Otherwise it has the same on all.
    """

    def __init__(self, site: Site, mirror: Mirror, catalogue: Catalogue, typical: Sequence[float] | None) -> None:
        self._site, self._mirror, self._catalogue = site, mirror, catalogue
        self._readings: dict[tuple[Ask, str, str], Reading] = {}
        self._has_mixed_nodes = bool(site.is_mixed.any())
        self._tells_speeds, self._usual = typical is not None, tuple(typical or (1.0,) * len(site.gpu_types))

    def read(self, ask: Ask, excluded_nodes: str, comment: str) -> Reading:
        """`comment` is as from `opt_in.as_read`."""
        key = ask, excluded_nodes, comment
        if key not in self._readings:
            if len(self._readings) > _MOST_REMEMBERED:
                self._readings.clear()
            self._readings[key] = self._with_speeds(*key) if comment else self._without_speeds(ask, excluded_nodes)
        return self._readings[key]

    def of_seat(self, needs: Needs | None, seat: Where) -> Needs:
        """For GPUs that another job holds, even if its request does not account for them."""
        if needs and needs.workers == len(seat) and self._runs_on(needs, int(self._site.gpu_type[seat[0]])):
            return needs
        return Needs(self._usual, len(seat), 0, 0.0, 0.0, self._site.everywhere, preemptible=False)

    def _runs_on(self, needs: Needs, gpu_type: int) -> bool:
        return bool(needs.throughputs[gpu_type]) and self._mirror.fitting(needs)[gpu_type]

    def _without_speeds(self, ask: Ask, excluded_nodes: str) -> Reading:
        gpus = 0
        try:
            nodes, cores, memory = self._site.amounts(ask.tres)
            per_node = gres.total(ask.per_node) or gres.total(ask.per_socket)
            gpus = _stated_gpus(ask, per_node * nodes)
            if not (gpus or (ask.is_exclusive and self._site.gets_only_gpu_nodes(ask))):
                return _NO_GPUS
            if gpus > self._site.gpus.sum():
                raise ValueError("it asks for more GPUs than the cluster has")
            flags = self._site.allowed(ask, excluded_nodes, nodes)
            if flags.any():
                gpus, nodes, per_node = self._implied(ask, flags, gpus, nodes, per_node)
            if not gpus:
                return _NO_GPUS
            each = max(cores / gpus, gres.total(ask.cpus_per_gpu)), memory / gpus
        except ValueError as error:
            return Reading(gpus, None, None, str(error))
        even = 0 if gpus % nodes else gpus // nodes
        # Without a count for each node, Slurm uses as few nodes as the request names if it can, and else more.
        for per_server in (per_node,) if per_node else (even, 0):
            needs = Needs(self._usual, gpus, per_server, *each, flags.tobytes(), preemptible=False)
            if not (per_server and gpus % per_server) and self._mirror.can_hold(needs):
                return Reading(gpus, needs, None, "it asks for GPUs by socket" if gres.total(ask.per_socket) else None)
        return Reading(gpus, None, None, "no GPU type has nodes enough that could hold it")

    def _implied(self, ask: Ask, allowed: Flags, gpus: int, nodes: int, per_node: int) -> tuple[int, int, int]:
        """Its GPUs, nodes and GPUs on each, if whole nodes come with their GPUs and its tasks may need more nodes."""
        if not gpus:
            per_node = int(self._site.gpus[allowed].min())
        elif gpus != per_node * nodes or gres.total(ask.per_job):
            return gpus, nodes, per_node
        nodes = max(nodes, math.ceil(self._site.amounts(ask.tres)[1] / self._site.room[allowed, 0].max()))
        return per_node * nodes, nodes, per_node

    def _with_speeds(self, ask: Ask, excluded_nodes: str, comment: str) -> Reading:
        plain = self.read(ask, excluded_nodes, "")
        learns = comment == opt_in.LEARN
        try:
            speeds = (
                self._usual
                if learns
                else opt_in.speeds_in(comment, plain.gpus or 1, self._site.gpu_types, self._catalogue)
            )
        except ValueError as error:
            return plain._replace(why_not=str(error))
        if plain.why_not or not plain.as_other:
            return plain
        needs = plain.as_other._replace(throughputs=speeds, preemptible=True, learns=learns)
        if not self._mirror.can_hold(needs):
            return plain._replace(why_not="its comment gives no speed on a GPU type that its request allows")
        if self._tells_speeds and not learns:
            plain = plain._replace(as_other=needs._replace(preemptible=False))
        if self._has_mixed_nodes:
            needs = needs._replace(allowed=(np.frombuffer(needs.allowed, bool) & ~self._site.is_mixed).tobytes())
            if not self._mirror.can_hold(needs):
                return plain._replace(why_not="it needs nodes with two GPU types, on which we cannot choose the type")
        return Reading(plain.gpus, plain.as_other, needs, None)


def _stated_gpus(ask: Ask, by_nodes: int) -> int:
    gpus = gres.total(ask.per_job) or by_nodes or gres.total(ask.per_task) * ask.tasks
    if not gpus or gres.total(ask.per_socket):  # As with --ntasks-per-gpu, only Slurm's own sum tells.
        gpus = max(gpus, int(in_all.gpus) if (in_all := from_tres(ask.tres, ())) else 0)
    return gpus
