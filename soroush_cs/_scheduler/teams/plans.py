"""What an allocation means for the teams' accounts."""

from ..._model.allocation import Allocation
from ..._solve.allocate import solve
from ..._support.types import Matrix
from ..board import Board
from ..offer import Offer
from .ledger import set_plans


def plan_teams(board: Board, offer: Offer, allocation: Allocation, fractions: Matrix) -> None:
    """Note each team's share in this allocation for the offer, and what its quota is worth.

    Jobs that cannot be preempted may hold more than their teams are due, which must count against those teams. So where
    there are any, the plan is what each team would get if there were none.
    """
    if offer.if_unpinned:
        offer = offer.if_unpinned
        allocation = solve(offer.problem(), "exact", None, {})
        fractions = offer.fractions(allocation)
    board.teams["quota"] = allocation._quotas
    set_plans(board, offer.jobs, fractions)
