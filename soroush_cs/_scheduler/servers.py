"""Counts what is free on each server, and lists the servers that have a free GPU."""

import numpy as np

from .._support.jit import inlined, scalar
from .._support.types import Matrix, Record, signed
from .board import Board


@inlined
def workers_in(job: Record, gpus: float, cores: float, memory: float) -> int:
    """How many of the job's workers so much of one server can take. Seven free GPUs take two pods of three."""
    room = single_workers_in(job, gpus, cores, memory)
    if job.workers_per_server:
        return job.workers_per_server * (room >= job.workers_per_server)
    return room - room % job.workers_per_pod if job.workers_per_pod > 1 else room


@inlined
def single_workers_in(job: Record, gpus: float, cores: float, memory: float) -> int:
    """The same, if they need not stay together."""
    room, cores, memory = max(float(gpus), 0.0), max(cores, 0.0), max(memory, 0.0)
    if job.cores * room > cores:
        room = np.floor(cores / job.cores)
    if job.memory * room > memory:
        room = np.floor(memory / job.memory)
    return int(room)


@scalar
def take(board: Board, job: Record, index: int) -> None:
    """Give one of the job's workers what it needs on this server."""
    add_to_node(board, index, -job.cores, -job.memory, False)
    _add_free_gpus(board, index, -1)


@scalar
def give_back(board: Board, job: Record, index: int) -> None:
    """Free what one of the job's workers holds on this server."""
    server = board.servers[index]
    _add_free_gpus(board, index, 1)
    add_to_node(board, index, job.cores, job.memory, True)
    if server.free_gpus == server.usable_gpus:
        recount_if_empty(board, index)


@inlined
def add_to_node(board: Board, index: int, cores: float, memory: float, is_freed: bool) -> None:
    """Change the free cores and memory of the server, and of any others on its node."""
    at = signed(index)
    while True:
        server = board.servers[at]
        server.free_cores, server.free_memory = server.free_cores + cores, server.free_memory + memory
        if is_freed:
            board.gpu_types[server.gpu_type].failed_cores = np.inf
        if server.sibling == index:
            return
        at = server.sibling


@scalar
def recount_if_empty(board: Board, index: int) -> None:
    """Start afresh if no job is on the server's node, so that rounding cannot build up."""
    at, cores, memory = signed(index), board.servers[index].cores, board.servers[index].memory
    while True:
        server = board.servers[at]
        if server.free_gpus != server.usable_gpus:
            return
        at, cores, memory = server.sibling, cores - server.others_cores, memory - server.others_memory
        if at == index:
            break
    while True:
        board.servers[at].free_cores, board.servers[at].free_memory, at = cores, memory, board.servers[at].sibling
        if at == index:
            return


@scalar
def count_held_back(board: Board, with_pinned: bool, held: Matrix) -> None:
    """Add to each server's row what is not on offer there.

    That is the cores and memory that others hold on its node, and maybe what pinned jobs do, with their GPUs.
    """
    for index in range(len(board.servers)):
        _hold_on_node(board, index, board.servers[index].others_cores, board.servers[index].others_memory, held)
    for at in range(board.clock[0].active if with_pinned else 0):
        job = board.jobs[board.active[at]]
        for worker in range(job.workers if job.is_pinned else 0):
            held[board.seats[job.first_seat + worker], 0] += 1
            _hold_on_node(board, signed(board.seats[job.first_seat + worker]), job.cores, job.memory, held)


@inlined
def _hold_on_node(board: Board, index: int, cores: float, memory: float, held: Matrix) -> None:
    at = index
    while True:
        held[at, 1], held[at, 2], at = held[at, 1] + cores, held[at, 2] + memory, board.servers[at].sibling
        if at == index:
            return


@scalar
def count_usable(board: Board, index: int) -> None:
    """After a change to whether the server is up or accepting, or to the GPUs that others hold on it."""
    server = board.servers[index]
    change = (server.gpus - server.others_gpus if server.accepting and not server.down else 0) - server.usable_gpus
    kind = board.gpu_types[server.gpu_type]
    server.usable_gpus, kind.gpus, kind.failed_cores = server.usable_gpus + change, kind.gpus + change, np.inf
    _add_free_gpus(board, index, change)
    board.clock[0].changed = board.clock[0].room_changed = board.clock[0].has_news = True
    board.clock[0].planned_at = -np.inf if change else board.clock[0].planned_at


@inlined
def _add_free_gpus(board: Board, index: int, change: int) -> None:
    server = board.servers[index]
    kind, before = board.gpu_types[server.gpu_type], max(server.free_gpus, 0)
    server.free_gpus += change
    after = max(server.free_gpus, 0)
    kind.free_gpus += after - before
    if (before == 0) != (after == 0):  # It changes places with the server at the border of the open ones.
        kind.open += 1 if after else -1
        border = kind.first_server + kind.open - (after > 0)
        other = board.open_servers[border]
        board.open_servers[border], board.open_servers[server.place] = index, other
        board.servers[other].place, server.place = server.place, border
