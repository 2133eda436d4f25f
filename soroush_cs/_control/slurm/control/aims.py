"""What we want of the jobs of ours that wait: which are to start, go ahead in the queue, or be kept back.

All others wait in Slurm's queue as they came. So they cost no calls, and lose no turn when we are away.
"""

import collections
from collections.abc import Collection, Iterator

import numpy as np

from ..census import Entry
from ..mirror import Mirror
from ..reading.queue import Phase
from .handover import Handover
from .pairing import idle_gpus
from .updates import Aim, Rank


def waiting(mirror: Mirror) -> Iterator[Entry]:
    """The jobs that wait only for GPUs, or for a delay of our making."""
    return (entry for entry in mirror.census.entries.values() if entry.needs and not entry.held)


def behind_their_shares(mirror: Mirror) -> set[str]:
    """The jobs of ours with which their teams would come nearest to their fair shares, if other jobs wait too.

    Slurm gives the GPUs of a job that ends to the first in its queue before we can look. A requeue has cost a job its
    age there, so without help, a team that opted in would lose its GPUs one by one to those that did not.
    """
    ours = [entry for entry in waiting(mirror) if entry.is_ours]
    if not ours or all(entry.is_ours for entry in waiting(mirror)):
        return set()
    census, lack = mirror.census, collections.defaultdict[str, float](float)
    for job_id, fractions in mirror.follower.fair_fractions().items():
        needs, team = census.jobs[str(job_id)]
        lack[team or str(job_id)] += needs.workers * (fractions.sum() - (job_id in census.seats))
    chosen = set()
    ours = [entry for entry in ours if lack[entry.team or entry.job.id] >= entry.gpus / 2]
    for entry in sorted(ours, key=lambda entry: -mirror.follower.urgency(entry.job.id)):
        if lack[entry.team or entry.job.id] >= entry.gpus / 2:
            lack[entry.team or entry.job.id] -= entry.gpus
            chosen.add(entry.job.id)
    return chosen


def rivals(mirror: Mirror, handover: Handover, job_ids: Collection[str]) -> list[Entry]:
    """The jobs that Slurm might start on these jobs' GPUs, against the plan."""
    servers = [server for job_id in job_ids for server in mirror.census.entries[job_id].seat or ()]
    return [
        entry
        for entry in waiting(mirror)
        if entry.needs and entry.job.id not in handover.coming and any(entry.needs.allowed[s] for s in set(servers))
    ]


def lacking_speeds(mirror: Mirror) -> Iterator[str]:
    """The jobs of ours that wait, and whose comments leave out a GPU type."""
    return (e.job.id for e in waiting(mirror) if e.is_ours and e.needs and not all(e.needs.throughputs))


def able_to_pass_limits(mirror: Mirror, handover: Handover) -> set[str]:
    """The jobs that are coming under a limit that Slurm does not know, if GPUs of their type are idle already."""
    if mirror.knows_limits or not handover.still_to_stop():
        return set()
    site, census = mirror.site, mirror.census
    idle = np.bincount(site.gpu_type, idle_gpus(census, site.gpus.tolist(), ()) * ~mirror.down)
    limited = (job_id for job_id in handover.coming if mirror.teams.has_limit(census.jobs[job_id][1]))
    return {j for j in limited if idle[site.gpu_type[handover.coming[j][0]]] >= len(handover.coming[j])}


def aims_of(
    mirror: Mirror,
    handover: Handover,
    ahead: Collection[str],
    kept_back: Collection[str],
    swap_s: float,
    round_s: float,
) -> dict[str, Aim]:
    """Those that are `kept_back` for a swap wait `swap_s` at most."""
    entries, site, aims = mirror.census.entries, mirror.site, dict[str, Aim]()
    # A job that is not ours cannot be put first, so while GPUs are freed for one, no job of ours goes ahead of it.
    awaited = handover.coming.keys() & set(handover.made_way).union(*handover.leaving.values())
    for job_id in ahead if all(j in entries and entries[j].is_ours for j in awaited) else ():
        aims[job_id] = Aim(rank=Rank.AHEAD, why="it is due the next free GPUs, by its fair share")
    for job_id in map(str, () if mirror.knows_limits else _could_pass_limits(mirror, handover)):
        aims[job_id] = Aim(not_before=mirror.now + 4 * max(round_s, 15), why="its team is at its limit")
    for job_id in kept_back:
        aims[job_id] = Aim(not_before=mirror.now + swap_s, why="it would take GPUs that other jobs are swapping")
    is_contested = any(job.phase is Phase.WAITING and job.id not in handover.coming for job in mirror.queue.values())
    # Jobs that start together can also take each other's places, unless any of them fits in any.
    starting = (mirror.census.jobs[job_id][0] for job_id in handover.coming)
    is_contested |= len({(needs.workers, needs.allowed) for needs in starting}) > 1
    for job_id, seat in handover.coming.items():
        gpu_type = int(site.gpu_type[seat[0]])
        rank = Rank.FIRST if is_contested else Rank.OWN
        aims[job_id] = Aim(gpu_type, rank, why=f"it is its turn on {site.gpu_types[gpu_type]}")
    return {job_id: aim for job_id, aim in aims.items() if job_id in entries and entries[job_id].is_ours}


def _could_pass_limits(mirror: Mirror, handover: Handover) -> list[str | int]:
    """Slurm does not know the limits of --teams, and would start these jobs on any GPUs that the plan leaves idle."""
    seats = [seat for job_id, seat in mirror.census.seats.items() if job_id not in handover.leaving]
    taken = sum(map(len, seats)) + sum(map(len, handover.coming.values()))
    return mirror.follower.at_limits() if taken < np.sum(mirror.site.gpus) else []
