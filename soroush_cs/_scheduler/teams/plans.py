"""What an allocation means for the teams' accounts."""

from ..._model.allocation import Allocation
from ..._solve.allocate import solve
from ..._support.jit import kernel
from ..._support.types import Longs, Matrix
from ..board import Board
from ..offer import Offer
from ..records import ROOT
from .holdings import rounded, share_on


def plan_teams(board: Board, offer: Offer, allocation: Allocation, fractions: Matrix) -> None:
    """Note each team's share in this allocation for the offer, and what its quota is worth.

    Jobs that cannot be preempted may hold more than their teams are due, which must count against those teams. So where
    there are any, the plan is what each team would get if there were none. Until it is made anew, only newcomers'
    shares are added to it.
    """
    if offer.if_unpinned:
        offer = offer.if_unpinned
        allocation = solve(offer.problem(), "exact", None, {})
        fractions = offer.fractions(allocation)
    board.teams["quota"] = allocation._quotas
    _set_plans(board, offer.jobs, fractions, offer.holdings(allocation), offer.keeps_plans)


@kernel
def _set_plans(board: Board, jobs: Longs, fractions: Matrix, holdings: Matrix, only_new: bool) -> None:
    """Plan for each team what these jobs have. That stands until the next allocation, even if some of them end.

    With `only_new`, those that have had no share yet are added to the plans as they are.
    """
    if not only_new:
        board.clock[0].planned_at, board.clock[0].unplanned = board.clock[0].now, 0
    for node in range(0 if only_new else len(board.teams)):
        board.teams[node].planned = board.teams[node].planned_gpus = 0.0
    for row in range(len(jobs)):
        number, share, gpus = jobs[row], 0.0, 0.0
        if only_new and board.jobs[number].has_share:
            continue
        for gpu_type in range(len(board.gpu_types)):
            if fractions[row, gpu_type]:
                share += fractions[row, gpu_type] * share_on(board, number, gpu_type)
                gpus += fractions[row, gpu_type] * board.jobs[number].workers
        if len(holdings):
            share, gpus = holdings[row, 0], holdings[row, 1]
        node = board.jobs[number].team if board.jobs[number].is_present else ROOT
        while node != ROOT:
            board.teams[node].planned += share
            board.teams[node].planned_gpus += gpus
            node = board.teams[node].parent
    for node in range(len(board.teams)):
        team = board.teams[node]
        team.planned = rounded(team.planned)
        team.last_planned = team.planned or team.last_planned
