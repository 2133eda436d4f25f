"""Chooses the jobs of a round, and their GPU types."""

import numpy as np

from soroush_cs._scheduler.replay import NOWHERE, ROOT
from soroush_cs._support.jit import allocating, inlined
from soroush_cs._support.sorting import ranked
from soroush_cs._support.types import Matrix

from ..state import State
from .placement import place
from .state import Books


@allocating
def pick_jobs(s: State, g: Books) -> None:
    """Fill each GPU type in turn, by fraction over time received, and seat the jobs."""
    active = s.active[: s.clock[0].active]
    room, picks, keys = np.empty((len(g.order), 3)), np.empty(len(active), np.int64), np.empty(len(active))
    _all_room(s, room)
    limits = g.limits.copy()
    for j in active:
        g.jobs[j].picked, g.jobs[j].seated, g.jobs[j].moved = NOWHERE, s.jobs[j].running, False
    picked = 0
    for t in g.order:
        order = active.copy()
        for tie_break in range(3):  # The sorts are stable, so the last key counts most.
            for at, j in enumerate(order):
                fraction = g.fraction[j, t]
                keys[at] = (fraction, g.shortfall[j, t], fraction / (g.ran[j, t] + 0.5))[tie_break]
            by_key = ranked(keys)
            for at in range(len(order)):
                by_key[at] = order[by_key[at]]
            order = by_key
        for j in order:
            is_picked = g.jobs[j].picked == NOWHERE and s.speed[j, t] > 0 and _pick(s, g, j, t, room, limits)
            if is_picked and g.jobs[j].has_share:
                picks[picked] = j
                picked += 1
    for j in active:
        if not g.jobs[j].has_share:  # Gavel sets GPUs aside for a job in no allocation yet, but does not run it.
            g.jobs[j].picked = NOWHERE
    place(s, g, picks[:picked])
    for j in picks[:picked]:
        g.ran[j, g.jobs[j].picked] += g.jobs[j].seated != NOWHERE


@inlined
def _all_room(s: State, room: Matrix) -> None:
    """Set GPU types × (GPUs, cores, memory) to what all servers that are up have."""
    for t in range(len(room)):
        room[t, 0] = room[t, 1] = room[t, 2] = 0
    for index in range(len(s.servers)):
        server = s.servers[index]
        if not server.down:
            room[server.gpu_type, 0] += server.gpus
            room[server.gpu_type, 1] += server.cores
            room[server.gpu_type, 2] += server.memory


@inlined
def _pick(s: State, g: Books, j: int, t: int, room: Matrix, limits: Matrix) -> bool:
    """Pick the job for type t if all of that type's servers together have room, and its teams' limits."""
    job = s.requests[j]
    cores, memory = job.workers * job.cores, job.workers * job.memory
    if job.workers > room[t, 0] or cores > room[t, 1] or memory > room[t, 2]:
        return False
    for is_taken in (False, True):
        node = job.team
        while node != ROOT:
            if is_taken:
                limits[node, t] -= job.workers
                limits[node, len(room)] -= job.workers
            elif job.workers > min(limits[node, t], limits[node, len(room)]):
                return False
            node = g.parents[node]
    room[t, 0] -= job.workers
    room[t, 1] -= cores
    room[t, 2] -= memory
    g.jobs[j].picked = t
    return True
