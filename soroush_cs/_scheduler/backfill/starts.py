"""A pass: goes down the queue, starts the jobs that can start, and makes reservations for the first that cannot."""

from typing import NamedTuple

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.types import FlagMatrix, Longs
from ..admission import drop_finished
from ..board import Board
from ..claims import Victims, displace, victims_of
from ..features import WITH_SITE
from ..idle import seat_on_idle
from ..limits import is_within_limits
from ..predictions import planned_end, predict, time_left
from ..records import FOR_BETTER_TYPE, FOR_GPUS, FOR_RESERVED_LIMIT, FOR_RESERVED_SERVERS, NOBODY, NOWHERE, ROOT
from ..seats import fits, seat
from ..tiers import may_preempt, preempt_for, preempt_on_fastest
from ..urgency import Strength, is_restarting
from .choice import best_later, count_wide_arrivals, next_cheapest, set_least_speed
from .credits import accrue, set_rates
from .forecast import Forecast, book, forecast_of
from .order import ranked_queue
from .reservations import (
    clear_reservations,
    reserver_of_limit,
    reserver_of_servers,
    takes_only_spare,
    use_spare_of_limits,
)
from .reserving import has_choice, reserve_for
from .runs import Runs, add_run, list_runs
from .tenure import is_kept, keep

# So many of the jobs that wait are booked in a pass's forecast. Those behind them wait for no better GPU type.
_LOOKAHEAD = 100


class _Pass(NamedTuple):
    queue: Longs
    runs: Runs
    forecast: Forecast
    unbooked: Longs  # the jobs that the forecast has yet to count. The clock has their number
    victims: Victims
    is_reserved: FlagMatrix  # see `reserving`
    begins_round: bool
    starts_any: bool  # If only preemptible jobs wait, it makes their reservations and leaves the rest to their turns.


@scalar
def is_pass_due(board: Board, begins_round: bool) -> bool:
    """After any event. Without one, only a round can change the order, or find that a job has outrun its plan."""
    clock = board.clock[0]
    return clock.unpreemptible > 0 and (clock.has_news or (begins_round and clock.now >= next_review(board)))


@inlined
def next_review(board: Board) -> float:
    """From when on a round must have a pass, even if nothing has happened."""
    return board.clock[0].review_at if board.clock[0].needs_review else np.inf


@allocating
def run_pass(board: Board, begins_round: bool) -> None:
    """Only when a round begins may a job take the GPUs of preemptible ones, unless its reservation has come due."""
    clock = board.clock[0]
    drop_finished(board)
    count_wide_arrivals(board, clock.now - clock.credited_at)
    accrue(board)
    set_rates(board)
    waiting, queued = _prepare(board)
    clock.is_backfilling, clock.has_news, clock.needs_review = True, False, False
    if waiting:
        runs = list_runs(board)
        forecast = forecast_of(board, runs)
        queue = ranked_queue(board, forecast)
        is_reserved = np.zeros((len(board.allowed), len(board.gpu_types)), np.bool_)
        unbooked, victims = np.empty(len(queue), np.int64), _victims_in(board, queue)
        own = _Pass(queue, runs, forecast, unbooked, victims, is_reserved, begins_round, queued > 0)
        clock.needs_review = _go_down(board, own) and (clock.runs > 0 or clock.present > clock.unpreemptible)
        if clock.needs_review:
            clock.review_at = clock.now if clock.present > clock.unpreemptible else runs[0].ends
    clock.has_pinned_ended = False


@scalar
def _prepare(board: Board) -> tuple[int, int]:
    """Return how many jobs wait, and how many of those cannot be preempted."""
    waiting = queued = 0
    for at in range(board.clock[0].active):
        job = board.jobs[board.active[at]]
        job.is_behind_in_queue, job.waits_for = False, FOR_GPUS
        if job.seated == NOWHERE:
            job.kept_until = 0.0
        elif job.preemptible and not board.clock[0].needs_review:  # It has had no queue to pass.
            keep(board, board.active[at])
        waiting, queued = waiting + (job.seated == NOWHERE), queued + (job.seated == NOWHERE and not job.preemptible)
    for at in range(board.clock[0].active if waiting else 0):
        predict(board, board.active[at])
        if board.jobs[board.active[at]].seated == NOWHERE:
            set_least_speed(board, board.active[at])
    return waiting, queued


