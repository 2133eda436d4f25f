"""Keeps servers, and room under limits, for a job that must wait for them.

A reservation has a time: when enough of the jobs in its way are planned to have ended. Jobs behind it in the queue may
start if they are planned to end by then, or fit into what will be *spare* beside it.

A job that starts so may outrun its plan, which puts the time off and lets yet another start. So for a job whose turn
it is, the *horizon* by which others must end never passes `reserved_until`, which only older jobs can put off. One job
that runs on and on would then keep all other GPUs idle, so a reservation that has lapsed is *renewed*, but only once.
"""

import numpy as np

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..board import Board
from ..limits import add_to, amount_under, first_link, follow, is_under, least_of
from ..predictions import planned_end
from ..records import NOBODY, NOWHERE
from ..servers import workers_in
from ..tiers import yields_to
from .runs import Runs


@scalar
def clear_reservations(board: Board) -> None:
    """Each pass makes them anew."""
    for gpu_type in range(len(board.gpu_types)):
        first, stop = _servers_of(board, gpu_type)
        for at in range(first, stop if board.gpu_types[gpu_type].reserved_for < np.inf else first):
            server = board.servers[board.open_servers[at]]
            server.reserver, server.reserved_for = NOBODY, np.inf
        board.gpu_types[gpu_type].reserved_for = np.inf
    for row in range(len(board.limits)):
        board.limits[row].reserver = NOBODY


@scalar
def count_unreserved(board: Board, job: Record, gpu_type: int) -> tuple[int, int]:
    """Of the job's allowed servers of this type: how many have no reserver, and how many have one."""
    (first, stop), free, taken = _servers_of(board, gpu_type), 0, 0
    for at in range(first, stop):
        if board.allowed[job.allowed, board.open_servers[at]]:
            is_free = board.servers[board.open_servers[at]].reserver == NOBODY
            free, taken = free + is_free, taken + (not is_free)
    return free, taken


@scalar
def could_ever_fit(board: Board, job: Record, gpu_type: int) -> bool:
    """On those of its servers of this type that take jobs, once all of ours have ended there."""
    (first, stop), room = _servers_of(board, gpu_type), 0
    for at in range(first, stop):
        server = board.servers[board.open_servers[at]]
        left = server.usable_gpus, server.cores - server.others_cores, server.memory - server.others_memory
        room += workers_in(job, *left) * board.allowed[job.allowed, board.open_servers[at]]
        if room >= job.workers:
            return True
    return False


@scalar
def reserver_of_servers(board: Board, job: Record, gpu_type: int) -> int:
    """A job for which idle GPUs are kept that this one could use, but would still hold at its `planned_end`."""
    kind = board.gpu_types[gpu_type]
    for at in range(kind.first_server, kind.first_server + kind.open):
        server = board.servers[board.open_servers[at]]
        if board.allowed[job.allowed, board.open_servers[at]] and job.planned_end > server.reserved_for:
            return server.reserver
    return NOBODY


