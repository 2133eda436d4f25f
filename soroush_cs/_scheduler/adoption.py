"""What an allocation changes on the board besides the jobs' fractions."""

from .._model.allocation import Allocation
from .._support.types import Matrix
from .backfill.prices import set_prices
from .board import Board
from .offer import Offer


def prepare_adoption(board: Board, offer: Offer | None, allocation: Allocation | None, fractions: Matrix) -> None:
    """All that comes before an allocation's fractions are put in force."""
    if offer:
        offer.note_sizes(board, allocation)
    if offer and offer.belonging and allocation:
        from .teams.plans import plan_teams  # See `load_parts`.

        plan_teams(board, offer, allocation, fractions)
    set_prices(board)
