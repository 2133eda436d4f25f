"""Lets a job take the GPUs of jobs of a lower tier, where the site's rules say that those are preempted."""

from .._model.site.terms import IS_CANCELLED
from .._support.jit import inlined, scalar
from .._support.types import Record
from .board import Board
from .claims import give_way, lift
from .limits import is_within_limits
from .records import NOBODY, NOWHERE
from .seats import idle_room, next_fastest, occupy, seat


@inlined
def yields_to(other: Record, job: Record) -> bool:
    """Whether the other job runs, and this one may take its GPUs. One that a cordon has pinned is left alone."""
    is_fixed = other.moved or (other.is_pinned and other.preemptible)
    return other.if_preempted != 0 and other.tier < job.tier and other.seated != NOWHERE and not is_fixed


@inlined
def may_preempt(board: Board, job: Record, gpu_type: int) -> bool:
    """A quick test, beyond which most jobs do not get."""
    kind = board.gpu_types[gpu_type]
    return job.tier > 0 and kind.yielding_gpus > 0 and job.workers <= kind.free_gpus + kind.yielding_gpus


@scalar
def preempt_on_fastest(board: Board, number: int) -> bool:
    """Like `preempt_for`, on any GPU type."""
    gpu_type = next_fastest(board, number, NOWHERE)
    while gpu_type != NOWHERE and not preempt_for(board, number, gpu_type):
        gpu_type = next_fastest(board, number, gpu_type)
    return gpu_type != NOWHERE


@scalar
def preempt_for(board: Board, number: int, gpu_type: int) -> bool:
    """Seat a job that waits on this type, if lower tiers can make room for it. They never do so under a limit.

    All that could are lifted off their servers. Then as many as can be spared go back: the higher tier first, then a
    job that would be cancelled, and then the one that has run longest.
    """
    job = board.jobs[number]
    if not (may_preempt(board, job, gpu_type) and is_within_limits(board, number, gpu_type)):
        return False
    room, victim, first = idle_room(board, number, gpu_type), _line_up(board, job, gpu_type), NOBODY
    lifted, seatings = victim, board.clock[0].seatings
    while lifted != NOBODY:
        room, lifted = room + lift(board, lifted, number), board.jobs[lifted].next_lifted
    is_possible = room >= job.workers
    while victim != NOBODY:
        other, lifted, victim = board.jobs[victim], victim, board.jobs[victim].next_lifted
        occupy(board, lifted)
        if is_possible:
            needed = lift(board, lifted, number)
            if room - needed >= job.workers:
                occupy(board, lifted)
                room -= needed
            else:
                other.next_lifted, first = first, lifted
    if is_possible:
        seat(board, number, gpu_type)
    else:
        board.clock[0].seatings = seatings
    while first != NOBODY:
        give_way(board, first, number, True)
        first = board.jobs[first].next_lifted
    return is_possible


@scalar
def _line_up(board: Board, job: Record, gpu_type: int) -> int:
    """Chain those that yield to the job on servers that it may use, the last to be preempted first. Return that one."""
    first = NOBODY
    for at in range(board.clock[0].active - 1, -1, -1):
        other, is_in_the_way = board.jobs[board.active[at]], False
        for worker in range(other.workers if other.seated == gpu_type and yields_to(other, job) else 0):
            index = board.seats[other.first_seat + worker]
            is_in_the_way |= board.allowed[job.allowed, index] and board.servers[index].accepting
        if is_in_the_way:
            before, after = NOBODY, first
            while after != NOBODY and _claim_to_stay(board.jobs[after]) > _claim_to_stay(other):
                before, after = after, board.jobs[after].next_lifted
            other.next_lifted = after
            if before == NOBODY:
                first = other.number
            else:
                board.jobs[before].next_lifted = other.number
    return first


@inlined
def _claim_to_stay(job: Record) -> tuple[int, bool, float]:
    return job.tier, job.if_preempted == IS_CANCELLED, -job.seated_at