@scalar
def reserve(board: Board, runs: Runs, number: int, gpu_type: int, last_link: int, takes_servers: bool) -> bool:
    """Reserve the job's limits up to `last_link`, or all if that is 0. Return False if it could never fit.

    If it `takes_servers`, it gets those of its allowed ones of this type that no earlier job has.

    Preemptible jobs that are behind it in the queue will give way, at the next round or when a pinned job ends.
    """
    job, clock = board.jobs[number], board.clock[0]
    first, stop = _servers_of(board, gpu_type) if takes_servers else (0, 0)
    room = _copy_what_is_free(board, job, first, stop) if takes_servers else job.workers
    _copy_room_under_limits(board, job, last_link)
    starts = clock.now if room >= job.workers and _limits_have_room(board, job, gpu_type) else clock.round_end
    for at in range(clock.runs):
        if _gives_way(board.jobs[runs[at].job], job, takes_servers):
            room += _release(board, job, board.jobs[runs[at].job], gpu_type if takes_servers else NOWHERE)
    if (
        not (job.keeps_reservation or (job.has_reservation and job.is_promoted))
        or (job.reserved_type != NOWHERE) != takes_servers
    ):
        job.reserved_at = job.renewed_at = job.reserved_until = clock.now
    is_late = False
    for at in range(clock.runs):
        other, has_room = board.jobs[runs[at].job], room >= job.workers and _limits_have_room(board, job, gpu_type)
        if has_room and runs[at].ends > starts:
            break
        if other.seated != NOWHERE and not _gives_way(other, job, takes_servers):
            room += _release(board, job, other, gpu_type if takes_servers else NOWHERE)
            starts = starts if has_room else runs[at].ends
            # Jobs that started under the reservation and then outran their plans must not put it off for ever.
            if not has_room and job.renewed_at < (clock.now if other.moved else other.seated_at):
                is_late = True
            elif not has_room:
                job.reserved_until = max(job.reserved_until, starts)
    if room < job.workers or not _limits_have_room(board, job, gpu_type):
        _set_limits(board, job, gpu_type, NOBODY, starts, False)
        _set_servers(board, job, first, stop, NOBODY, np.inf)
        return False
    job.reserved_for, job.reserved_type = starts, gpu_type if takes_servers else NOWHERE
    if is_late and job.reserved_until <= clock.now and job.renewed_at == job.reserved_at < clock.now:
        job.renewed_at, job.reserved_until = clock.now, starts
    job.reserved_until = min(job.reserved_until, starts)
    horizon = job.reserved_until if is_late else starts
    _set_limits(board, job, gpu_type, number, horizon, horizon > clock.now or not is_late)
    if takes_servers:
        board.gpu_types[gpu_type].reserved_for = min(board.gpu_types[gpu_type].reserved_for, horizon)
        _set_servers(board, job, first, stop, number, horizon)
        _set_seats_aside(board, job, first, stop, horizon > clock.now or not is_late)
    return True


@inlined
def _gives_way(other: Record, job: Record, takes_servers: bool) -> bool:
    return other.seated != NOWHERE and (other.is_behind_in_queue or (takes_servers and yields_to(other, job)))


@inlined
def _servers_of(board: Board, gpu_type: int) -> tuple[int, int]:
    """Where the type's servers are in `Board.open_servers`."""
    is_last = gpu_type + 1 == len(board.gpu_types)
    stop = len(board.servers) if is_last else board.gpu_types[gpu_type + 1].first_server
    return board.gpu_types[gpu_type].first_server, stop


@scalar
def _copy_what_is_free(board: Board, job: Record, first: int, stop: int) -> int:
    """Take the servers, and make that spare. Return for how many of the job's workers it has room."""
    room = 0
    for at in range(first, stop):
        server = board.servers[board.open_servers[at]]
        if server.reserver == NOBODY and board.allowed[job.allowed, board.open_servers[at]]:
            server.reserver, server.spare_gpus, server.spare_cores = job.number, server.free_gpus, server.free_cores
            server.spare_memory, server.is_set_aside = server.free_memory, False
            room += _room_then(board, job, board.open_servers[at])
    return room


@scalar
def _set_servers(board: Board, job: Record, first: int, stop: int, reserver: int, horizon: float) -> None:
    for at in range(first, stop):
        server = board.servers[board.open_servers[at]]
        if server.reserver == job.number:
            server.reserver, server.reserved_for = reserver, horizon


@inlined
def _room_then(board: Board, job: Record, index: int) -> int:
    server = board.servers[index]
    room = workers_in(job, server.spare_gpus, server.spare_cores, server.spare_memory)
    return room * (server.reserver == job.number)


@scalar
def _copy_room_under_limits(board: Board, job: Record, last_link: int) -> None:
    """Take those of the job's limits that no earlier job has."""
    link, end = first_link(job), board.links[last_link].next
    while link != end:
        row, link = follow(board, link)
        if board.limits[row].reserver == NOBODY:
            board.limits[row].reserver = job.number
            for column in range(board.limit_room.shape[1]):
                board.limit_spare[row, column] = board.limit_room[row, column]


@inlined
def _limits_have_room(board: Board, job: Record, gpu_type: int) -> bool:
    """In what is spare of those that the job has taken."""
    link, have_room = first_link(job), True
    while link:
        row, link = follow(board, link)
        have_room &= board.limits[row].reserver != job.number or _fits_spare(board, row, job, gpu_type)
    return have_room


@inlined
def _fits_spare(board: Board, row: int, job: Record, gpu_type: int) -> bool:
    return amount_under(board, row, job) <= least_of(board.limit_spare, row, gpu_type)


