"""Lets an urgent job take the servers of running jobs that hold them less firmly."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from .._support.jit import allocating, inlined, scalar
from .._support.sorting import ranked
from .._support.types import Floats, Longs, Record, record
from .board import Board
from .records import NOWHERE, ROOT
from .seats import idle_room, is_on, may_use_all, occupy, reseat, room_on, seat, set_seated, touch
from .servers import give_back
from .teams.holdings import is_within_limits, limit_in_the_way
from .urgency import hold_of

_LINE = record(
    start=int,  # `Victims.jobs[start:stop]` run on this GPU type
    stop=int,
    # The last job that found no room. A less urgent one that needs as much will find none either.
    failed_workers=int,
    failed_cores=float,
    failed_memory=float,
)


class Victims(NamedTuple):
    """The running jobs of each GPU type that may have to give way in this round, the weakest hold first."""

    lines: Annotated[Any, _LINE]  # by GPU type
    jobs: Longs
    holds: Floats
    by_hold: Longs  # their places in `jobs`, for all GPU types together
    lifted: Longs  # room to list those whose servers are being tried


@allocating
def line_up(board: Board, urgencies: Floats, most_urgent: Floats) -> Victims:
    """The jobs that the most urgent claim on their GPU type could displace. `urgencies` are those of `Board.active`."""
    lines, count = np.empty(len(board.gpu_types), _LINE), 0
    jobs, weakness = np.empty(len(urgencies), np.int64), np.empty(len(urgencies))
    for gpu_type in range(len(lines)):
        line = lines[gpu_type]
        line.stop, line.failed_workers, line.failed_cores, line.failed_memory = 0, 0, np.inf, 0
    for at in range(len(urgencies) - 1, -1, -1):  # Of equals, the youngest gives way first.
        number = board.active[at]
        gpu_type = board.jobs[number].seated
        if gpu_type != NOWHERE and most_urgent[gpu_type] > 0:
            jobs[count], weakness[count] = number, -hold_of(board, number, urgencies[at])
            if -weakness[count] < most_urgent[gpu_type]:
                lines[gpu_type].stop += 1
                count += 1
    start = 0
    for gpu_type in range(len(lines)):
        line = lines[gpu_type]
        line.start, line.stop, start = start, start, start + line.stop
    order = ranked(weakness[:count])
    victims = Victims(lines, np.empty(count, np.int64), np.empty(count), order, np.empty(count, np.int64))
    for rank in range(count):
        at = order[rank]
        line = lines[board.jobs[jobs[at]].seated]
        victims.jobs[line.stop], victims.holds[line.stop] = jobs[at], -weakness[at]
        victims.by_hold[rank] = line.stop
        line.stop += 1
    return victims


@inlined
def displace(board: Board, number: int, gpu_type: int, urgency: float, victims: Victims) -> bool:
    """Seat the job on this type, if that is possible at the cost of jobs whose hold is below its urgency.

    Those are *lifted* off their servers, the weakest first, until there is room. Then all that still fit go back.
    """
    line = victims.lines[gpu_type]
    while line.start < line.stop and not _is_still_there(board, victims.jobs[line.start]):
        line.start += 1
    # Most claims fail here, which spares them a call. Under a limit, a job may displace one on another type.
    is_hopeless = board.jobs[number].team == ROOT and _is_hopeless(board.jobs[number], gpu_type, urgency, victims)
    return not is_hopeless and _displace(board, number, gpu_type, urgency, victims)


@inlined
def _is_hopeless(job: Record, gpu_type: int, urgency: float, victims: Victims) -> bool:
    line = victims.lines[gpu_type]
    if line.start == line.stop or victims.holds[line.start] >= urgency:
        return True
    return job.workers >= line.failed_workers and job.cores >= line.failed_cores and job.memory >= line.failed_memory


@scalar
def _displace(board: Board, number: int, gpu_type: int, urgency: float, victims: Victims) -> bool:
    job, line = board.jobs[number], victims.lines[gpu_type]
    lifted, is_allowed = _lift_teammates(board, number, gpu_type, urgency, victims) if job.team != ROOT else (0, True)
    if not lifted and (not is_allowed or _is_hopeless(job, gpu_type, urgency, victims)):
        return False

    room = idle_room(board, number, gpu_type) if is_allowed else 0
    for at in range(line.start, line.stop if is_allowed else 0):
        if room >= job.workers or victims.holds[at] >= urgency:
            break
        if _is_still_there(board, victims.jobs[at]):
            room += _lift(board, victims.jobs[at], number)
            victims.lifted[lifted] = victims.jobs[at]
            lifted += 1
    if room >= job.workers:
        seat(board, number, gpu_type)
    elif may_use_all(job) and is_allowed:
        line.failed_workers, line.failed_cores, line.failed_memory = job.workers, job.cores, job.memory
    for at in range(lifted - 1, -1, -1):
        if not _put_back(board, victims.lifted[at], number):
            board.jobs[victims.lifted[at]].gave_way_to = number
            touch(board, victims.lifted[at])
    return room >= job.workers


@scalar
def _put_back(board: Board, victim: int, claimant: int) -> bool:
    """Return a lifted job to its servers, unless the claimant has taken its room there or under a limit.

    A job that was observed on an overfull server has no room by our count, and still goes back.
    """
    if reseat(board, victim):
        return True
    job = board.jobs[victim]
    for at in range(job.first_seat, job.first_seat + job.workers):
        if board.jobs[claimant].moved and is_on(board, claimant, board.seats[at]):
            return False
    if is_within_limits(board, victim, board.servers[board.seats[job.first_seat]].gpu_type):
        occupy(board, victim)
    return job.seated != NOWHERE


@scalar
def _lift_teammates(board: Board, number: int, gpu_type: int, urgency: float, victims: Victims) -> tuple[int, bool]:
    """Make room in the limits of the job's teams. Return how many jobs were lifted, and whether that was enough."""
    lifted, rank, is_any_left = 0, 0, False
    node, is_by_type = limit_in_the_way(board, number, gpu_type)
    while node != ROOT:
        team = board.teams[node]
        team.is_blocked = True
        if team.weakest_hold >= urgency or rank == len(victims.jobs) or victims.holds[victims.by_hold[rank]] >= urgency:
            team.weakest_hold = team.weakest_hold if is_any_left or lifted else max(team.weakest_hold, urgency)
            return lifted, False
        victim, rank = victims.jobs[victims.by_hold[rank]], rank + 1
        if node <= board.jobs[victim].team < team.end and _is_still_there(board, victim):
            is_any_left = True
            if victim != number and (not is_by_type or board.jobs[victim].seated == gpu_type):
                _lift(board, victim, number)
                victims.lifted[lifted], lifted, before = victim, lifted + 1, (node, is_by_type)
                node, is_by_type = limit_in_the_way(board, number, gpu_type)
                rank = rank if (node, is_by_type) == before else 0
    return lifted, True


@inlined
def _is_still_there(board: Board, number: int) -> bool:
    return board.jobs[number].seated != NOWHERE and not board.jobs[number].moved


@inlined
def _lift(board: Board, victim: int, claimant: int) -> int:
    """Free the victim's servers for the moment. Return for how many more of the claimant's workers that makes room."""
    job, gained = board.jobs[victim], 0
    for at in range(job.first_seat, job.first_seat + job.workers):
        gained -= room_on(board, board.seats[at], board.jobs[claimant])
        give_back(board, job, board.seats[at])
        gained += room_on(board, board.seats[at], board.jobs[claimant])
    set_seated(board, victim, NOWHERE)
    return gained