@allocating
def _victims_in(board: Board, queue: Longs) -> Victims:
    """A job's place in the queue is the strength with which it claims GPUs, and with which it holds them."""
    jobs, holds, count = np.empty(len(queue), np.int64), np.zeros((len(queue), 3)), 0
    for at in range(len(queue)):
        job = board.jobs[queue[at]]
        if job.seated != NOWHERE and not (is_restarting(board, job) or is_kept(board, job)):
            job.is_behind_in_queue, jobs[count], holds[count, 1] = True, queue[at], -at
            count += 1
    return victims_of(board, jobs[:count], holds[:count])


@scalar
def _go_down(board: Board, own: _Pass) -> bool:
    """Return whether a job that cannot be preempted still waits."""
    clock, blocked, any_waits = board.clock[0], 0, False
    clear_reservations(board)
    clock.unbooked = 0
    for at in range(len(own.queue)):
        number = own.queue[at]
        job, better, starts = board.jobs[number], NOWHERE, np.inf
        if is_kept(board, job):
            continue
        if job.is_behind_in_queue and job.seated != NOWHERE and job.time_limit_s and takes_only_spare(board, number):
            keep(board, number)
        was_running, job.is_behind_in_queue = job.seated != NOWHERE, False
        looks_ahead = blocked < _LOOKAHEAD and len(board.gpu_types) > 1 and own.starts_any
        if job.preemptible and not was_running:
            waits = own.starts_any and not (seat_on_idle(board, number, True) or seat_on_idle(board, number, False))
            if WITH_SITE and waits and job.tier:
                _catch_up(board, own)
                preempt_on_fastest(board, number)
        elif not was_running:
            better, starts = _start(board, own, at, looks_ahead)
        if job.seated != NOWHERE:
            if job.moved and not was_running:
                add_run(board, own.runs, number)
            own.unbooked[clock.unbooked], clock.unbooked = number, clock.unbooked + looks_ahead
            continue
        if looks_ahead and better == NOWHERE and not has_choice(board, own.is_reserved, number):
            own.unbooked[clock.unbooked], clock.unbooked = number, clock.unbooked + 1
        elif looks_ahead:
            _catch_up(board, own)
            better = _book_waiting(board, own.forecast, number, better, starts)
        job.has_reservation = reserve_for(board, own.runs, own.is_reserved, number, better)
        # Without a time limit or teams, the first job to be shut out is served first. A job that can be preempted
        # is not shut out if the next round could give it a turn.
        is_first_come = not job.time_limit_s and (not job.preemptible or job.reserved_for > clock.round_end)
        job.keeps_reservation |= job.is_overdue or (is_first_come and job.team == ROOT)
        job.keeps_reservation &= job.has_reservation
        blocked, any_waits = blocked + 1, any_waits or not job.preemptible
    return any_waits


@scalar
def _catch_up(board: Board, own: _Pass) -> None:
    """The forecast is needed only by a job that has a choice, so those before it are booked only then."""
    for at in range(board.clock[0].unbooked):
        number, gpu_type = own.unbooked[at], board.jobs[own.unbooked[at]].seated
        if gpu_type == NOWHERE:
            _book_waiting(board, own.forecast, number, NOWHERE, np.inf)
        else:
            book(board, own.forecast, number, gpu_type, board.clock[0].now, planned_end(board, number, gpu_type))
    board.clock[0].unbooked = 0


@scalar
def _book_waiting(board: Board, forecast: Forecast, number: int, gpu_type: int, starts: float) -> int:
    """On this type, or for NOWHERE on its best. Return the type."""
    if gpu_type == NOWHERE:
        gpu_type, starts = best_later(board, forecast, number, NOWHERE, False)
    if gpu_type != NOWHERE:
        book(board, forecast, number, gpu_type, starts, starts + time_left(board, number, gpu_type))
    return gpu_type


