"""Plans one *move* on counts of GPUs, and then tries it on the servers.

In a move one job takes a better size or GPU type. *Donors* make room for it by shrinking or moving, and *takers* use
what is then left over. It is made only if it lowers the sum of their costs.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import allocating, inlined, scalar
from ..._support.types import LongMatrix, Longs, record
from ..board import Board
from ..claims import give_way
from ..limits import NO_LIMIT, add_to, first_link, follow, is_under
from ..records import NOWHERE
from .choices import Choices, cost_with_loss
from .journal import Journal, close, lift, seat_all
from .tables import Tables, loss_on_seat, set_size

_WINDOW = 32  # So many donors or takers are compared. It keeps a move quick on a large cluster.
MOST_STEPS, _MOST_TAKERS = 128, 3
_NO_ITEM = -1

STEP = record(item=int, column=int, gpu_type=int, cost=float)  # as the item was before it


class Lists(NamedTuple):
    """The first two have a row of items for each GPU type, the most promising first."""

    donors: LongMatrix  # The first number in a row is where those that are not changed begin. The second is its end.
    takers: LongMatrix
    by_limit: Longs  # all items. Those under the same limits are side by side
    steps: Annotated[Any, STEP]  # of the move that is being planned


@allocating
def try_move(
    board: Board, tables: Tables, journal: Journal, c: Choices, lists: Lists, index: int, column: int, gpu_type: int
) -> float:
    """Return by how much it has lowered the costs, or 0 if nothing has changed.

    Where cores, memory or the job's servers are what is short, it is planned again with more GPUs to spare.
    """
    spare = 0
    while spare <= c.sizes[index, column]:
        steps, gain = _plan(board, c, lists, index, column, gpu_type, spare)
        is_promising, gain = gain > 0, gain if gain > 0 else 0.0
        if is_promising:
            gain = _carry_out(board, tables, journal, c, lists, steps, gain)
        if gain > 0:
            return gain
        for at in range(steps - 1, -1, -1):
            step = lists.steps[at]
            _set(board, c, step.item, step.column, step.gpu_type)
            c.items[step.item].cost = step.cost
        if not is_promising:
            break
        spare = max(2 * spare, max(c.free[gpu_type] - c.sizes[index, column], 0) + 1)
    return 0.0


@scalar
def _plan(
    board: Board, c: Choices, lists: Lists, index: int, column: int, gpu_type: int, spare: int
) -> tuple[int, float]:
    """Take its steps in the counts. Return how many they are, and the gain."""
    own_gain = gain = _step(board, c, lists, 0, index, column, gpu_type)
    steps, c.free[gpu_type] = 1, c.free[gpu_type] - spare
    row, is_by_type, lacking = _shortage(board, c, index, gpu_type)
    while lacking > 0 and steps < MOST_STEPS - _MOST_TAKERS and gain > -own_gain:
        donor, new_column, new_type = _best_donor(board, c, lists, index, row, is_by_type, lacking)
        if donor == _NO_ITEM:
            break
        gain, steps = gain + _step(board, c, lists, steps, donor, new_column, new_type), steps + 1
        row, is_by_type, lacking = _shortage(board, c, index, gpu_type)
    for _ in range(_MOST_TAKERS * (lacking <= 0 and gain <= 0)):
        taker, new_column, new_type = _best_taker(board, c, lists, index)
        if taker == _NO_ITEM:
            break
        gain, steps = gain + _step(board, c, lists, steps, taker, new_column, new_type), steps + 1
    c.free[gpu_type] += spare
    return steps, gain if lacking <= 0 and gain > 1e-9 * own_gain else 0.0


@inlined
def _cost_of(c: Choices, index: int, column: int, gpu_type: int) -> float:
    return c.items[index].idle_cost if gpu_type == NOWHERE else c.costs[index, column, gpu_type]


@scalar
def _step(board: Board, c: Choices, lists: Lists, at: int, index: int, column: int, gpu_type: int) -> float:
    item, step = c.items[index], lists.steps[at]
    step.item, step.column, step.gpu_type, step.cost = index, item.column, item.gpu_type, item.cost
    _set(board, c, index, column, gpu_type)
    item.cost = _cost_of(c, index, column, gpu_type)
    return step.cost - item.cost


@scalar
def _set(board: Board, c: Choices, index: int, column: int, gpu_type: int) -> None:
    item = c.items[index]
    _book(board, c, index, item.column, item.gpu_type, -1)
    item.column, item.gpu_type = column, gpu_type
    _book(board, c, index, column, gpu_type, 1)


@scalar
def _book(board: Board, c: Choices, index: int, column: int, gpu_type: int, change: int) -> None:
    """While a move is planned, the board's limits count it as made."""
    if gpu_type != NOWHERE:
        size, link = c.sizes[index, column], first_link(board.jobs[c.items[index].job])
        c.free[gpu_type] -= change * size
        while link:
            row, link = follow(board, link)
            add_to(board.limit_room, row, gpu_type, -change * _amount(board, row, size))


