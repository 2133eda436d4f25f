"""The jobs that run, in the order in which they are planned to end."""

from typing import Annotated, Any

import numpy as np

from ..._support.jit import allocating, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import record
from ..board import Board
from ..predictions import planned_end
from ..records import NOWHERE

_RUN = record(job=int, ends=float)
Runs = Annotated[Any, _RUN]  # The clock has their number. One that loses its servers stays listed.


@allocating
def list_runs(board: Board) -> Runs:
    """With room for all jobs that are present."""
    active, count = board.clock[0].active, 0
    runs, jobs, keys = np.empty(active, _RUN), np.empty(active, np.int64), np.empty((active, 3))
    for at in range(active):
        number = board.active[at]
        if board.jobs[number].seated != NOWHERE:
            jobs[count] = number
            put_key(keys, count, (-planned_end(board, number, board.jobs[number].seated), 0.0, 0.0))
            count += 1
    order = ranked_by_keys(keys[:count])
    for at in range(count):
        runs[at].job, runs[at].ends = jobs[order[at]], -keys[order[at], 0]
    board.clock[0].runs = count
    return runs


@scalar
def add_run(board: Board, runs: Runs, number: int) -> None:
    """The job has just been started. It may be listed already, if it lost other servers in this pass."""
    clock, ends, at = board.clock[0], planned_end(board, number, board.jobs[number].seated), 0
    for old in range(clock.runs):
        runs[at] = runs[old]
        at += runs[old].job != number
    clock.runs = at + 1
    while at and runs[at - 1].ends > ends:
        runs[at] = runs[at - 1]
        at -= 1
    runs[at].job, runs[at].ends = number, ends
