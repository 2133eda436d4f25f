"""Seats one job's workers on servers, and frees them."""

import numpy as np

from .._support.jit import inlined, scalar
from .._support.types import Record
from .board import Board
from .features import WITH_SITE
from .limits import count_held, is_within_limits
from .records import NOWHERE, ROOT
from .servers import give_back, single_workers_in, take, workers_in
from .teams.holdings import count_seat

# How many servers that would do are compared before the best is taken. It keeps large clusters linear.
_CHOICES = 24


@inlined
def fits(board: Board, number: int, gpu_type: int) -> bool:
    """Whether the idle part of this type's servers can hold all of the job's workers, and its limits too."""
    job, kind = board.jobs[number], board.gpu_types[gpu_type]
    if job.workers > kind.free_gpus or not is_within_limits(board, number, gpu_type):
        return False
    if job.workers >= kind.failed_workers and job.cores >= kind.failed_cores and job.memory >= kind.failed_memory:
        return False
    if idle_room(board, number, gpu_type) >= job.workers:
        return True
    if may_use_all(job):
        kind.failed_workers, kind.failed_cores, kind.failed_memory = job.workers, job.cores, job.memory
    return False


@inlined
def may_use_all(job: Record) -> bool:
    """Only then does its failure to find room say anything about other jobs."""
    return not job.needs_spare and not job.allowed and not job.workers_per_server and job.workers_per_pod <= 1


@scalar
def idle_room(board: Board, number: int, gpu_type: int) -> int:
    """How many of the job's workers the idle part of this type's servers can hold. It stops counting at all of them."""
    job, kind = board.jobs[number], board.gpu_types[gpu_type]
    room, at = 0, kind.first_server + kind.open
    while room < job.workers and at > kind.first_server:
        at -= 1
        room += room_on(board, board.open_servers[at], job)
    return room


@scalar
def seat(board: Board, number: int, gpu_type: int) -> None:
    """Put the job on few servers of a type on which it `fits`. It leaves any servers that it has of another."""
    job, kind, done = board.jobs[number], board.gpu_types[gpu_type], 0
    if job.seated != NOWHERE:
        unseat(board, number)
    if job.charged_speed and not job.moved:
        job.left_seat = checksum_of_seat(board, job)
    while done < job.workers:
        server = _best_server(board, job, kind, done)
        for _ in range(min(room_on(board, server, job), job.workers - done)):
            board.seats[job.first_seat + done] = server
            take(board, job, server)
            if _needs_spare_on(job, board.servers[server]):
                board.servers[server].spare_gpus -= 1
                board.servers[server].spare_cores -= job.cores
                board.servers[server].spare_memory -= job.memory
            done += 1
    job.moved, job.has_reservation = True, False
    set_seated(board, number, gpu_type)
    touch(board, number)


@scalar
def checksum_of_seat(board: Board, job: Record) -> int:
    """Of the servers that `Board.seats` has for the job, in their order."""
    checksum = 1
    for at in range(job.first_seat, job.first_seat + job.workers):
        checksum = checksum * 0x100000001B3 + board.seats[at]  # It overflows, as a hash should.
    return checksum


@scalar
def reseat(board: Board, number: int) -> bool:
    """Put the job on the servers that `Board.seats` has for it, if they and its limits have room."""
    job = board.jobs[number]
    gpu_type = board.servers[board.seats[job.first_seat]].gpu_type
    if not is_within_limits(board, number, gpu_type):
        return False
    for done in range(job.workers):
        index = board.seats[job.first_seat + done]
        server = board.servers[index]
        if not single_workers_in(job, server.free_gpus, server.free_cores, server.free_memory):
            for undone in range(done):
                give_back(board, job, board.seats[job.first_seat + undone])
            return False
        take(board, job, index)
    set_seated(board, number, gpu_type)
    return True


@scalar
def occupy(board: Board, number: int) -> None:
    """Likewise, with or without room."""
    job = board.jobs[number]
    for at in range(job.first_seat, job.first_seat + job.workers):
        take(board, job, board.seats[at])
    set_seated(board, number, board.servers[board.seats[job.first_seat]].gpu_type)


@scalar
def is_on(board: Board, number: int, server: int) -> bool:
    """Whether the job has a worker on this server."""
    job, is_there = board.jobs[number], False
    for worker in range(job.workers if job.seated == board.servers[server].gpu_type else 0):
        is_there |= board.seats[job.first_seat + worker] == server
    return is_there


@scalar
def unseat(board: Board, number: int) -> None:
    """Free the job's servers."""
    job = board.jobs[number]
    for at in range(job.first_seat, job.first_seat + job.workers):
        give_back(board, job, board.seats[at])
    set_seated(board, number, NOWHERE)
    touch(board, number)