@scalar
def _release(board: Board, job: Record, other: Record, gpu_type: int) -> int:
    """Make spare what the other job holds. Return for how many more of the job's workers that has room on the type."""
    link, gained = first_link(job), 0
    while link:
        row, link = follow(board, link)
        if board.limits[row].reserver == job.number and is_under(board, other, row):
            add_to(board.limit_spare, row, other.seated, amount_under(board, row, other))
    for at in range(other.first_seat, other.first_seat + other.workers * (other.seated == gpu_type)):
        server = board.servers[board.seats[at]]
        if server.reserver == job.number:
            gained -= _room_then(board, job, board.seats[at])
            server.spare_gpus += 1
            server.spare_cores += other.cores
            server.spare_memory += other.memory
            gained += _room_then(board, job, board.seats[at])
    return gained


@scalar
def _set_limits(board: Board, job: Record, gpu_type: int, reserver: int, horizon: float, has_spare: bool) -> None:
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        if board.limits[row].reserver == job.number:
            board.limits[row].reserver, board.limits[row].reserved_for = reserver, horizon
            for column in (gpu_type, len(board.gpu_types)):
                spare = board.limit_spare[row, column] - amount_under(board, row, job)
                board.limit_spare[row, column] = spare if has_spare or spare == np.inf else 0.0


@scalar
def _set_seats_aside(board: Board, job: Record, first: int, stop: int, has_spare: bool) -> None:
    """Take the job's seats off what is spare. GPUs that are busy now go first, which leaves the idle ones to others."""
    left = job.workers
    for only_busy in (True, False):
        for at in range(stop - 1, first - 1, -1):
            index = board.open_servers[at]
            server = board.servers[index]
            workers = min(_room_then(board, job, index), left) * (not (job.workers_per_server and server.is_set_aside))
            if only_busy:
                busy = server.spare_gpus - max(server.free_gpus, 0)
                workers = min(workers, workers_in(job, busy, np.inf, np.inf))
            server.spare_gpus -= workers
            server.spare_cores -= workers * job.cores
            server.spare_memory -= workers * job.memory
            server.is_set_aside, left = server.is_set_aside or workers > 0, left - workers
    for at in range(first, first if has_spare else stop):
        index = board.open_servers[at]
        server = board.servers[index]
        if server.reserver == job.number and workers_in(job, server.gpus, server.cores, server.memory):
            server.spare_gpus = 0


@scalar
def reserver_of_limit(board: Board, number: int, gpu_type: int, ends: float) -> int:
    """The job for which room under a limit is kept that this one would need on this type, or NOBODY."""
    job, link = board.jobs[number], first_link(board.jobs[number])
    while link:
        row, link = follow(board, link)
        limit = board.limits[row]
        if limit.reserver != NOBODY and ends > limit.reserved_for and not _fits_spare(board, row, job, gpu_type):
            return limit.reserver
    return NOBODY


@scalar
def use_spare_of_limits(board: Board, job: Record, ends: float) -> None:
    """The job has just been started."""
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        if board.limits[row].reserver != NOBODY and ends > board.limits[row].reserved_for:
            add_to(board.limit_spare, row, job.seated, -amount_under(board, row, job))


@scalar
def takes_only_spare(board: Board, number: int) -> bool:
    """Whether a job that would give way could start now where it runs, and delay no reservation. If so, it may stay."""
    job = board.jobs[number]
    ends, taken = planned_end(board, number, job.seated), 0
    is_spare = reserver_of_limit(board, number, job.seated, ends) == NOBODY
    while is_spare and taken < job.workers:
        is_spare, taken = _take_spare(board, job, taken, ends, 1), taken + 1
    if is_spare:
        use_spare_of_limits(board, job, ends)
    for worker in range(0 if is_spare else taken):
        _take_spare(board, job, worker, ends, -1)
    return is_spare


@inlined
def _take_spare(board: Board, job: Record, worker: int, ends: float, count: int) -> bool:
    """Return whether there was enough."""
    server = board.servers[board.seats[job.first_seat + worker]]
    if ends <= server.reserved_for:
        return True
    server.spare_gpus -= count
    server.spare_cores -= count * job.cores
    server.spare_memory -= count * job.memory
    return min(server.spare_gpus, server.spare_cores, server.spare_memory) >= 0
