"""What a GPU of each type is worth to the jobs that are present."""

import numpy as np

from ..._model.cluster import gpu_problem
from ..._solve.allocate import solve
from ..._support.jit import kernel
from ..board import Board
from ..due import are_prices_due
from ..offer import present_jobs


def set_prices(board: Board) -> None:
    """A *price* is the time that other jobs lose, in all, for each second that a job holds one GPU.

    The types' prices are in the ratio of `exact`'s, for all jobs without their teams. They are scaled so that the whole
    cluster costs what the jobs lose by sharing it, and so are 0 while each could have its fastest type.
    """
    clock, gpus = board.clock[0], board.gpu_types["gpus"].astype(np.float64)
    if not _are_due(board):
        return
    jobs = present_jobs(board)
    speeds = board.speed[jobs] * (board.jobs["workers"][jobs, None] <= gpus)
    jobs, speeds = jobs[speeds.any(axis=1)], speeds[speeds.any(axis=1)]
    prices = np.zeros(len(gpus))
    if len(jobs):
        result = solve(gpu_problem(speeds, board.jobs["workers"][jobs], np.ones(len(jobs)), gpus), "exact", None, {})
        lost = 1 - result.levels * result.problem._arrays.weight / speeds.max(axis=1)
        if result.prices is not None and (worth := result.prices @ gpus):
            prices = result.prices * max(lost.sum(), 0.0) / worth
    board.gpu_types["price"], clock["turnover"], clock["has_news"] = prices, 0, True
    clock["has_prices"] = True


@kernel
def _are_due(board: Board) -> bool:
    return are_prices_due(board)
