"""The simulator's entry to the scheduler.

A replay has millions of events, so it calls the scheduler from compiled code. These functions lead to the very code
that `Scheduler` runs. They take a `Handle`, whose fields are no caller's business, and return plain values.
Jobs are numbered from 0 in the order in which they are submitted.

A step is `set_time`, then any of `submit`, `finish` and `set_up`, then a decision, and last `next_change` until it
gives NOBODY. Our scheduler decides in `fill` and `begin_round`. Another mechanism decides for itself, with `place`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Concatenate, NewType, ParamSpec, TypeVar, cast

import numpy as np

from .._model.allocation import Allocation
from .._model.servers import Servers
from .._model.site.terms import Site
from .._support.jit import allocating, inlined, kernel, scalar
from .._support.types import FlagMatrix, Flags, Floats, Longs, Matrix
from . import admission, decisions, due, limits, rounds, seats, servers, shares, spread, steps, tiers
from .adoption import prepare_adoption
from .backfill import expected
from .backfill.starts import next_review
from .board import Board, new_board
from .board import Settings as Settings
from .due import ALLOCATIONS_IN_A_HALF_LIFE as ALLOCATIONS_IN_A_HALF_LIFE
from .offer import Maker, Pooling, load_parts, offer_of, offer_to
from .offer import Offer as Offer
from .records import NOBODY as NOBODY
from .records import NOWHERE as NOWHERE
from .records import REQUEST as REQUEST
from .records import ROOT as ROOT
from .request import kind_hashes as kind_hashes
from .teams.holdings import balance_of, rank_count

if TYPE_CHECKING:
    from .adapting import Adapting

    Handle = NewType("Handle", object)  # So mypy refuses any use of its fields.
else:
    Handle = Board  # Numba must know them.

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _entry(function: Callable[Concatenate[Board, _P], _R]) -> Callable[Concatenate[Handle, _P], _R]:
    return cast(Callable[Concatenate[Handle, _P], _R], function)


class Session:
    """One scheduler, with room for so many jobs and workers in all. Its methods are the part that Python calls.

    The `site` must know the limits of all jobs. `allowed` is sets × entries of the cluster, and its first has them all.
    """

    def __init__(
        self, cluster: Sequence[Servers], settings: Settings, site: Site, allowed: FlagMatrix, jobs: int, workers: int
    ) -> None:
        load_parts(site.tree is not None, site.has_rules)
        sets = np.repeat(np.vstack([allowed, allowed[:1]]), [entry.count for entry in cluster], axis=1)
        self._board = new_board(cluster, settings, site, jobs, workers)._replace(allowed=np.ascontiguousarray(sets))
        self._site, self._pooling, self.handle = site, Pooling(cluster), cast(Handle, self._board)
        self._make_offer: Maker = offer_to

    def adapting(self, typical_speeds: Mapping[str, float], is_flexible: bool) -> "Adapting":
        """For a run with flexible jobs, or learned speeds. `typical_speeds` has the GPU types in order."""
        from .adapting import Adapting

        adapting = Adapting(self._board, typical_speeds, is_flexible)
        self._make_offer = adapting.make_offer
        return adapting

    def features_for(self, requests: Annotated[Any, REQUEST]) -> tuple[bool, bool]:
        """Whether a run of these jobs needs the code `WITH_QUEUE`, and that `WITH_SITE`: see `features`."""
        is_choosy = any(requests[field].any() for field in ("allowed", "tier", "rank", "if_preempted", "limit"))
        is_choosy |= bool((np.maximum(requests["workers_per_server"], requests["workers_per_pod"]) > 1).any())
        return not requests["preemptible"].all(), is_choosy or self._site.tree is not None or self._site.has_rules

    def offer(self) -> Offer:
        """The jobs that an allocation is for now, and what there is to share."""
        return offer_of(self._board, self._pooling, self._site, self._make_offer)

    def adopt(self, jobs: Longs, fractions: Matrix, allocation: Allocation | None, offer: Offer | None) -> Matrix:
        """Put these fractions in force, and return them without a solver's rounding errors.

        Without the `allocation` that they come from they need not be max-min fair, so no newcomer's share is estimated.
        """
        prepare_adoption(self._board, offer, allocation, fractions)
        _adopt(self._board, jobs, fractions, allocation is not None and not (offer and offer.is_elastic))
        return self._board.fraction[jobs]

    def promised(self) -> Floats:
        """The progress that each finished job was promised."""
        return self._board.jobs["promised"].copy()

    def received(self) -> Floats:
        """What the scheduler believes that each has made."""
        return self._board.jobs["received"].copy()


@kernel
def _adopt(board: Board, jobs: Longs, fractions: Matrix, is_max_min: bool) -> None:
    shares.adopt(board, jobs, fractions, is_max_min)


set_time = _entry(steps.set_time)
submit = _entry(admission.admit)
finish = _entry(admission.release)
set_up = _entry(steps.set_up)
next_change = _entry(steps.next_change)


@_entry
@scalar
def begin_step(board: Board) -> bool:
    """For a run that decides with `Adapting`. Return whether a round begins."""
    steps.end_step(board)
    return rounds.is_round_due(board)


@_entry
@allocating
def fill(board: Board) -> bool:
    """Start jobs on idle GPUs. Return False, and do nothing, if it is time to `begin_round` instead."""
    if rounds.is_round_due(board):
        return False
    steps.end_step(board)
    decisions.decide(board, False)
    return True


@_entry
@allocating
def begin_round(board: Board, may_allocate: bool) -> tuple[float, bool]:
    """Return when it ends, and whether later rounds would change nothing.

    The end is NaN, and no round has begun, if it needs a new allocation first: see `Session.offer`.
    """
    if board.clock[0].changed or board.clock[0].allocated_at < board.clock[0].now:  # Not again after an allocation.
        steps.end_step(board)
    if steps.needs_allocation(board) and may_allocate:
        due.note_allocation(board)
        return np.nan, False
    is_quiet = decisions.decide(board, True)
    return board.clock[0].round_end, is_quiet


@_entry
@scalar
def skip_rounds(board: Board, event: float, may_allocate: bool) -> tuple[float, float]:
    """After a round that found that later ones would change nothing: go on to one shortly before this event.

    Return when that round begins and when it ends. The caller must `set_time` to the first.
    """
    clock, two_rounds = board.clock[0], 2 * board.settings[0].round_s
    event = min(event, due.allocation_due(board)) if may_allocate else event
    event = min(event, next_review(board))
    if not clock.round_end + two_rounds < event < np.inf:
        return clock.now, clock.round_end
    begins = rounds.round_end_after(board, event - two_rounds)
    clock.round_end = rounds.round_end_after(board, begins)
    return begins, clock.round_end


@_entry
@scalar
def place(board: Board, job: int, gpu_type: int) -> bool:
    """Seat a job that waits on idle GPUs of this type, if it fits. NOWHERE frees the servers of one that runs."""
    if gpu_type == NOWHERE:
        seats.unseat(board, job)
    elif seats.fits(board, job, gpu_type):
        seats.seat(board, job, gpu_type)
    return board.jobs[job].seated != NOWHERE


@_entry
@scalar
def place_among(board: Board, job: int, gpu_type: int, among: Flags) -> bool:
    """Like `place`, on some of the job's allowed servers. The board's last set is room for them."""
    own, last = board.jobs[job].allowed, len(board.allowed) - 1
    for index in range(len(among)):
        board.allowed[last, index] = among[index] and board.allowed[own, index]
    board.jobs[job].allowed = last
    if seats.fits(board, job, gpu_type):
        seats.seat(board, job, gpu_type)
    board.jobs[job].allowed = own
    return board.jobs[job].seated != NOWHERE


advise = _entry(expected.advise)


@_entry
@inlined
def note_news(board: Board) -> None:
    """Jobs were started with `place`, so the next decision must go down the queue."""
    board.clock[0].has_news = True


is_spread = _entry(spread.is_spread)


@_entry
@inlined
def workers_of(board: Board, job: int) -> int:
    """Its present size."""
    return board.jobs[job].workers


put_back = _entry(seats.reseat)
is_within_limits = _entry(limits.is_within_limits)
preempt_for = _entry(tiers.preempt_for)


@_entry
@inlined
def may_preempt(board: Board, job: int, gpu_type: int) -> bool:
    """A quick test of whether `preempt_for` could succeed."""
    return tiers.may_preempt(board, board.jobs[job], gpu_type)


@_entry
@inlined
def yields_to(board: Board, other: int, job: int) -> bool:
    """Whether the job may take the other's GPUs."""
    return tiers.yields_to(board.jobs[other], board.jobs[job])


