"""Keeps a preemptible job from being stopped for one that would then hold its GPUs to the end.

Had it not been preemptible, it would have started when its place in the queue came, and kept its GPUs up to its time
limit. So from then on they are *kept* for it. It still takes turns with other preemptible jobs, and whichever has those
GPUs keeps them until the same time. Before its place has come it has only borrowed them.
"""

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..accounts import received_by_now
from ..board import Board
from ..predictions import planned_end
from ..records import NOBODY, NOWHERE
from .reservations import reserver_of_limit, use_spare_of_limits


@inlined
def is_kept(board: Board, job: Record) -> bool:
    """Whether it runs on such GPUs."""
    return job.seated != NOWHERE and board.clock[0].now < job.kept_until and not job.is_pinned


@scalar
def keep(board: Board, number: int) -> None:
    """For a preemptible job that runs. One without a time limit might never end, and so keeps nothing."""
    job = board.jobs[number]
    speed = board.speed[number, job.seated]
    if speed:
        left_s = job.time_limit_s - received_by_now(board, job) / speed
        job.kept_until = max(job.kept_until, board.clock[0].now + left_s if left_s > 0 else 0.0)


@scalar
def keep_if_in_turn(board: Board, number: int) -> None:
    """If it could start now where it runs, without delaying a job before it. Those have counted on its GPUs."""
    job = board.jobs[number]
    ends, taken = planned_end(board, number, job.seated), 0
    is_in_turn = job.time_limit_s > 0 and reserver_of_limit(board, number, job.seated, ends) == NOBODY
    while is_in_turn and taken < job.workers:
        is_in_turn, taken = _take_spare(board, job, taken, ends, 1), taken + 1
    if is_in_turn:
        use_spare_of_limits(board, job, ends)
        keep(board, number)
    for worker in range(0 if is_in_turn else taken):
        _take_spare(board, job, worker, ends, -1)


@inlined
def _take_spare(board: Board, job: Record, worker: int, ends: float, count: int) -> bool:
    """Return whether there was enough."""
    server = board.servers[board.seats[job.first_seat + worker]]
    if ends <= server.reserved_for:
        return True
    server.spare_gpus -= count
    server.spare_cores -= count * job.cores
    server.spare_memory -= count * job.memory
    return min(server.spare_gpus, server.spare_cores, server.spare_memory) >= 0
