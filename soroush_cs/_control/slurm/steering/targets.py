"""What we want of the jobs of ours that wait: which are to start, go ahead in the queue, or be kept back.

All others wait in Slurm's queue as they came. So they cost no calls, and lose no turn when we are away.
"""

import collections
from collections.abc import Collection, Iterator

import numpy as np

from ...backend import Phase
from ...handover import Handover
from ...pairing import idle_gpus
from ..snapshot import SlurmEntry
from ..view import View
from .updates import Rank, Target


def waiting(view: View) -> Iterator[SlurmEntry]:
    """The jobs that wait only for GPUs, or for a delay of our making."""
    return (entry for entry in view.snapshot.entries.values() if entry.needs and not entry.held)


def behind_their_shares(view: View) -> set[str]:
    """The jobs of ours with which their teams would come nearest to their fair shares, if other jobs wait too.

    Slurm gives the GPUs of a job that ends to the first in its queue before our next poll. A requeue has cost a job its
    age there, so without help, a team that opted in would lose its GPUs one by one to those that did not.
    """
    ours = [entry for entry in waiting(view) if entry.is_ours]
    if not ours or all(entry.is_ours for entry in waiting(view)):
        return set()
    snapshot, lack = view.snapshot, collections.defaultdict[str, float](float)
    for job_id, fractions in view.mirror.fair_fractions().items():
        needs, terms = snapshot.jobs[job_id]
        lack[terms.team or job_id] += needs.workers * (sum(fractions.values()) - (job_id in snapshot.seats))
    chosen = set()
    lacking = [entry.job.id for entry in ours if lack[entry.team or entry.job.id] >= entry.gpus / 2]
    for entry in map(snapshot.entries.__getitem__, view.mirror.rank(lacking)):
        if lack[entry.team or entry.job.id] >= entry.gpus / 2:
            lack[entry.team or entry.job.id] -= entry.gpus
            chosen.add(entry.job.id)
    return chosen


def rivals(view: View, handover: Handover, job_ids: Collection[str]) -> list[SlurmEntry]:
    """The jobs that Slurm might start on these jobs' GPUs, against the plan."""
    servers = [server for job_id in job_ids for server in view.snapshot.entries[job_id].seat or ()]
    return [
        entry
        for entry in waiting(view)
        if entry.needs and entry.job.id not in handover.coming and any(entry.needs.allowed[s] for s in set(servers))
    ]


def lacking_speeds(view: View) -> Iterator[str]:
    """The jobs of ours that wait, and whose comments leave out a GPU type."""
    return (e.job.id for e in waiting(view) if e.is_ours and e.needs and not all(e.needs.throughputs))


def able_to_pass_limits(view: View, handover: Handover) -> set[str]:
    """The jobs that are coming under a limit that Slurm does not know, if GPUs of their type are idle already."""
    if view.knows_limits or not handover.still_to_stop():
        return set()
    site, snapshot = view.site, view.snapshot
    idle = np.bincount(site.gpu_type, idle_gpus(snapshot, site.gpus.tolist(), ()) * ~view.cluster.down)
    limited = (job_id for job_id in handover.coming if view.teams.has_limit(snapshot.jobs[job_id][1].team))
    return {j for j in limited if idle[site.gpu_type[handover.coming[j][0]]] >= len(handover.coming[j])}


def targets_of(
    view: View,
    handover: Handover,
    ahead: Collection[str],
    kept_back: Collection[str],
    swap_s: float,
    round_s: float,
) -> dict[str, Target]:
    """Those that are `kept_back` for a swap wait `swap_s` at most."""
    entries, site, targets = view.snapshot.entries, view.site, dict[str, Target]()
    # A job that is not ours cannot be put first, so while GPUs are freed for one, no job of ours goes ahead of it.
    awaited = handover.coming.keys() & set(handover.made_way).union(*handover.leaving.values())
    for job_id in ahead if all(j in entries and entries[j].is_ours for j in awaited) else ():
        targets[job_id] = Target(rank=Rank.AHEAD, why="it is due the next free GPUs, by its fair share")
    for job_id in () if view.knows_limits else _could_pass_limits(view, handover):
        targets[job_id] = Target(not_before=view.now + 4 * max(round_s, 15), why="its team is at its limit")
    for job_id in kept_back:
        targets[job_id] = Target(not_before=view.now + swap_s, why="it would take GPUs that other jobs are swapping")
    is_contested = any(job.phase is Phase.WAITING and job.id not in handover.coming for job in view.queue.values())
    # Jobs that start together can also take each other's places, unless any of them fits in any.
    starting = (view.snapshot.jobs[job_id][0] for job_id in handover.coming)
    is_contested |= len({(needs.workers, needs.allowed) for needs in starting}) > 1
    for job_id, seat in handover.coming.items():
        gpu_type = int(site.gpu_type[seat[0]])
        rank = Rank.FIRST if is_contested else Rank.OWN
        targets[job_id] = Target(gpu_type, rank, why=f"it is its turn on {site.gpu_types[gpu_type]}")
    return {job_id: target for job_id, target in targets.items() if job_id in entries and entries[job_id].is_ours}


def _could_pass_limits(view: View, handover: Handover) -> list[str]:
    """Slurm does not know the limits of --teams, and would start these jobs on any GPUs that the plan leaves idle."""
    seats = {job_id: seat for job_id, seat in view.snapshot.seats.items() if job_id not in handover.leaving}
    is_full = sum(map(len, (seats | handover.coming).values())) >= np.sum(view.site.gpus)
    return [] if is_full else view.teams.at_limits(view.mirror)
