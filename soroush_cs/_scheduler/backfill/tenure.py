"""Keeps a preemptible job from being stopped for one that would then hold its GPUs to the end.

Had it not been preemptible, it would have started when its place in the queue came, and kept its GPUs up to its time
limit. So from then on they are *kept* for it. It still takes turns with other preemptible jobs, and whichever has those
GPUs keeps them until it should have ended. Before its place has come it has only borrowed them.
"""

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..accounts import received_by_now
from ..board import Board
from ..predictions import predict, time_left
from ..records import NOWHERE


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
def hand_on(board: Board, victim: int, claimant: int) -> None:
    """A preemptible job has taken GPUs that were kept. If it had such GPUs too, the two have changed places."""
    job, taker = board.jobs[victim], board.jobs[claimant]
    predict(board, victim)
    left_s = time_left(board, victim, board.servers[board.seats[job.first_seat]].gpu_type)
    until, job.kept_until = min(job.kept_until, board.clock[0].now + left_s), min(job.kept_until, taker.kept_until)
    taker.kept_until = max(taker.kept_until, until)
