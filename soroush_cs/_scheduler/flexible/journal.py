"""Lets several jobs try other seats together, and puts all of them back if that does not work out."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.jit import allocating, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import Longs, record
from ..board import Board
from ..records import NOWHERE
from ..seats import fits, occupy, seat, unseat
from .tables import Tables, could_go_back, go_back, set_size

_ENTRY = record(
    job=int,
    # As it was.
    size=int,
    gpu_type=int,
    moved=bool,
    is_resized=bool,
    has_reservation=bool,
    new_type=int,  # for `seat_all`
)


class Journal(NamedTuple):
    """The jobs that have been lifted off their servers."""

    entries: Annotated[Any, _ENTRY]
    length: Longs  # one number: how many
    seats: NDArray[np.int32]  # like `Board.seats`


def new_journal(board: Board) -> Journal:
    """With room for all jobs that are present."""
    return Journal(np.empty(board.clock["active"][0], _ENTRY), np.zeros(1, np.int64), np.empty_like(board.seats))


@scalar
def lift(board: Board, journal: Journal, number: int, new_type: int) -> None:
    """Note a job that is not yet in the journal, and free any servers that it has."""
    job, entry = board.jobs[number], journal.entries[journal.length[0]]
    entry.job, entry.size, entry.gpu_type, entry.new_type = number, job.workers, job.seated, new_type
    entry.moved, entry.is_resized, entry.has_reservation = job.moved, job.is_resized, job.has_reservation
    journal.length[0] += 1
    for at in range(job.first_seat, job.first_seat + job.workers):
        journal.seats[at] = board.seats[at]
    if job.seated != NOWHERE:
        unseat(board, number)


@allocating
def seat_all(board: Board, tables: Tables, journal: Journal) -> bool:
    """Seat those that wait on their new types: first any that can go back, then the widest. Return whether all fit."""
    keys = np.empty((journal.length[0], 3))
    for at in range(len(keys)):
        entry, job = journal.entries[at], board.jobs[journal.entries[at].job]
        if job.seated == NOWHERE and entry.new_type != NOWHERE and could_go_back(job, entry.new_type):
            go_back(board, tables, entry.job)
        put_key(keys, at, (1.0 * (job.allowed != 0), float(job.workers), job.cores))
    for at in ranked_by_keys(keys):
        entry = journal.entries[at]
        if board.jobs[entry.job].seated == NOWHERE and entry.new_type != NOWHERE:
            if not fits(board, entry.job, entry.new_type):
                return False
            seat(board, entry.job, entry.new_type)
    return True


@scalar
def close(board: Board, tables: Tables, journal: Journal, keeps: bool) -> None:
    """Empty it. Unless it `keeps` the changes, all is as it was."""
    count, journal.length[0] = journal.length[0] * (not keeps), 0
    for at in range(count):
        if board.jobs[journal.entries[at].job].seated != NOWHERE:
            unseat(board, journal.entries[at].job)
    for at in range(count):
        entry, job = journal.entries[at], board.jobs[journal.entries[at].job]
        set_size(board, tables, entry.job, entry.size)
        for place in range(job.first_seat, job.first_seat + job.workers):
            board.seats[place] = journal.seats[place]
        if entry.gpu_type != NOWHERE:
            occupy(board, entry.job)
        job.moved, job.is_resized, job.has_reservation = entry.moved, entry.is_resized, entry.has_reservation
