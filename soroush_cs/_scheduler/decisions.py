"""What a step decides: first the queue of the jobs that cannot be preempted, and then the turns of the others."""

from .._support.jit import allocating
from . import idle, rounds
from .backfill.credits import accrue, note_holdings
from .backfill.starts import is_pass_due, run_pass
from .board import Board
from .features import WITH_QUEUE


@allocating
def decide(board: Board, begins_round: bool) -> bool:
    """Return whether later rounds would change nothing, up to the clock's `review_at`."""
    clock, is_quiet = board.clock[0], True
    if begins_round:
        clock.round_end = rounds.round_end_after(board, clock.now)
    has_passed = False
    while True:
        if WITH_QUEUE and is_pass_due(board, begins_round):
            run_pass(board, begins_round)
            has_passed = True
        seatings = clock.seatings
        if clock.present > clock.unpreemptible:
            if begins_round:
                is_quiet = rounds.begin_round(board)
            else:
                idle.fill(board)
        # Jobs that were stopped or moved may have left GPUs for the queue. From here on, jobs only start.
        clock.has_news, begins_round = clock.has_news or (clock.needs_review and clock.seatings != seatings), False
        if not is_pass_due(board, False):
            break
    if WITH_QUEUE and clock.is_backfilling and (has_passed or clock.touched):
        accrue(board)
        note_holdings(board)
    return is_quiet
