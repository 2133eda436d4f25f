"""Lets an urgent job take the servers of running jobs that hold them less firmly."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from .._model.site.terms import IS_CANCELLED
from .._support.jit import allocating, inlined, scalar
from .._support.sorting import key_at, put_key, ranked_by_keys
from .._support.types import Floats, Longs, Matrix, Record, record, signed
from .backfill.tenure import hand_on
from .board import Board
from .features import WITH_QUEUE, WITH_SITE
from .limits import NO_LIMIT, is_under, is_within_limits, limit_in_the_way
from .records import NOWHERE
from .seats import enqueue, idle_room, is_on, may_use_all, occupy, reseat, room_on, seat, set_seated, touch
from .servers import give_back
from .teams.holdings import count_job
from .urgency import Strength, hold_of

_LINE = record(
    start=int,  # `Victims.jobs[start:stop]` run on this GPU type
    stop=int,
    # The last job that found no room. One with a weaker claim that needs as much will find none either.
    failed_workers=int,
    failed_cores=float,
    failed_memory=float,
)


class Victims(NamedTuple):
    """The running jobs of each GPU type that may have to give way in this round, the weakest hold first."""

    lines: Annotated[Any, _LINE]  # by GPU type
    jobs: Longs
    holds: Matrix  # a `Strength` in each row
    by_hold: Longs  # their places in `jobs`, for all GPU types together
    lifted: Longs  # room to list those whose servers are being tried


@allocating
def line_up(board: Board, urgencies: Floats, strongest: Matrix) -> Victims:
    """The jobs that the `strongest` claim on their GPU type could displace. `urgencies` are those of `Board.awake`."""
    jobs, holds, count = np.empty(len(urgencies), np.int64), np.empty((len(urgencies), 3)), 0
    for at in range(len(urgencies)):
        number = board.awake[at]
        if board.jobs[number].seated != NOWHERE:
            jobs[count] = number
            put_key(holds, count, hold_of(board, number, urgencies[at]))
            count += key_at(holds, count) < key_at(strongest, board.jobs[number].seated)
    return victims_of(board, jobs[:count], holds[:count])


@allocating
def victims_of(board: Board, jobs: Longs, holds: Matrix) -> Victims:
    """These running jobs, which have these holds. Of equals, the last gives way first."""
    lines, count, start = np.empty(len(board.gpu_types), _LINE), len(jobs), 0
    for gpu_type in range(len(lines)):
        line = lines[gpu_type]
        line.stop, line.failed_workers, line.failed_cores, line.failed_memory = 0, 0, np.inf, 0
    for number in jobs:
        lines[board.jobs[number].seated].stop += 1
    for gpu_type in range(len(lines)):
        line = lines[gpu_type]
        line.start, line.stop, start = start, start, start + line.stop
    for row in range(len(board.limits)):
        board.limits[row].first_victim = 0
    order, by_hold = ranked_by_keys(holds), np.empty(count, np.int64)
    victims = Victims(lines, np.empty(count, np.int64), np.empty((count, 3)), by_hold, np.empty(count, np.int64))
    for rank in range(count):
        at = order[count - 1 - rank]
        line = lines[board.jobs[jobs[at]].seated]
        victims.jobs[line.stop], victims.by_hold[rank] = jobs[at], line.stop
        put_key(victims.holds, line.stop, key_at(holds, at))
        line.stop += 1
    return victims


@inlined
def _withstands(victims: Victims, at: int, claim: Strength) -> bool:
    return key_at(victims.holds, at) >= claim


@inlined
def displace(board: Board, number: int, gpu_type: int, claim: Strength, victims: Victims) -> bool:
    """Seat the job on this type, if that is possible at the cost of jobs whose hold is below its claim.

    Those are *lifted* off their servers, the weakest first, until there is room. Then all that still fit go back.
    """
    line = victims.lines[gpu_type]
    while line.start < line.stop and not _is_still_there(board, victims.jobs[line.start]):
        line.start += 1
    # Most claims fail here, which spares them a call. Under a limit, a job may displace one on another type.
    is_hopeless = not board.jobs[number].limit and _is_hopeless(board.jobs[number], gpu_type, claim, victims)
    return not is_hopeless and _displace(board, number, gpu_type, claim, victims)


@inlined
def _is_hopeless(job: Record, gpu_type: int, claim: Strength, victims: Victims) -> bool:
    line = victims.lines[gpu_type]
    if line.start == line.stop or _withstands(victims, line.start, claim):
        return True
    return job.workers >= line.failed_workers and job.cores >= line.failed_cores and job.memory >= line.failed_memory


@scalar
def _displace(board: Board, number: int, gpu_type: int, claim: Strength, victims: Victims) -> bool:
    job, line = board.jobs[number], victims.lines[gpu_type]
    lifted, is_allowed = 0, True
    if WITH_SITE and job.limit:
        lifted, is_allowed = _lift_under_limits(board, number, gpu_type, claim, victims)
    if not lifted and (not is_allowed or _is_hopeless(job, gpu_type, claim, victims)):
        return False

    room, waited = idle_room(board, number, gpu_type) if is_allowed else 0, job.seated == NOWHERE
    for at in range(line.start, line.stop if is_allowed else 0):
        if room >= job.workers or _withstands(victims, at, claim):
            break
        if _is_still_there(board, victims.jobs[at]):
            room += lift(board, victims.jobs[at], number)
            victims.lifted[lifted] = victims.jobs[at]
            lifted += 1
    if room >= job.workers:
        seat(board, number, gpu_type)
    elif may_use_all(job) and is_allowed:
        line.failed_workers, line.failed_cores, line.failed_memory = job.workers, job.cores, job.memory
    for at in range(lifted - 1, -1, -1):
        victim = victims.lifted[at]
        if not _put_back(board, victim, number):
            is_of_lower_tier = board.jobs[victim].if_preempted != 0 and board.jobs[victim].tier < job.tier
            give_way(board, victim, number, waited and is_of_lower_tier and _is_in_place_of(board, number, victim))
    return room >= job.workers


@scalar
def give_way(board: Board, victim: int, claimant: int, is_evicted: bool) -> None:
    """A job that was lifted has lost its servers. If the site's rules have evicted it, they say what becomes of it."""
    job, clock = board.jobs[victim], board.clock[0]
    job.gave_way_to = claimant
    if WITH_QUEUE and job.kept_until > clock.now and board.jobs[claimant].preemptible:
        hand_on(board, victim, claimant)
    touch(board, victim)
    enqueue(board, victim)
    if is_evicted:
        job.is_evicted = clock.changed = clock.room_changed = clock.has_news = True
        job.is_cancelled = job.if_preempted == IS_CANCELLED
    if WITH_SITE and job.is_cancelled:  # It leaves the board when the step ends, and until then wants no GPUs.
        count_job(board, victim, -1)
        for gpu_type in range(len(board.gpu_types)):
            board.speed[victim, gpu_type] = 0.0
        count_job(board, victim, 1)