@inlined
def _amount(board: Board, row: int, size: int) -> int:
    return min(size, 1) if row != NO_LIMIT and board.limits[row].counts_jobs else size


@scalar
def _shortage(board: Board, c: Choices, index: int, gpu_type: int) -> tuple[int, bool, float]:
    """The first limit that the item overdraws, or NO_LIMIT for the GPUs themselves; whether by type; and how far."""
    link = first_link(board.jobs[c.items[index].job])
    while link:
        row, link = follow(board, link)
        if board.limit_room[row, gpu_type] < 0:
            return row, True, -board.limit_room[row, gpu_type]
        if board.limit_room[row, len(c.free)] < 0:
            return row, False, -board.limit_room[row, len(c.free)]
    return NO_LIMIT, True, -float(c.free[gpu_type])


@inlined
def has_room(board: Board, c: Choices, index: int, column: int, gpu_type: int) -> bool:
    """Whether the counts allow the item this change, if no other makes any."""
    item, size = c.items[index], c.sizes[index, column]
    held = 0 if item.gpu_type == NOWHERE else c.sizes[index, item.column]
    held_there = held * (item.gpu_type == gpu_type)
    if size <= held_there:
        return True
    is_fine, link = size - held_there <= c.free[gpu_type], first_link(board.jobs[item.job])
    while link and is_fine:
        row, link = follow(board, link)
        amount = _amount(board, row, size)
        is_fine = amount - _amount(board, row, held_there) <= board.limit_room[row, gpu_type]
        is_fine &= amount - _amount(board, row, held) <= board.limit_room[row, len(c.free)]
    return is_fine


@inlined
def _window(c: Choices, rows: LongMatrix, gpu_type: int) -> range:
    """Of a row of `Lists`."""
    row = rows[gpu_type]
    while row[0] < row[1] and c.items[row[row[0]]].is_changed:
        row[0] += 1
    return range(row[0], min(row[0] + _WINDOW, row[1]))


@scalar
def _best_donor(
    board: Board, c: Choices, lists: Lists, claimant: int, row: int, is_by_type: bool, lacking: float
) -> tuple[int, int, int]:
    """The item, column and GPU type of the step that loses least for each GPU of the shortage that it frees."""
    wanted, place = c.items[claimant].gpu_type, c.items[claimant].place
    best, least, places = (_NO_ITEM, 0, NOWHERE), np.inf, _window(c, lists.donors, wanted)
    if row != NO_LIMIT:
        places = range(max(place - _WINDOW, 0), min(place + _WINDOW, len(c.items)))
    for at in places:
        index = lists.donors[wanted, at] if row == NO_LIMIT else lists.by_limit[at]
        item = c.items[index]
        if index == claimant or item.gpu_type == NOWHERE or (is_by_type and item.gpu_type != wanted):
            continue
        if row != NO_LIMIT and not is_under(board, board.jobs[item.job], row):
            continue
        held = _amount(board, row, c.sizes[index, item.column])
        if (item.idle_cost - item.cost) / min(held, lacking) < least:
            best, least = (index, item.column, NOWHERE), (item.idle_cost - item.cost) / min(held, lacking)
        for column in range(c.sizes.shape[1]):
            for gpu_type in range(len(c.free)):
                freed = held - _amount(board, row, c.sizes[index, column]) * (gpu_type == wanted or not is_by_type)
                loss = c.costs[index, column, gpu_type] - item.cost
                if freed > 0 and loss < least * min(freed, lacking) and has_room(board, c, index, column, gpu_type):
                    best, least = (index, column, gpu_type), loss / min(freed, lacking)
    return best