@inlined
def set_seated(board: Board, number: int, gpu_type: int) -> None:
    """Note that a job which waited has servers of this type, or that one which ran is NOWHERE."""
    job = board.jobs[number]
    if WITH_SITE and (job.team != ROOT or job.limit or job.if_preempted):
        count_seated(board, number, job.seated if gpu_type == NOWHERE else gpu_type, -1 if gpu_type == NOWHERE else 1)
    board.clock[0].seatings += 1
    job.seated, job.is_pinned = gpu_type, gpu_type != NOWHERE and not job.preemptible


@scalar
def count_seated(board: Board, number: int, gpu_type: int, change: int) -> None:
    """The job has taken a seat of this type, or with a `change` of -1 has left it."""
    job = board.jobs[number]
    count_seat(board, number, gpu_type, change)
    count_held(board, job, gpu_type, change)
    board.gpu_types[gpu_type].yielding_gpus += change * job.workers * (job.if_preempted != 0)


@inlined
def touch(board: Board, number: int) -> None:
    """List the job among those whose servers may have changed."""
    board.clock[0].is_listed &= not board.jobs[number].is_unlisted
    if not board.jobs[number].is_touched:
        board.jobs[number].is_touched, board.touched[board.clock[0].touched] = True, number
        board.clock[0].touched += 1


@inlined
def enqueue(board: Board, number: int) -> None:
    """Have the job offered idle GPUs for the rest of this round."""
    if not board.jobs[number].is_queued:
        board.jobs[number].is_queued, board.queue[board.clock[0].queued] = True, number
        board.clock[0].queued += 1


@inlined
def next_fastest(board: Board, number: int, after: int) -> int:
    """The GPU type that follows `after` in the job's order of speed. That order begins and ends with NOWHERE."""
    best, limit = NOWHERE, np.inf if after == NOWHERE else board.speed[number, after]
    for gpu_type in range(len(board.gpu_types)):
        speed = board.speed[number, gpu_type]
        follows = 0 < speed < limit or (speed == limit and gpu_type > after)
        if follows and (best == NOWHERE or speed > board.speed[number, best]):
            best = gpu_type
    return best


@inlined
def room_on(board: Board, index: int, job: Record) -> int:
    """How many of the job's workers the idle part of the server can take."""
    server = board.servers[index]
    room = workers_in(job, server.free_gpus, server.free_cores, server.free_memory)
    if _needs_spare_on(job, server):
        room = min(room, workers_in(job, server.spare_gpus, server.spare_cores, server.spare_memory))
    return room if board.allowed[job.allowed, index] else 0


@inlined
def _needs_spare_on(job: Record, server: Record) -> bool:
    return job.needs_spare and job.planned_end > server.reserved_for


@inlined
def _best_server(board: Board, job: Record, kind: Record, done: int) -> int:
    """The server that takes most of the workers that are not `done`; of those, the one that fewest jobs depend on.

    Last comes how many GPUs it would strand without cores or memory, or leave idle.
    """
    best, most, least_waste, choices, workers = NOWHERE, 1, np.inf, 0, job.workers - done
    for at in range(kind.first_server + kind.open - 1, kind.first_server - 1, -1):
        index = board.open_servers[at]
        server, taken = board.servers[index], min(room_on(board, index, job), workers)
        for at_seat in range(done if job.workers_per_server else 0):
            taken *= board.seats[job.first_seat + at_seat] != index
        if taken < most:
            continue
        idle = (server.free_gpus - taken) / server.gpus
        waste = 0.1 * idle + 3 * server.wanted_by
        if server.cores < np.inf:
            waste += _mismatch(board, idle, (server.free_cores - taken * job.cores) / server.cores)
        if server.memory < np.inf:
            waste += _mismatch(board, idle, (server.free_memory - taken * job.memory) / server.memory)
        if taken > most or waste < least_waste:
            best, most, least_waste = index, taken, waste
        choices += taken == workers or server.free_gpus == server.gpus
        if choices == _CHOICES:
            break
    return best


@inlined
def _mismatch(board: Board, idle_gpus: float, idle_other: float) -> float:
    """By how much the idle parts of a server's GPUs and of its cores or memory differ.

    Spare cores count as waste too, but that spreads small jobs over all servers and leaves none whole. So while a job
    needs several GPUs on one server, only GPUs that lack cores count.
    """
    packs = board.clock[0].wide_jobs > 0 or board.settings[0].always_packs
    return max(idle_gpus - idle_other, 0.0) if packs else abs(idle_gpus - idle_other)