@_entry
@inlined
def is_cancelled(board: Board, job: int) -> bool:
    """Whether a higher tier has ended it. The scheduler then needs no `finish`."""
    return board.jobs[job].is_cancelled


@_entry
@inlined
def server_of(board: Board, job: int, worker: int) -> int:
    """Where this worker of a seated job is."""
    return board.seats[board.jobs[job].first_seat + worker]


@_entry
@inlined
def free_on(board: Board, index: int) -> tuple[int, float, float]:
    """The server's free GPUs, cores and memory."""
    server = board.servers[index]
    return server.free_gpus, server.free_cores, server.free_memory


@_entry
@inlined
def room_for(board: Board, job: int, gpus: float, cores: float, memory: float) -> int:
    """How many of the job's workers so much of one server could take."""
    return servers.workers_in(board.jobs[job], gpus, cores, memory)


@_entry
@inlined
def fair_gpus(board: Board, node: int) -> float:
    """What a team should hold now. While no job can be preempted, allocations are too rare to say that."""
    clock, gpus = board.clock[0], 0.0
    if not (clock.is_backfilling and clock.unpreemptible == clock.present):
        return board.teams[node].planned_gpus
    for rank in range(rank_count(board)):
        own = balance_of(board, rank, node)
        gpus += own.fair * own.demanded_gpus / own.demand if own.demand else 0.0
    return gpus
