"""What is expected of the queue if no other jobs come: when each job starts, and which GPU types are worth taking."""

import numpy as np

from ..._support.jit import allocating, compiled, inlined, scalar
from ..._support.types import FlagMatrix, Floats, Longs
from ..board import Board
from ..predictions import learn, planned_end, predict, time_left
from ..records import FOR_GPUS, NOWHERE
from ..seats import fits
from ..tiers import may_preempt
from .choice import best_later, may_choose, set_least_speed
from .credits import could_run_on, set_rates
from .forecast import Forecast, book, forecast_of
from .order import ranked_queue
from .runs import list_runs
from .tenure import is_kept


@compiled
def expect_starts(board: Board, first: Longs, starts: Floats) -> None:
    """Fill them in by jobs' numbers, but for those that could never start. It spoils the board, so give it a copy.

    The jobs of `first`, which must wait, go before the others in that order.
    """
    _refresh(board)
    forecast = forecast_of(board, list_runs(board))
    queue, is_first = ranked_queue(board, forecast), np.zeros(len(starts), np.bool_)
    for number in queue[: len(queue) * (len(first) > 0)]:
        if board.jobs[number].seated != NOWHERE:
            is_first[number] = True
            _book(board, forecast, number)
    for number in first:
        is_first[number], starts[number] = True, _book(board, forecast, number)
    for number in queue:
        if not is_first[number]:
            starts[number] = _book(board, forecast, number)


@compiled
def advise_on_copy(board: Board, jobs: Longs, is_open: FlagMatrix) -> int:
    """As `advise`, at any time. It spoils the board."""
    _refresh(board)
    return advise(board, jobs, is_open)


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
        _book(board, forecast, number)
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


@allocating
def _refresh(board: Board) -> None:
    learn(board)
    set_rates(board)
    for at in range(board.clock[0].active):
        predict(board, board.active[at])
        set_least_speed(board, board.active[at])


@scalar
def _book(board: Board, forecast: Forecast, number: int) -> float:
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
