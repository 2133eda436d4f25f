"""What `Scheduler` asks of `expected` between two steps. It spoils the board, so that must be a copy."""

import numpy as np

from ..._support.jit import allocating, compiled
from ..._support.types import FlagMatrix, Floats, Longs
from ..board import Board
from ..predictions import learn, predict
from ..records import NOWHERE
from .choice import set_least_speed
from .credits import set_rates
from .expected import advise, book_next
from .forecast import forecast_of
from .order import ranked_queue
from .runs import list_runs


@compiled
def expect_starts(board: Board, first: Longs, starts: Floats) -> None:
    """Fill them in by jobs' numbers, but for those that could never start.

    The jobs of `first`, which must wait, go before the others in that order.
    """
    _refresh(board)
    forecast = forecast_of(board, list_runs(board))
    queue, is_first = ranked_queue(board, forecast), np.zeros(len(starts), np.bool_)
    for number in queue[: len(queue) * (len(first) > 0)]:
        if board.jobs[number].seated != NOWHERE:
            is_first[number] = True
            book_next(board, forecast, number)
    for number in first:
        is_first[number], starts[number] = True, book_next(board, forecast, number)
    for number in queue:
        if not is_first[number]:
            starts[number] = book_next(board, forecast, number)


@compiled
def advise_on_copy(board: Board, jobs: Longs, is_open: FlagMatrix) -> int:
    """As `advise`, at any time."""
    _refresh(board)
    return advise(board, jobs, is_open)


@allocating
def _refresh(board: Board) -> None:
    learn(board)
    set_rates(board)
    for at in range(board.clock[0].active):
        predict(board, board.active[at])
        set_least_speed(board, board.active[at])
