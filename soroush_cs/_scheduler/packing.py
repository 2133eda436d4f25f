"""Moves small jobs together, when enough GPUs are idle for an overdue job but are scattered or on the wrong servers."""

import numpy as np

from .._support.jit import allocating, scalar
from .._support.sorting import put_key, ranked_by_keys
from .._support.types import Ints, Longs, Matrix
from .board import Board
from .claims import lift
from .idle import may_use
from .limits import is_within_limits
from .records import NOWHERE
from .seats import fits, idle_room, next_fastest, occupy, reseat, seat, unseat
from .urgency import is_restarting

_MOST_FAILURES = 4  # for one GPU type in one round. Each takes time in proportion to the jobs


@allocating
def pack_for_overdue(board: Board) -> bool:
    """Return whether any job was seated. No job loses its GPU type, so this needs no claim against their holds."""
    any_seated, failed = False, np.zeros(len(board.gpu_types), np.int64)
    for at in range(board.clock[0].overdue):
        number = board.queue[at]
        job = board.jobs[number]
        is_choosy = job.workers_per_server > 1 or job.workers_per_pod > 1 or job.allowed != 0
        gpu_type = next_fastest(board, number, NOWHERE) if is_choosy else NOWHERE
        while gpu_type != NOWHERE and job.seated == NOWHERE:
            is_hopeful = job.workers <= board.gpu_types[gpu_type].free_gpus and failed[gpu_type] < _MOST_FAILURES
            if is_hopeful and may_use(board, number, gpu_type) and is_within_limits(board, number, gpu_type):
                failed[gpu_type] += not _pack_for(board, number, gpu_type)
                any_seated |= job.seated != NOWHERE
            gpu_type = next_fastest(board, number, gpu_type)
    return any_seated


@allocating
def _pack_for(board: Board, number: int, gpu_type: int) -> bool:
    jobs, keys = np.empty(board.clock[0].active, np.int64), np.empty((board.clock[0].active, 3))
    order = ranked_by_keys(keys[: _list_movable(board, number, gpu_type, jobs, keys)])
    for at in range(len(order)):
        order[at] = jobs[order[at]]
    old_seats = np.empty(board.clock[0].seats_used + len(order), np.int32)
    return _try_to_move(board, number, gpu_type, order, old_seats)


@scalar
def _list_movable(board: Board, number: int, gpu_type: int, jobs: Longs, keys: Matrix) -> int:
    """Those on servers that the job may use, with keys that put the emptiest server first. Return how many they are."""
    count = 0
    for at in range(board.clock[0].active):
        other = board.jobs[board.active[at]]
        if other.seated == gpu_type and not other.is_pinned and not is_restarting(board, other):
            index = board.seats[other.first_seat]
            if board.allowed[board.jobs[number].allowed, index]:
                jobs[count] = other.number
                put_key(keys, count, (float(board.servers[index].free_gpus), -float(index), 0.0))
                count += 1
    return count


@scalar
def _try_to_move(board: Board, number: int, gpu_type: int, movable: Longs, old_seats: Ints) -> bool:
    """Lift jobs until this one has room, and seat it. If one of those then finds no room, all is as it was."""
    room, lifted, workers = idle_room(board, number, gpu_type), 0, board.jobs[number].workers
    while room < workers and lifted < len(movable):
        room, lifted = room + lift(board, movable[lifted], number), lifted + 1
    if room >= workers and is_within_limits(board, number, gpu_type):
        seat(board, number, gpu_type)
    displaced, saved, moved = 0, 0, 0
    for at in range(lifted):
        if board.jobs[number].seated == NOWHERE:
            occupy(board, movable[at])
        elif not reseat(board, movable[at]):
            movable[displaced], displaced = movable[at], displaced + 1
    while moved < displaced and fits(board, movable[moved], gpu_type):
        other = board.jobs[movable[moved]]
        old_seats[saved], saved = other.moved, saved + 1
        for worker in range(other.workers):
            old_seats[saved + worker] = board.seats[other.first_seat + worker]
        seat(board, other.number, gpu_type)
        saved, moved = saved + other.workers, moved + 1
    if moved < displaced:
        _undo(board, number, movable[:displaced], moved, old_seats)
    return board.jobs[number].seated != NOWHERE


@scalar
def _undo(board: Board, number: int, displaced: Longs, moved: int, old_seats: Ints) -> None:
    unseat(board, number)
    board.jobs[number].moved, saved = False, 0
    for at in range(moved):
        other = board.jobs[displaced[at]]
        unseat(board, other.number)
        other.moved = old_seats[saved] != 0
        for worker in range(other.workers):
            board.seats[other.first_seat + worker] = old_seats[saved + 1 + worker]
        saved += 1 + other.workers
    for other_number in displaced:
        occupy(board, other_number)
