"""Whether the teams' limits and the QOS caps on a job have room for it."""

from .._support.jit import inlined, scalar
from .._support.types import Matrix, Record, signed
from .board import Board
from .features import WITH_SITE
from .records import NOWHERE

NO_LIMIT = -1


@inlined
def follow(board: Board, link: int) -> tuple[int, int]:
    """The limit at this link of a job's chain, and the next link, which is 0 after the last."""
    return board.links[link].row, board.links[link].next


@inlined
def first_link(job: Record) -> int:
    """Of its chain, or 0 if it is under no limit."""
    return signed(job.limit)


@inlined
def amount_under(board: Board, row: int, job: Record) -> int:
    """What the job counts for under this limit."""
    return 1 if board.limits[row].counts_jobs else job.workers


@inlined
def least_of(room: Matrix, row: int, gpu_type: int) -> float:
    """What a limit has for one GPU type, by `Board.limit_room` or `Board.limit_spare`."""
    return min(room[row, gpu_type], room[row, room.shape[1] - 1])


@inlined
def add_to(room: Matrix, row: int, gpu_type: int, amount: int) -> None:
    """Change that."""
    room[row, gpu_type] += amount
    room[row, room.shape[1] - 1] += amount


@scalar
def count_present(board: Board, job: Record, change: int) -> None:
    """The job has come, or with a `change` of -1 has gone."""
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        board.limits[row].present += change


@scalar
def count_held(board: Board, job: Record, gpu_type: int, change: int) -> None:
    """The job has taken a seat of this type, or with a `change` of -1 has left it."""
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        add_to(board.limit_room, row, gpu_type, -change * amount_under(board, row, job))


@scalar
def is_under(board: Board, job: Record, row: int) -> bool:
    """Whether this limit is on the job."""
    link = first_link(job)
    while link and board.links[link].row != row:
        link = board.links[link].next
    return link != 0


@scalar
def limit_in_the_way(board: Board, number: int, gpu_type: int) -> tuple[int, bool]:
    """The narrowest limit that has no room for the job on this type, or NO_LIMIT; and whether that is by type."""
    job, link = board.jobs[number], first_link(board.jobs[number])
    while link:
        row, link = follow(board, link)
        amount = amount_under(board, row, job)
        is_by_type = amount * (job.seated != gpu_type) > board.limit_room[row, gpu_type]
        if is_by_type or amount * (job.seated == NOWHERE) > board.limit_room[row, len(board.gpu_types)]:
            return row, is_by_type
    return NO_LIMIT, False


@inlined
def is_within_limits(board: Board, number: int, gpu_type: int) -> bool:
    """Whether all of the job's limits have room for it on this type."""
    if WITH_SITE and board.jobs[number].limit:
        return limit_in_the_way(board, number, gpu_type)[0] == NO_LIMIT
    return True


@scalar
def full_limit(board: Board, job: Record, gpu_type: int) -> int:
    """The narrowest of the job's limits that has no room for another such job on this type, or NO_LIMIT."""
    link = first_link(job)
    while link:
        row, link = follow(board, link)
        if amount_under(board, row, job) > least_of(board.limit_room, row, gpu_type):
            return row
    return NO_LIMIT