@inlined
def _start(board: Board, own: _Pass, at: int, looks_ahead: bool) -> tuple[int, float]:
    """Start a job that cannot be preempted, if it can start. If it had better wait, return for which type and time."""
    number = own.queue[at]
    job = board.jobs[number]
    may_displace = own.begins_round or (job.has_reservation and board.clock[0].has_pinned_ended)
    may_displace &= len(own.victims.jobs) > 0
    better, starts = NOWHERE, np.inf
    choices, may_fit, may_evict = 0, False, False
    for gpu_type in range(len(board.gpu_types)):
        if board.speed[number, gpu_type]:
            choices, may_fit = choices + 1, may_fit or fits(board, number, gpu_type)
            may_evict = may_evict or (may_preempt(board, job, gpu_type) and is_within_limits(board, number, gpu_type))
    if may_evict or (choices > 1 and (may_fit or may_displace)):
        _catch_up(board, own)
    if may_fit or may_displace:
        better, starts = _start_on_cheapest(board, own, at, looks_ahead, may_displace)
        if better != NOWHERE and may_fit and job.waits_for == FOR_GPUS:  # The type with room was not its cheapest.
            job.waits_for = FOR_BETTER_TYPE
    may_evict = (may_evict or may_displace) and job.tier > 0 and job.seated == NOWHERE
    if WITH_SITE and may_evict and (better == NOWHERE or may_preempt(board, job, better)):
        _preempt_on_cheapest(board, own.forecast, number, better)
    return better, starts


@inlined
def _plan_on(board: Board, number: int, gpu_type: int) -> int:
    """Note until when the job would run on this type. Return the job whose room under a limit that needs, or NOBODY."""
    job = board.jobs[number]
    job.planned_end = planned_end(board, number, gpu_type) if job.is_known or job.time_limit_s else np.inf
    job.needs_spare = job.planned_end > board.gpu_types[gpu_type].reserved_for
    return reserver_of_limit(board, number, gpu_type, job.planned_end)


@scalar
def _preempt_on_cheapest(board: Board, forecast: Forecast, number: int, only_type: int) -> None:
    """Take the GPUs of lower tiers, on any type if `only_type` is NOWHERE."""
    job, may_try = board.jobs[number], False
    for gpu_type in range(len(board.gpu_types)):
        may_try |= board.speed[number, gpu_type] > 0 and may_preempt(board, job, gpu_type)
    gpu_type = next_cheapest(board, forecast, number, NOWHERE) if may_try else NOWHERE
    while gpu_type != NOWHERE:
        is_open = only_type in (NOWHERE, gpu_type) and _plan_on(board, number, gpu_type) == NOBODY
        is_seated, job.needs_spare = is_open and preempt_for(board, number, gpu_type), False
        if is_seated:
            use_spare_of_limits(board, job, job.planned_end)
            return
        gpu_type = next_cheapest(board, forecast, number, gpu_type)


@scalar
def _start_on_cheapest(board: Board, own: _Pass, at: int, may_wait: bool, may_displace: bool) -> tuple[int, float]:
    number = own.queue[at]
    job, gpu_type = board.jobs[number], next_cheapest(board, own.forecast, number, NOWHERE)
    while gpu_type != NOWHERE:
        has_room = fits(board, number, gpu_type)
        if has_room or may_displace:
            keeper = _plan_on(board, number, gpu_type)
            is_free = keeper == NOBODY and has_room and (not job.needs_spare or fits(board, number, gpu_type))
            if has_room and not is_free and job.waits_for == FOR_GPUS:
                job.waits_for = FOR_RESERVED_SERVERS if keeper == NOBODY else FOR_RESERVED_LIMIT
                job.gave_way_to = reserver_of_servers(board, job, gpu_type) if keeper == NOBODY else keeper
            if may_wait and (is_free or may_displace):
                better, starts = best_later(board, own.forecast, number, gpu_type, False)
                if better != NOWHERE:
                    job.needs_spare = False
                    job.waits_for = FOR_BETTER_TYPE if is_free else job.waits_for
                    return better, starts
            if is_free:
                seat(board, number, gpu_type)
            elif keeper == NOBODY and may_displace:
                board.clock[0].has_news |= displace(
                    board, number, gpu_type, Strength(0.0, -float(at), 0.0), own.victims
                )
            job.needs_spare = False
            if job.seated != NOWHERE:
                use_spare_of_limits(board, job, job.planned_end)
                return NOWHERE, np.inf
        gpu_type = next_cheapest(board, own.forecast, number, gpu_type)
    for gpu_type in range(len(board.gpu_types) if job.least_speed and job.waits_for == FOR_GPUS else 0):
        if 0 < board.speed[number, gpu_type] < job.least_speed and fits(board, number, gpu_type):
            job.waits_for = FOR_BETTER_TYPE
    return NOWHERE, np.inf
