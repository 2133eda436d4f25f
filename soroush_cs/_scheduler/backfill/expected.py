"""What is expected of the queue if no other jobs come: when each job starts, and which GPU types are worth taking."""

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.types import FlagMatrix, Longs
from ..board import Board
from ..predictions import planned_end, predict, time_left
from ..records import FOR_GPUS, NOWHERE
from ..seats import fits
from ..tiers import may_preempt
from .choice import best_later, may_choose
from .credits import could_run_on
from .forecast import Forecast, book, forecast_of
from .order import ranked_queue
from .runs import list_runs
from .tenure import is_kept


@allocating
def advise(board: Board, jobs: Longs, is_open: FlagMatrix) -> int:
    """Just after a step: list the first jobs that wait, and the GPU types that each should take if they come free.

    Return how many they are. There is no queue while all jobs can be preempted.
    """
    if not board.clock[0].unpreemptible:
        return 0
    for at in range(board.clock[0].active):
        if not board.jobs[board.active[at]].predicted_s:  # No pass has found a job waiting since it came.
            predict(board, board.active[at])
    forecast = forecast_of(board, list_runs(board))
    return _advise(board, forecast, ranked_queue(board, forecast), jobs, is_open)


@scalar
def _advise(board: Board, forecast: Forecast, queue: Longs, jobs: Longs, is_open: FlagMatrix) -> int:
    count = 0
    for number in queue:
        if count == len(jobs):
            break
        if board.jobs[number].seated == NOWHERE:
            _mark_open(board, forecast, number, is_open, count)
            jobs[count], count = number, count + 1
        book_next(board, forecast, number)
    return count


@inlined
def _mark_open(board: Board, forecast: Forecast, number: int, is_open: FlagMatrix, row: int) -> None:
    """A job that can move later may begin anywhere. So may one that could preempt, which would have to if it waited."""
    job, is_free = board.jobs[number], board.jobs[number].preemptible
    for gpu_type in range(len(board.gpu_types)):
        is_free |= board.speed[number, gpu_type] > 0 and may_preempt(board, job, gpu_type)
    for gpu_type in range(len(board.gpu_types)):
        is_open[row, gpu_type] = board.speed[number, gpu_type] > 0 and (
            is_free
            or not could_run_on(board, number, gpu_type)  # It may when more of its servers are up.
            or (
                may_choose(board, number, gpu_type)
                and best_later(board, forecast, number, gpu_type, False)[0] == NOWHERE
            )
        )


@scalar
def book_next(board: Board, forecast: Forecast, number: int) -> float:
    """Return when a job that waits would start."""
    clock, job, may_start = board.clock[0], board.jobs[number], False
    if job.seated != NOWHERE:
        if not is_kept(board, job):
            book(board, forecast, number, job.seated, clock.now, planned_end(board, number, job.seated))
        return np.inf
    for gpu_type in range(len(board.gpu_types) if clock.has_news and job.waits_for == FOR_GPUS else 0):
        may_start |= could_run_on(board, number, gpu_type) and fits(board, number, gpu_type)
    gpu_type, begins = best_later(board, forecast, number, NOWHERE, may_start or clock.present > clock.unpreemptible)
    if not may_start:  # The forecast knows nothing of cores, memory and rounds, and a reservation does.
        begins = max(begins, job.reserved_for) if job.has_reservation else begins
        begins = begins if begins > clock.now else max(clock.round_end, clock.now)
    if gpu_type == NOWHERE:
        return np.inf
    book(board, forecast, number, gpu_type, begins, begins + time_left(board, number, gpu_type))
    return begins
