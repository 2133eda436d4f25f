"""Puts newly learned speeds on the board."""

from ..._support.jit import kernel
from ..._support.types import Floats
from ..accounts import promise, settle
from ..admission import count, set_speeds
from ..backfill.credits import accrue
from ..board import Board
from ..records import NOWHERE
from ..seats import count_seated


@kernel
def set_learned_speeds(board: Board, number: int, throughputs: Floats) -> None:
    """They may be in a new unit, as after the first report. So its account is scaled as its speed is where it runs."""
    job, clock, old, new = board.jobs[number], board.clock[0], 0.0, 0.0
    if clock.is_backfilling:
        accrue(board)
    settle(board, job)
    for gpu_type in range(len(throughputs)):
        if job.seated in (NOWHERE, gpu_type):
            old, new = old + board.throughput[number, gpu_type], new + throughputs[gpu_type]
    factor = new / old if old and new else 1.0
    job.promised, job.received, job.owed = factor * job.promised, factor * job.received, factor * job.owed
    job.credit, job.lost_progress = factor * job.credit, factor * job.lost_progress
    job.received_when_overdue, job.allocated_speed = factor * job.received_when_overdue, factor * job.allocated_speed
    job.carried, job.fair_speed = max(job.promised, job.received), 0.0
    if job.seated != NOWHERE:
        count_seated(board, number, job.seated, -1)
    count(board, number, -1)
    set_speeds(board, number, throughputs)
    count(board, number, 1)
    if job.seated != NOWHERE:
        count_seated(board, number, job.seated, 1)
    job.charged_speed = 0.0 if job.seated == NOWHERE else board.speed[number, job.seated] * (1 - job.seat_loss)
    if job.has_share:
        promise(board, number, board.fraction[number])
    clock.changed = clock.room_changed = True
    clock.turnover += 1
