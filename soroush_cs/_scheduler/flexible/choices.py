"""Which jobs take part in a choice of sizes, and what each size on each GPU type would cost them.

A job's *cost* is its weight times how many times slower than its share it would run. The weight is that share, and
rises as the job falls behind. So whole sizes come near the shares at once, and take turns in the long run.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import allocating, compiled, inlined, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import Cube, Flags, Floats, LongMatrix, Longs, Record, record
from ..accounts import promised_by_now, received_by_now, turn_s
from ..board import Board
from ..records import BEYOND_ALLOWANCE, IN_QUOTA, NOWHERE
from ..urgency import OVERDUE, is_restarting, urgency_of
from .tables import Tables, column_of, loss_on_seat, speed_of

# `python -m benchmarks --only elastic` measures a change to these, as do the runs against Sia in docs/elastic.md.
_LEAST_STAY = 5  # rounds
_MARGIN = 1.3  # leeways: the least gain in speed that is worth a move that costs nothing
_TURNS_HAD = 30
_FREE_LAG, _STEEPNESS = 0.5, 0.3  # Beyond that part of its leeway, a weight grows by e to this power for each leeway.
_IDLE_SPEED = 0.1  # To wait costs as much as to run at this part of the share's speed.
_MOST_LAG = 4.0  # A weight changes by at most e to this power.
_RANK_WEIGHT = 1e4  # Each rank of the site weighs so many times the one below.
_LITTLE = 0.01  # of a GPU
_STOP_COST = 0.05  # for each GPU of a job that takes turns, and is ahead

ITEM = record(
    job=int,
    weight=float,
    idle_cost=float,  # infinite if it may not be stopped
    # As the search has it now.
    column=int,
    gpu_type=int,
    cost=float,
    is_changed=bool,  # in this sweep
    place=int,  # in `Choices.by_limit`
)


class Choices(NamedTuple):
    """Each job that takes part is an *item*."""

    items: Annotated[Any, ITEM]
    sizes: LongMatrix  # items × columns
    costs: Cube  # items × columns × GPU types. It is infinite where the job may not go
    free: Longs  # by GPU type: the GPUs that they may still take


def choices_of(board: Board, tables: Tables, is_first: bool, is_capped: bool) -> Choices:
    """If it `is_first`, the other jobs have yet to decide. If it `is_capped`, no job grows past its `fair_size`."""
    jobs, (_, columns, types) = board.clock["active"][0], tables.throughput.shape
    room = Choices(
        np.zeros(jobs, ITEM),
        np.zeros((jobs, columns), np.int64),
        np.empty((jobs, columns, types)),
        np.empty(types, np.int64),
    )
    count = _fill(board, tables, is_first, is_capped, room)
    return Choices(room.items[:count], room.sizes[:count], room.costs[:count], room.free)


@inlined
def cost_with_loss(item: Record, loss: float) -> float:
    """If it loses this part of its speed where it is."""
    return item.weight / ((item.weight / item.cost - _IDLE_SPEED) * (1 - loss) + _IDLE_SPEED) if loss else item.cost


@inlined
def may_move(board: Board, job: Record) -> bool:
    """Whether the job's seat, or its lack of one, is open to change."""
    is_fixed = (
        job.is_pinned or job.is_cancelled or (job.seated != NOWHERE and is_restarting(board, job) and not job.moved)
    )
    return job.is_present and job.preemptible and not is_fixed


@inlined
def worth_of_move(board: Board, job: Record, grows: bool) -> float:
    """The part of its speed on another seat that a running job is reckoned to get.

    It is expected to stay there as long as it has stayed here, and first loses its restart cost. A margin on top keeps
    it from moving for next to nothing. If it `grows` on its GPU type, that fades once it has stayed long.
    """
    margin, stay_s = _MARGIN * min(board.settings[0].leeway, 0.3), expected_stay_s(board, job.seated_at)
    margin *= min(_TURNS_HAD * board.settings[0].round_s / stay_s, 1.0) if grows else 1.0
    return (1 - margin) / (1 + job.restart_cost_s / stay_s)


@inlined
def expected_stay_s(board: Board, seated_at: float) -> float:
    """On its next seat, for a job that has had this one since then."""
    return max(board.clock[0].now - seated_at, _LEAST_STAY * board.settings[0].round_s)


@compiled
def _fill(board: Board, tables: Tables, is_first: bool, is_capped: bool, c: Choices) -> int:
    """Return how many items there are."""
    clock, lacking, count, top_rank, any_other_waits = board.clock[0], np.empty(len(c.free)), 0, -1, False
    for gpu_type in range(len(c.free)):
        c.free[gpu_type], lacking[gpu_type] = board.gpu_types[gpu_type].free_gpus, board.gpu_types[gpu_type].sized_gpus
    for number in board.active[: clock.active]:
        job = board.jobs[number]
        top_rank = max(top_rank, job.rank) if job.is_present and job.is_sized else top_rank
        any_other_waits |= job.is_present and job.preemptible and job.seated == NOWHERE and not job.is_sized
        if job.is_sized and job.seated != NOWHERE:
            lacking[job.seated] -= job.workers
    for gpu_type in range(len(c.free) if is_first and any_other_waits else 0):
        c.free[gpu_type] = min(c.free[gpu_type], max(int(lacking[gpu_type] + 0.5), 0))
    may_stop = np.zeros(clock.active, np.bool_)
    if not is_first:
        _mark_jobs_to_stop(board, top_rank, lacking, may_stop)
    for at in range(clock.active):
        job = board.jobs[board.active[at]]
        is_elastic = job.most_workers > 0 and (job.is_sized or job.seated != NOWHERE)
        if may_move(board, job) and (is_elastic or may_stop[at]):
            _set_item(board, tables, board.active[at], may_stop[at], is_capped, c, count)
            count += 1
    return count


