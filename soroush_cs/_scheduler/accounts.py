"""Each job's account of the progress that it was promised, and of what it is still owed.

An account is written only when one of its speeds changes, and is read for any later time. So a round in which nothing
changes writes nothing, and may be skipped.
"""

from .._support.jit import inlined, scalar
from .._support.types import Floats, Record
from .board import Board
from .features import WITH_SITE
from .teams.holdings import is_paused

# A fraction below this part of a job's total is a solver's rounding, not a promise. So is any below the second.
_NOISE, _LEAST_FRACTION = 1e-6, 1e-14
# A job's band is this part of its leeway. The rest is for what it loses while it waits its turn among the overdue.
BAND_OF_LEEWAY = 1 / 3


@inlined
def _unsettled_s(board: Board, job: Record) -> float:
    return board.clock[0].now - job.settled_at


@inlined
def turn_s(board: Board, job: Record) -> float:
    """A *turn* is a round and a restart. In place of a job, the settings give the usual one."""
    return board.settings[0].round_s + job.restart_cost_s


@inlined
def promised_by_now(board: Board, job: Record) -> float:
    """The progress that the job's allocations would have made so far."""
    return job.promised + job.promised_speed * _unsettled_s(board, job) if job.promised_speed else job.promised


@inlined
def received_by_now(board: Board, job: Record) -> float:
    """The progress that its seats have given it so far."""
    return job.received + job.charged_speed * _unsettled_s(board, job) if job.charged_speed else job.received


@inlined
def owed_by_now(board: Board, job: Record) -> float:
    """The progress that it has yet to get.

    What a job makes while it is promised nothing, or more than a round beyond its band, is not counted. Those GPUs
    would have stood idle.
    """
    if not job.promised_speed:
        return job.owed
    gained = (job.charged_speed - job.earning_speed) * _unsettled_s(board, job)
    most_ahead = band_ahead(board, job) + board.settings[0].round_s * job.charged_speed
    return max(job.owed - gained, min(-most_ahead, job.owed))


@inlined
def band_of(board: Board, job: Record, turns: float) -> float:
    """The progress by which a job with a share may drift before that is worth a restart.

    It is what the job makes in so many turns, plus a part of all that it has been promised.
    """
    one_turn = turn_s(board, job) * job.promised_speed / job.share
    return leeway_of(board, job) + turns * one_turn


@inlined
def leeway_of(board: Board, job: Record) -> float:
    """The part of its band that grows with its promise."""
    return BAND_OF_LEEWAY * board.settings[0].leeway * promised_by_now(board, job)


@inlined
def band_ahead(board: Board, job: Record) -> float:
    """How far it may run ahead. A lead is taken from other jobs, so a new 8-GPU job gets only an eighth of a turn."""
    return band_of(board, job, 1 / job.workers)


@scalar
def settle(board: Board, job: Record) -> None:
    """Bring the account up to date. That must be done before any of its speeds changes."""
    job.owed, job.promised = owed_by_now(board, job), promised_by_now(board, job)
    job.received, job.settled_at = received_by_now(board, job), board.clock[0].now


@scalar
def promise(board: Board, number: int, fractions: Floats) -> None:
    """Make these fractions of time, by GPU type, the job's share from now on."""
    job, total = board.jobs[number], 0.0
    settle(board, job)
    for gpu_type in range(len(fractions)):
        total += fractions[gpu_type] if board.speed[number, gpu_type] > 0 or job.allocated_speed else 0.0
    for gpu_type in range(len(fractions)):
        fraction, is_usable = fractions[gpu_type], board.speed[number, gpu_type] > 0 or job.allocated_speed > 0
        is_noise = fraction < max(_NOISE * total, _LEAST_FRACTION) or not is_usable
        board.fraction[number, gpu_type] = 0.0 if is_noise else 1.0 if fraction > 1 - _NOISE else fraction
    job.has_share = True
    add_up_fractions(board, number)


@inlined
def add_up_fractions(board: Board, number: int) -> None:
    """Set the job's `share`, `promised_speed`, `earning_speed` and `slack`."""
    job, fastest, unpaused = board.jobs[number], 0.0, 0.0
    job.share = job.promised_speed = job.earning_speed = 0.0
    for gpu_type in range(len(board.gpu_types)):
        fraction, is_earning = board.fraction[number, gpu_type], not board.gpu_types[gpu_type].is_paused
        job.share, unpaused = job.share + fraction, unpaused + fraction * is_earning
        job.promised_speed += fraction * board.speed[number, gpu_type]
        job.earning_speed += fraction * board.speed[number, gpu_type] * is_earning
        fastest = max(fastest, board.speed[number, gpu_type] if fraction else 0.0)
    if job.allocated_speed and job.share:  # Its fractions are for several sizes.
        job.promised_speed, job.earning_speed = job.allocated_speed, job.allocated_speed * unpaused / job.share
    if WITH_SITE and is_paused(board, number):
        job.earning_speed = 0.0
    job.slack = max(1 - job.promised_speed / fastest, 0.0) if fastest else 0.0
