"""What is known of flexible jobs besides the board, and how one changes its size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.jit import by_reference, inlined, kernel, scalar
from ..._support.types import Cube, FlagCube, Floats, LongMatrix, Longs, Matrix, Record
from ..accounts import add_up_fractions, promise, settle
from ..admission import count_room
from ..board import Board
from ..records import NOWHERE, ROOT
from ..seats import reseat
from ..spread import is_spread
from ..teams.holdings import count_job, set_share_of_speed


@by_reference
class Tables(NamedTuple):
    """By jobs' numbers. Only the rows of those that have `minds_spread` mean anything."""

    sizes: LongMatrix  # the smallest first, and zeros after the last. A size's place is its *column*
    throughput: Cube  # jobs × columns × GPU types
    fits: FlagCube  # likewise: on empty servers
    loss: Matrix  # jobs × GPU types: the part of its speed that it loses if it is spread
    seats_before: NDArray[np.int32]  # `Board.seats` when this step began


def new_tables(board: Board, columns: int) -> Tables:
    """With room for all of the board's jobs."""
    jobs, types = board.speed.shape
    cube = jobs, columns, types
    sizes, loss = np.zeros((jobs, columns), np.int64), np.zeros((jobs, types))
    return Tables(sizes, np.zeros(cube), np.zeros(cube, bool), loss, np.zeros_like(board.seats))


@kernel
def set_fits(board: Board, tables: Tables, numbers: Longs, room: Floats) -> None:
    """For jobs whose sizes have been filled in. `room` is to count in, by GPU type."""
    for number in numbers:
        job, workers = board.jobs[number], board.jobs[number].workers
        for column in range(tables.sizes.shape[1]):
            job.workers = tables.sizes[number, column]
            count_room(board.servers, job, board.allowed[job.allowed], not job.allowed, room)
            for gpu_type in range(len(room)):
                tables.fits[number, column, gpu_type] = 0 < job.workers <= room[gpu_type]
        job.workers, has_lost_a_type = workers, False
        for gpu_type in range(len(room) * (job.allocated_speed > 0)):
            fastest = 0.0
            for column in range(tables.sizes.shape[1]):
                fastest = max(fastest, speed_of(tables, number, column, gpu_type))
            has_lost_a_type |= board.fraction[number, gpu_type] > 0 and not fastest
        if has_lost_a_type:  # Until the next allocation it has the rest of its fractions, at its present size.
            job.allocated_speed, job.allocated_share, job.is_sized = 0.0, 0.0, False
            promise(board, number, board.fraction[number])
        board.clock[0].room_changed |= job.most_workers > 0  # No share of its can be estimated.


@inlined
def speed_of(tables: Tables, number: int, column: int, gpu_type: int) -> float:
    """As `Board.speed`."""
    return tables.throughput[number, column, gpu_type] * tables.fits[number, column, gpu_type]


@inlined
def column_of(tables: Tables, number: int, size: int) -> int:
    """For one of the job's sizes."""
    column = 0
    while tables.sizes[number, column] != size:
        column += 1
    return column


@scalar
def set_size(board: Board, tables: Tables, number: int, size: int) -> None:
    """For a job that has no seat."""
    job = board.jobs[number]
    if size == job.workers:
        return
    if job.team != ROOT:
        count_job(board, number, -1)
    job.workers, job.is_resized, column = size, True, column_of(tables, number, size)
    for gpu_type in range(len(board.gpu_types)):
        board.throughput[number, gpu_type] = tables.throughput[number, column, gpu_type]
        board.speed[number, gpu_type] = speed_of(tables, number, column, gpu_type)
    set_share_of_speed(board, number)
    if job.team != ROOT:
        count_job(board, number, 1)


@kernel
def resize(board: Board, tables: Tables, number: int, size: int) -> None:
    """The same between two steps."""
    settle(board, board.jobs[number])
    set_size(board, tables, number, size)
    add_up_fractions(board, number)


@inlined
def loss_on_seat(board: Board, tables: Tables, number: int) -> float:
    """The part of its speed that any job loses where it is."""
    job = board.jobs[number]
    loss = tables.loss[number, job.seated] if job.minds_spread and job.seated != NOWHERE else 0.0
    return loss if loss and is_spread(board, number) else 0.0


@kernel
def note_seat(board: Board, tables: Tables, number: int) -> None:
    """The job was seated between two steps, or its loss has changed."""
    board.jobs[number].seat_loss = loss_on_seat(board, tables, number)


@inlined
def could_go_back(job: Record, gpu_type: int) -> bool:
    """Whether it has the size with which it ran on this type when the step began."""
    return job.minds_spread and job.workers == job.size_before and gpu_type == job.type_before


@scalar
def go_back(board: Board, tables: Tables, number: int) -> bool:
    """Put such a job on the servers that it had then, if they have room. That spares it a restart."""
    job = board.jobs[number]
    for at in range(job.first_seat, job.first_seat + job.workers):
        board.seats[at] = tables.seats_before[at]
    job.moved = not reseat(board, number)
    return not job.moved
