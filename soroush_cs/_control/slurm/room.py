"""Whether GPUs could hold a job, by their count on each server."""

import numpy as np

from ..._support.types import Floats, Longs
from ..backend import Needs
from ..pairing import idle_gpus
from .site import Site
from .view import View


def idle_on_servers(view: View) -> Longs:
    """The GPUs that no job holds, on servers that take new jobs."""
    idle: Longs = np.maximum(idle_gpus(view.snapshot, view.site.gpus.tolist(), ()), 0) * ~view.cluster.down
    return idle


def types_with_room(site: Site, needs: Needs, workers: Floats | Longs) -> set[int]:
    """Those that could hold the job if each server had room for so many of its workers."""
    each = needs.workers_per_server
    usable = ((workers >= each) * each if each else workers) * np.frombuffer(needs.allowed, bool)
    by_type = np.bincount(site.gpu_type, usable)
    return set(np.flatnonzero((by_type >= needs.workers) & np.array(needs.throughputs, bool)).tolist())