@scalar
def _best_taker(board: Board, c: Choices, lists: Lists, claimant: int) -> tuple[int, int, int]:
    """Likewise, of the step that gains most from what is free."""
    best, most = (_NO_ITEM, 0, NOWHERE), 0.0
    for gpu_type in range(len(c.free)):
        for at in _window(c, lists.takers, gpu_type) if c.free[gpu_type] > 0 else range(0):
            index = lists.takers[gpu_type, at]
            for column in range(c.sizes.shape[1] * (index != claimant)):
                gain = c.items[index].cost - c.costs[index, column, gpu_type]
                if gain > most and has_room(board, c, index, column, gpu_type):
                    best, most = (index, column, gpu_type), gain
    return best


@scalar
def _is_first_of_its_item(lists: Lists, at: int) -> bool:
    earlier = 0
    while lists.steps[earlier].item != lists.steps[at].item:
        earlier += 1
    return earlier == at


@allocating
def _carry_out(
    board: Board, tables: Tables, journal: Journal, c: Choices, lists: Lists, steps: int, gain: float
) -> float:
    """Return the gain that is left where the jobs really land, or else 0 with the board as the plan left it."""
    _book_limits(board, c, lists, steps, -1)
    for at in range(steps):
        index, item = lists.steps[at].item, c.items[lists.steps[at].item]
        if _is_first_of_its_item(lists, at):
            lift(board, journal, item.job, item.gpu_type)
            set_size(board, tables, item.job, c.sizes[index, item.column])
    gain *= seat_all(board, tables, journal)
    for at in range(steps * (gain > 0)):
        item = c.items[lists.steps[at].item]
        if board.jobs[item.job].most_workers and board.jobs[item.job].moved and _is_first_of_its_item(lists, at):
            cost = cost_with_loss(item, loss_on_seat(board, tables, item.job))
            gain, item.cost = gain - (cost - item.cost), cost
    is_kept = gain > 1e-9 * c.items[lists.steps[0].item].weight
    close(board, tables, journal, is_kept)
    if not is_kept:
        _book_limits(board, c, lists, steps, 1)
        return 0.0
    for at in range(steps):
        item = c.items[lists.steps[at].item]
        item.is_changed = True
        if item.gpu_type == NOWHERE:
            board.jobs[item.job].moved = False
            give_way(board, item.job, c.items[lists.steps[0].item].job, False)
    return gain


@scalar
def _book_limits(board: Board, c: Choices, lists: Lists, steps: int, change: int) -> None:
    """With a `change` of -1, take the plan out of the limits, which real seats count by themselves."""
    for at in range(steps):
        step, item = lists.steps[at], c.items[lists.steps[at].item]
        link = first_link(board.jobs[item.job]) * _is_first_of_its_item(lists, at)
        while link:
            row, link = follow(board, link)
            if step.gpu_type != NOWHERE:
                add_to(
                    board.limit_room, row, step.gpu_type, change * _amount(board, row, c.sizes[step.item, step.column])
                )
            if item.gpu_type != NOWHERE:
                add_to(
                    board.limit_room, row, item.gpu_type, -change * _amount(board, row, c.sizes[step.item, item.column])
                )
