"""When each job in the queue is expected to start, if no other jobs come."""

import numpy as np

from ..._support.jit import compiled, scalar
from ..._support.types import Floats, Longs
from ..board import Board
from ..predictions import learn, planned_end, predict, time_left
from ..records import FOR_GPUS, NOWHERE
from ..seats import fits
from .choice import best_later, set_least_speed
from .credits import could_run_on, set_rates
from .forecast import Forecast, book, forecast_of
from .order import ranked_queue
from .runs import list_runs


@compiled
def expect_starts(board: Board, starts: Floats) -> None:
    """Fill them in by jobs' numbers, but for those that could never start. It spoils the board, so give it a copy."""
    learn(board)
    set_rates(board)
    for at in range(board.clock[0].active):
        predict(board, board.active[at])
        set_least_speed(board, board.active[at])
    forecast = forecast_of(board, list_runs(board))
    _book_all(board, forecast, ranked_queue(board, forecast), starts)


@scalar
def _book_all(board: Board, forecast: Forecast, queue: Longs, starts: Floats) -> None:
    clock = board.clock[0]
    for number in queue:
        job = board.jobs[number]
        if job.seated != NOWHERE:
            book(board, forecast, number, job.seated, clock.now, planned_end(board, number, job.seated))
            continue
        may_start = False
        for gpu_type in range(len(board.gpu_types) if clock.has_news and job.waits_for == FOR_GPUS else 0):
            may_start |= could_run_on(board, number, gpu_type) and fits(board, number, gpu_type)
        gpu_type, begins = best_later(
            board, forecast, number, NOWHERE, may_start or clock.present > clock.unpreemptible
        )
        if not may_start:  # The forecast knows nothing of cores, memory and rounds, and a reservation does.
            begins = max(begins, job.reserved_for) if job.has_reservation else begins
            begins = begins if begins > clock.now else max(clock.round_end, clock.now)
        if gpu_type != NOWHERE and begins < np.inf:
            starts[number] = begins
            book(board, forecast, number, gpu_type, begins, begins + time_left(board, number, gpu_type))
