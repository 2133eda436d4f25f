"""Works out which jobs must stop for which to start, and how much of a plan fits the round's cap on changes."""

import collections
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from .backend import Snapshot, Where

# The changes that a start takes (steer, and put back) and that a stop takes (stop, and put back).
START_COST = STOP_COST = 2


@dataclass
class Pairing:
    """What is to be done of a plan."""

    coming: dict[str, Where] = field(default_factory=dict)  # the jobs that are to start, and where
    leaving: dict[str, set[str]] = field(default_factory=dict)  # those of ours that are to stop, with their successors
    left_out: int = 0  # starts that must wait for another round


def paired(
    plan: Mapping[str, Where],
    due: Collection[str],
    snapshot: Snapshot,
    gpus: Sequence[int],
    under_way: Collection[str],
    budget: int,
) -> Pairing:
    """`due` are the jobs that are not yet in their planned seats, in order of need. `gpus` are by server.

    The changes that are `under_way` have been paid for.
    """
    entries, pairing, idle = snapshot.entries, Pairing(), idle_gpus(snapshot, gpus, ())
    # By job that is not where the plan has it, and by server: its GPUs that no other job has been given yet.
    off_plan = {
        job_id: collections.Counter(entry.seat)
        for job_id, entry in entries.items()
        if entry.is_ours and entry.held and (plan.get(job_id) != entry.seat or job_id in due)
    }
    on_server = collections.defaultdict(list)
    for job_id, held in off_plan.items():
        for server in held:
            on_server[server].append(job_id)

    crowded: set[int] = set()  # servers on which a start was left out
    for job_id in due:
        needed, takes = collections.Counter(plan[job_id]), list[tuple[str, int, int]]()
        for server, count in needed.items():
            count -= max(idle[server], 0)
            for other in sorted(on_server[server], key=lambda j: (j not in pairing.leaving, j not in under_way)):
                if (taken := min(count, off_plan[other][server])) > 0:
                    takes.append((other, server, taken))
                    count -= taken
        stops = dict.fromkeys([*(other for other, _, _ in takes), *([job_id] * (job_id in off_plan))])
        is_ours = job_id in entries and entries[job_id].is_ours
        cost = START_COST * (is_ours and job_id not in under_way)
        cost += STOP_COST * sum(other not in pairing.leaving and other not in under_way for other in stops)
        if cost > max(budget, 0):
            pairing.left_out += 1
            crowded |= needed.keys()
            continue
        budget -= cost
        pairing.coming[job_id] = plan[job_id]
        for other in stops:
            pairing.leaving.setdefault(other, set()).update({job_id} - {other})
        for other, server, taken in takes:
            off_plan[other][server] -= taken
        for server, count in needed.items():
            idle[server] -= count

    # The rest make room in cores or memory, or in a team's limit; or they have no speed where they are.
    for job_id, held in off_plan.items():
        cost = STOP_COST * (job_id not in under_way)
        if job_id not in pairing.leaving and job_id not in due and crowded.isdisjoint(held) and cost <= max(budget, 0):
            budget -= cost
            pairing.leaving[job_id] = {j for j, seat in pairing.coming.items() if not held.keys().isdisjoint(seat)}
    return pairing


def idle_gpus(snapshot: Snapshot, gpus: Sequence[int], stopped: Collection[str]) -> list[int]:
    """By server, counting those of jobs that have been told to stop."""
    free = list(gpus)
    for job_id, entry in snapshot.entries.items():
        for seat in entry.held.values() if entry.held and job_id not in stopped else ():
            for server in seat:
                free[server] -= 1
    return free
