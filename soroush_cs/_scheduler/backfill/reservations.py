"""Keeps servers, and room under teams' limits, for a job that must wait for them.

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
from ..records import NOBODY, NOWHERE, ROOT
from ..servers import workers_in
from .runs import Runs


@scalar
def clear_reservations(board: Board) -> None:
    """Each pass makes them anew."""
    for gpu_type in range(len(board.gpu_types)):
        board.gpu_types[gpu_type].reserver = NOBODY
    for node in range(len(board.teams)):
        board.teams[node].reserver = NOBODY


@scalar
def reserve(board: Board, runs: Runs, number: int, gpu_type: int, last_node: int, takes_servers: bool) -> bool:
    """Reserve the limits from the job's team up to `last_node`, and maybe servers. Return False if it could never fit.

    Preemptible jobs that are behind it in the queue will give way, at the next round or when a pinned job ends.
    """
    job, clock = board.jobs[number], board.clock[0]
    first, stop = _servers_of(board, gpu_type) if takes_servers else (0, 0)
    room = _copy_what_is_free(board, job, first, stop) if takes_servers else job.workers
    _copy_room_under_limits(board, job, last_node)
    starts = clock.now if room >= job.workers and _limits_have_room(board, job, gpu_type) else clock.round_end
    for at in range(clock.runs):
        if _gives_way(board.jobs[runs[at].job]):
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
        if other.seated != NOWHERE and not _gives_way(other):
            room += _release(board, job, other, gpu_type if takes_servers else NOWHERE)
            starts = starts if has_room else runs[at].ends
            # Jobs that started under the reservation and then outran their plans must not put it off for ever.
            if not has_room and job.renewed_at < (clock.now if other.moved else other.seated_at):
                is_late = True
            elif not has_room:
                job.reserved_until = max(job.reserved_until, starts)
    if room < job.workers or not _limits_have_room(board, job, gpu_type):
        _set_limits(board, job, gpu_type, NOBODY, starts, False)
        return False
    job.reserved_for, job.reserved_type = starts, gpu_type if takes_servers else NOWHERE
    if is_late and job.reserved_until <= clock.now and job.renewed_at == job.reserved_at < clock.now:
        job.renewed_at, job.reserved_until = clock.now, starts
    job.reserved_until = min(job.reserved_until, starts)
    horizon = job.reserved_until if is_late else starts
    _set_limits(board, job, gpu_type, number, horizon, horizon > clock.now or not is_late)
    if takes_servers:
        board.gpu_types[gpu_type].reserver, board.gpu_types[gpu_type].reserved_for = number, horizon
        _set_seats_aside(board, job, first, stop, horizon > clock.now or not is_late)
    return True


@inlined
def _gives_way(job: Record) -> bool:
    return job.seated != NOWHERE and job.is_behind_in_queue


@inlined
def _servers_of(board: Board, gpu_type: int) -> tuple[int, int]:
    """Where the type's servers are in `Board.open_servers`."""
    is_last = gpu_type + 1 == len(board.gpu_types)
    stop = len(board.servers) if is_last else board.gpu_types[gpu_type + 1].first_server
    return board.gpu_types[gpu_type].first_server, stop


@scalar
def _copy_what_is_free(board: Board, job: Record, first: int, stop: int) -> int:
    """Into what is spare. Return for how many of the job's workers that has room."""
    room = 0
    for at in range(first, stop):
        server = board.servers[board.open_servers[at]]
        server.spare_gpus, server.spare_cores = server.free_gpus, server.free_cores
        server.spare_memory, server.is_set_aside = server.free_memory, False
        room += _room_then(board, job, board.open_servers[at])
    return room


@inlined
def _room_then(board: Board, job: Record, index: int) -> int:
    server = board.servers[index]
    room = workers_in(job, server.spare_gpus, server.spare_cores, server.spare_memory)
    return room * board.allowed[job.allowed, index]


@scalar
def _copy_room_under_limits(board: Board, job: Record, last_node: int) -> None:
    """Take those of the job's limits that no earlier job has."""
    node = job.team
    while node != ROOT and node >= last_node:
        if board.teams[node].has_limit and board.teams[node].reserver == NOBODY:
            board.teams[node].reserver = job.number
            for column in range(board.team_room.shape[1]):
                board.team_spare[node, column] = board.team_room[node, column]
        node = board.teams[node].parent


@inlined
def _limits_have_room(board: Board, job: Record, gpu_type: int) -> bool:
    """In what is spare of those that the job has taken."""
    node = job.team
    while node != ROOT and (board.teams[node].reserver != job.number or job.workers <= _spare(board, node, gpu_type)):
        node = board.teams[node].parent
    return node == ROOT


@inlined
def _spare(board: Board, node: int, gpu_type: int) -> float:
    return min(board.team_spare[node, gpu_type], board.team_spare[node, len(board.gpu_types)])


@scalar
def _release(board: Board, job: Record, other: Record, gpu_type: int) -> int:
    """Make spare what the other job holds. Return for how many more of the job's workers that has room on the type."""
    node, gained = job.team, 0
    while node != ROOT:
        if board.teams[node].reserver == job.number and node <= other.team < board.teams[node].end:
            board.team_spare[node, other.seated] += other.workers
            board.team_spare[node, len(board.gpu_types)] += other.workers
        node = board.teams[node].parent
    for at in range(other.first_seat, other.first_seat + other.workers * (other.seated == gpu_type)):
        server = board.servers[board.seats[at]]
        gained -= _room_then(board, job, board.seats[at])
        server.spare_gpus += 1
        server.spare_cores += other.cores
        server.spare_memory += other.memory
        gained += _room_then(board, job, board.seats[at])
    return gained


@scalar
def _set_limits(board: Board, job: Record, gpu_type: int, reserver: int, horizon: float, has_spare: bool) -> None:
    node = job.team
    while node != ROOT:
        team = board.teams[node]
        if team.reserver == job.number:
            team.reserver, team.reserved_for = reserver, horizon
            for column in (gpu_type, len(board.gpu_types)):
                spare = board.team_spare[node, column] - job.workers
                board.team_spare[node, column] = spare if has_spare or spare == np.inf else 0.0
        node = team.parent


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
        if board.allowed[job.allowed, index] and workers_in(job, server.gpus, server.cores, server.memory):
            server.spare_gpus = 0


@scalar
def reserver_of_limit(board: Board, number: int, gpu_type: int, ends: float) -> int:
    """The job for which room under a limit is kept that this one would need on this type, or NOBODY."""
    job, node = board.jobs[number], board.jobs[number].team
    while node != ROOT:
        team = board.teams[node]
        if team.reserver != NOBODY and ends > team.reserved_for and job.workers > _spare(board, node, gpu_type):
            return team.reserver
        node = team.parent
    return NOBODY


@scalar
def use_spare_of_limits(board: Board, job: Record, ends: float) -> None:
    """The job has just been started."""
    node = job.team
    while node != ROOT:
        if board.teams[node].reserver != NOBODY and ends > board.teams[node].reserved_for:
            board.team_spare[node, job.seated] -= job.workers
            board.team_spare[node, len(board.gpu_types)] -= job.workers
        node = board.teams[node].parent
