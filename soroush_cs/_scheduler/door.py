"""What a replay may use of the library's private floors.

It calls the very rounds that `Scheduler` does, but from compiled code, since it has millions of events. The commands
for a live Slurm use `follower` too. That is not passed on here, since all that is imported gets compiled.
"""

from .._allocators import FOR_TEAMS, prepare_for_teams
from .._allocators import find as check_allocator
from .._model.cluster import FIT_MARGIN, fitting, pool
from .._model.teams.spec import MOST_DEPTH, checked_team, repeated
from .._model.teams.tree import Tree, overbooking, tree_of
from .board import NOWHERE, ROOT, Board, Rules, new_board
from .claims import ranked
from .events import (
    admit,
    bring_up,
    drop_finished,
    end_step,
    is_round_due,
    release,
    set_time,
    take_down,
)
from .idle import fill
from .offer import Offer, Pooling, by_gpu_type, offer_of
from .rounds import begin_round, round_end_after
from .seats import fits, reseat, seat, unseat, workers_in
from .shares import adopt, allocation_due, note_allocation
from .teams.holdings import is_within_limits
from .teams.plans import plan_teams

__all__ = [
    "FIT_MARGIN",
    "FOR_TEAMS",
    "MOST_DEPTH",
    "NOWHERE",
    "ROOT",
    "Board",
    "Offer",
    "Pooling",
    "Rules",
    "Tree",
    "admit",
    "adopt",
    "allocation_due",
    "begin_round",
    "bring_up",
    "by_gpu_type",
    "check_allocator",
    "checked_team",
    "drop_finished",
    "end_step",
    "fill",
    "fits",
    "fitting",
    "is_round_due",
    "is_within_limits",
    "new_board",
    "note_allocation",
    "offer_of",
    "overbooking",
    "plan_teams",
    "pool",
    "prepare_for_teams",
    "ranked",
    "release",
    "repeated",
    "reseat",
    "round_end_after",
    "seat",
    "set_time",
    "take_down",
    "tree_of",
    "unseat",
    "workers_in",
]
