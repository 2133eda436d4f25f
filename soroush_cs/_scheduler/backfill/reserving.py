"""Chooses what a job that must wait reserves: servers of one GPU type, or only room under its limits.

`is_reserved` is sets of servers × GPU types: in this pass, no later job with that set gets any of them.
"""

import numpy as np

from ..._support.jit import inlined, scalar
from ..._support.types import FlagMatrix
from ..board import Board
from ..limits import amount_under, first_link, follow, is_within_limits, least_of
from ..records import NOBODY, NOWHERE
from .choice import may_choose
from .reservations import could_ever_fit, count_unreserved, reserve, reserver_of_limit
from .runs import Runs

_NOTHING, _SERVERS = -1, -2


@scalar
def reserve_for(board: Board, runs: Runs, is_reserved: FlagMatrix, number: int, chosen: int) -> bool:
    """Each server and each limit is reserved for one job at most. Return whether this job has got any."""
    job = board.jobs[number]
    kept = job.reserved_type if job.has_reservation else NOWHERE
    if kept != NOWHERE and job.keeps_reservation and board.speed[number, kept] >= job.least_speed:
        chosen = kept
    if chosen != NOWHERE:
        return _reserve_on(board, runs, is_reserved, number, chosen, chosen == kept)
    has_any = False
    for gpu_type in range(len(board.gpu_types)):
        has_any = has_any or _reserve_on(board, runs, is_reserved, number, gpu_type, gpu_type == kept)
    return has_any


@scalar
def has_choice(board: Board, is_reserved: FlagMatrix, number: int) -> bool:
    """Whether it could use several GPU types, and make a reservation for one of them."""
    job, choices, may_reserve = board.jobs[number], 0, False
    for gpu_type in range(len(board.gpu_types)):
        choices += board.speed[number, gpu_type] > 0
    for gpu_type in range(len(board.gpu_types) if choices > 1 else 0):
        has_servers = job.has_reservation and job.reserved_type == gpu_type
        may_reserve = may_reserve or _reservable(board, is_reserved, number, gpu_type, has_servers) != _NOTHING
    return may_reserve


@inlined
def _reserve_on(
    board: Board, runs: Runs, is_reserved: FlagMatrix, number: int, gpu_type: int, has_servers: bool
) -> bool:
    what = _reservable(board, is_reserved, number, gpu_type, has_servers)
    if what == _SERVERS:
        return _reserve_servers(board, runs, is_reserved, number, gpu_type)
    is_possible = what != _NOTHING and could_ever_fit(board, board.jobs[number], gpu_type)
    return is_possible and reserve(board, runs, number, gpu_type, what, False)


@inlined
def _reservable(board: Board, is_reserved: FlagMatrix, number: int, gpu_type: int, has_servers: bool) -> int:
    """_NOTHING, _SERVERS, or else the link of the last of its limits under which it could reserve room.

    A job that a limit keeps waiting gets no servers, which would idle for nothing, unless it has them already.
    """
    job = board.jobs[number]
    if not may_choose(board, number, gpu_type):
        return _NOTHING
    may_take = not is_reserved[job.allowed, gpu_type]
    if (has_servers and may_take) or is_within_limits(board, number, gpu_type):
        is_limit_free = not job.limit or reserver_of_limit(board, number, gpu_type, np.inf) == NOBODY
        return _SERVERS if may_take and is_limit_free else _NOTHING
    link, last_link = first_link(job), 0
    while link:
        row, after = follow(board, link)
        if amount_under(board, row, job) > least_of(board.limit_room, row, gpu_type):
            if board.limits[row].reserver != NOBODY:
                return _NOTHING
            last_link = link
        link = after
    return last_link


@scalar
def _reserve_servers(board: Board, runs: Runs, is_reserved: FlagMatrix, number: int, gpu_type: int) -> bool:
    job = board.jobs[number]
    free, taken = count_unreserved(board, job, gpu_type)
    has_any = free > 0 and reserve(board, runs, number, gpu_type, 0, True)
    is_reserved[job.allowed, gpu_type] = has_any or taken > 0
    return has_any