@scalar
def _is_in_place_of(board: Board, claimant: int, victim: int) -> bool:
    """Whether the claimant has just come to one of the victim's nodes, on whichever of its GPU types."""
    job, is_there = board.jobs[victim], False
    for at in range(job.first_seat, job.first_seat + job.workers * board.jobs[claimant].moved):
        index = signed(board.seats[at])
        while True:
            is_there |= is_on(board, claimant, index)
            index = board.servers[index].sibling
            if index == board.seats[at]:
                break
    return is_there


@scalar
def _put_back(board: Board, victim: int, claimant: int) -> bool:
    """Return a lifted job to its servers, unless the claimant has taken its room there or under a limit.

    A job that was observed on an overfull server has no room by our count, and still goes back.
    """
    if reseat(board, victim):
        return True
    job = board.jobs[victim]
    if _is_in_place_of(board, claimant, victim):
        return False
    if is_within_limits(board, victim, board.servers[board.seats[job.first_seat]].gpu_type):
        occupy(board, victim)
    return job.seated != NOWHERE


@scalar
def _lift_under_limits(board: Board, number: int, gpu_type: int, claim: Strength, victims: Victims) -> tuple[int, bool]:
    """Make room in the job's limits. Return how many jobs were lifted, and whether that was enough."""
    lifted, rank = 0, 0
    row, is_by_type = limit_in_the_way(board, number, gpu_type)
    while row != NO_LIMIT:
        limit = board.limits[row]
        limit.is_blocked, rank = True, max(rank, limit.first_victim)
        if rank == len(victims.jobs) or _withstands(victims, victims.by_hold[rank], claim):
            return lifted, False
        victim, rank = victims.jobs[victims.by_hold[rank]], rank + 1
        other = board.jobs[victim]
        if not is_under(board, other, row):
            limit.first_victim += limit.first_victim == rank - 1
        elif _is_still_there(board, victim) and victim != number and (not is_by_type or other.seated == gpu_type):
            lift(board, victim, number)
            victims.lifted[lifted], lifted, before = victim, lifted + 1, (row, is_by_type)
            row, is_by_type = limit_in_the_way(board, number, gpu_type)
            rank = rank if (row, is_by_type) == before else 0
    return lifted, True


@inlined
def _is_still_there(board: Board, number: int) -> bool:
    return board.jobs[number].seated != NOWHERE and not board.jobs[number].moved


@inlined
def lift(board: Board, victim: int, claimant: int) -> int:
    """Free the victim's servers for the moment. Return for how many more of the claimant's workers that makes room."""
    job, gained = board.jobs[victim], 0
    for at in range(job.first_seat, job.first_seat + job.workers):
        gained -= room_on(board, board.seats[at], board.jobs[claimant])
        give_back(board, job, board.seats[at])
        gained += room_on(board, board.seats[at], board.jobs[claimant])
    set_seated(board, victim, NOWHERE)
    return gained
