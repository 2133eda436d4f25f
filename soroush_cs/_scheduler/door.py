"""What a replay may use of the library's private floors.

It calls the very rounds that `Scheduler` does, but from compiled code, since it has millions of events. The commands
for a live Slurm use `follower` too. That is not passed on here, since all that is imported gets compiled.
"""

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
from .offer import Offer, Pooling, offer_of
from .rounds import begin_round, round_end_after
from .seats import fits, reseat, seat, unseat, workers_in
from .shares import adopt, allocation_due, note_allocation
from .teams.holdings import is_within_limits
from .teams.plans import plan_teams

__all__ = [
    "NOWHERE",
    "ROOT",
    "Board",
    "Offer",
    "Pooling",
    "Rules",
    "admit",
    "adopt",
    "allocation_due",
    "begin_round",
    "bring_up",
    "drop_finished",
    "end_step",
    "fill",
    "fits",
    "is_round_due",
    "is_within_limits",
    "new_board",
    "note_allocation",
    "offer_of",
    "plan_teams",
    "ranked",
    "release",
    "reseat",
    "round_end_after",
    "seat",
    "set_time",
    "take_down",
    "unseat",
    "workers_in",
]
