"""Whether a job is *spread*: on more servers than it would need if they were empty."""

from .._support.jit import scalar
from .._support.types import Record
from .board import Board
from .servers import workers_in


@scalar
def is_spread(board: Board, number: int) -> bool:
    """For a job that has a seat."""
    job, count = board.jobs[number], 0
    for at in range(job.first_seat, job.first_seat + job.workers):
        count += not board.servers[board.seats[at]].is_counted
        board.servers[board.seats[at]].is_counted = True
    for at in range(job.first_seat, job.first_seat + job.workers):
        board.servers[board.seats[at]].is_counted = False
    return count > 1 and count > fewest_servers(board, job, job.seated)[0]


@scalar
def fewest_servers(board: Board, job: Record, gpu_type: int) -> tuple[int, int]:
    """How many of this type the job needs, the largest first, and how many of its workers the smallest could hold."""
    left, count, each = job.workers, 0, job.workers + 1
    while left > 0:
        below, each, alike, index = each, 0, 0, 0
        while index < len(board.servers):
            server = board.servers[index]
            step = 1 if job.allowed else server.alike_until - index
            if server.gpu_type == gpu_type and board.allowed[job.allowed, index]:
                room = min(workers_in(job, server.gpus, server.cores, server.memory), job.workers)
                if each <= room < below:
                    each, alike = room, step + alike * (room == each)
            index += step
        if not each:  # It was observed on servers that it may not use.
            return job.workers, 1
        taken = min(alike, (left + each - 1) // each)
        left, count = left - taken * each, count + taken
    return count, each