@allocating
def _mark_jobs_to_stop(board: Board, top_rank: int, lacking: Floats, may_stop: Flags) -> None:
    """Those of a lower rank, and those that take turns and are ahead, while sized jobs lack GPUs of their type.

    They must lack half of what the job holds, unless it is a whole band ahead.
    """
    keys, places, count = np.empty((len(may_stop), 3)), np.empty(len(may_stop), np.int64), 0
    for at in range(len(may_stop)):
        job = board.jobs[board.active[at]]
        if job.seated != NOWHERE and may_move(board, job):
            may_stop[at] = job.rank < top_rank
            if job.rank == top_rank and not job.is_sized and lacking[job.seated] > _LITTLE and job.standing < IN_QUOTA:
                urgency, has_just_filled = urgency_of(board, board.active[at]), job.moved and not job.charged_speed
                put_key(keys, count, (-urgency, 0.0, 0.0))
                places[count] = at
                count += urgency < has_just_filled * OVERDUE / 2 or job.standing == BEYOND_ALLOWANCE
    for index in ranked_by_keys(keys[:count]):
        job = board.jobs[board.active[places[index]]]
        is_far_ahead = keys[index, 0] > OVERDUE or job.standing == BEYOND_ALLOWANCE
        may_stop[places[index]] = lacking[job.seated] > (_LITTLE if is_far_ahead else job.workers / 2)
        lacking[job.seated] -= job.workers * may_stop[places[index]]


@scalar
def _set_item(
    board: Board, tables: Tables, number: int, may_stop: bool, is_capped: bool, c: Choices, index: int
) -> None:
    job, item, rank_weight = board.jobs[number], c.items[index], _RANK_WEIGHT ** float(board.jobs[number].rank)
    item.job, item.gpu_type, item.idle_cost = number, job.seated, np.inf
    for column in range(c.sizes.shape[1]):
        for gpu_type in range(len(c.free)):
            c.costs[index, column, gpu_type] = np.inf
    if job.most_workers:
        item.column, item.weight = column_of(tables, number, job.workers), rank_weight * _weight_of(board, job)
        _set_costs(board, tables, number, is_capped, c, index)
    else:
        c.sizes[index, 0], c.costs[index, 0, job.seated] = job.workers, 0.0
    if job.seated != NOWHERE:
        item.cost = c.costs[index, item.column, job.seated]
        item.cost = cost_with_loss(item, loss_on_seat(board, tables, number) if job.most_workers and job.moved else 0.0)
    if job.is_sized and (may_stop or job.seated == NOWHERE):
        item.idle_cost = item.weight / _IDLE_SPEED
    elif may_stop:
        item.idle_cost = item.cost + rank_weight * _STOP_COST * job.workers
    if job.seated == NOWHERE:
        item.cost = item.idle_cost


@inlined
def _weight_of(board: Board, job: Record) -> float:
    """Its share, and more if it is far behind what it was promised. Some turns count as already had."""
    if not job.allocated_speed:
        return 1e-3
    leeway, start = max(board.settings[0].leeway, 0.02), _TURNS_HAD * turn_s(board, job) * job.allocated_speed
    lag = math.log((promised_by_now(board, job) + start) / (received_by_now(board, job) + start)) / leeway
    lag = _STEEPNESS * math.copysign(max(abs(lag) - _FREE_LAG, 0.0), lag)
    return job.allocated_share * math.exp(min(max(lag, -_MOST_LAG), _MOST_LAG))


@scalar
def _set_costs(board: Board, tables: Tables, number: int, is_capped: bool, c: Choices, index: int) -> None:
    """A job that takes turns keeps to its GPU type, and is not shrunk below its usual size."""
    job, weight = board.jobs[number], c.items[index].weight
    if job.allocated_speed and job.share:
        usual_speed = job.allocated_speed / (1.0 if job.is_sized else job.share)
    else:
        usual_speed = board.speed[number, max(job.seated, 0)] or 1.0
    least = 0 if job.is_sized else min(job.workers, job.usual_size)
    most = max(job.fair_size, job.workers) if is_capped else job.most_workers
    worth = worth_of_growth = 1.0
    if job.type_before != NOWHERE:
        worth, worth_of_growth = worth_of_move(board, job, False), worth_of_move(board, job, True)
    for column in range(c.sizes.shape[1]):
        size = c.sizes[index, column] = tables.sizes[number, column]
        for gpu_type in range(len(c.free) if least <= size <= most else 0):
            speed, is_here = speed_of(tables, number, column, gpu_type), gpu_type == job.seated and size == job.workers
            if is_here or (speed and (job.is_sized or gpu_type == job.seated)):
                if gpu_type != job.type_before or size < job.size_before:
                    speed *= worth
                else:
                    speed *= worth_of_growth if size > job.size_before else 1 - job.seat_loss
                c.costs[index, column, gpu_type] = weight / (speed / usual_speed + _IDLE_SPEED)
