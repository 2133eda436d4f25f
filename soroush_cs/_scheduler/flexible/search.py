"""Chooses the sizes and GPU types of elastic jobs, by moves from where they are until none gains anything."""

import numpy as np

from ..._support.jit import allocating, compiled, inlined, scalar
from ..._support.sorting import put_key, ranked_by_keys
from ..._support.types import Floats, LongMatrix, Longs, Matrix, signed
from ..board import Board
from ..records import NOWHERE
from ..seats import fits, seat
from .choices import Choices
from .journal import Journal
from .moves import MOST_STEPS, STEP, Lists, has_room, try_move
from .tables import Tables, column_of, set_size

_MOST_SWEEPS = 8
_MOST_TRIES = 1000  # in a sweep, of moves that need donors
_FEW_MOVES = 0.01  # for each item. A sweep with no more is the last


@compiled
def search(board: Board, tables: Tables, journal: Journal, c: Choices) -> bool:
    """Return whether any job has moved."""
    count, types, has_moved = len(c.items), len(c.free), _seat_as_allocated(board, tables, c)
    keys = np.empty((count, 3))
    for index in range(count):
        put_key(keys, index, (float(board.jobs[c.items[index].job].limit), 0.0, 0.0))
    rows = np.empty((types, count + 2), np.int64), np.empty((types, count + 2), np.int64)
    lists, prices = Lists(rows[0], rows[1], ranked_by_keys(keys), np.empty(MOST_STEPS, STEP)), np.empty(types)
    for place in range(count):
        c.items[lists.by_limit[place]].place = place
    for _ in range(_MOST_SWEEPS):
        for gpu_type in range(types):
            prices[gpu_type] = _line_up(c, lists, gpu_type, keys)
        moves = _sweep(board, tables, journal, c, lists, prices)
        has_moved |= moves > 0
        if moves <= _FEW_MOVES * count:
            break
    return has_moved


@scalar
def _seat_as_allocated(board: Board, tables: Tables, c: Choices) -> bool:
    """Jobs that wait begin at their usual sizes, which leaves few moves even if thousands have come."""
    has_moved = False
    for index in range(len(c.items)):
        item, job = c.items[index], board.jobs[c.items[index].job]
        if job.seated == NOWHERE and job.type_before == NOWHERE and job.usual_size:
            column, gpu_type, size = column_of(tables, item.job, job.usual_size), signed(job.usual_type), job.workers
            if c.costs[index, column, gpu_type] < item.cost and has_room(board, c, index, column, gpu_type):
                set_size(board, tables, item.job, c.sizes[index, column])
                if fits(board, item.job, gpu_type):
                    seat(board, item.job, gpu_type)
                    item.column, item.gpu_type, item.cost = column, gpu_type, c.costs[index, column, gpu_type]
                    c.free[gpu_type], has_moved = c.free[gpu_type] - job.workers, True
                else:
                    set_size(board, tables, item.job, size)
    return has_moved


@allocating
def _line_up(c: Choices, lists: Lists, gpu_type: int, keys: Matrix) -> float:
    """Fill in the type's donors and takers. Return what the first taker would gain by one of its GPUs."""
    items, count, price = np.empty(len(c.items), np.int64), 0, 0.0
    for index in range(len(c.items)):
        c.items[index].is_changed = False
        if c.items[index].gpu_type == gpu_type:
            put_key(keys, count, (-_least_loss(c, index), 0.0, 0.0))
            items[count], count = index, count + 1
    _fill_row(lists.donors, gpu_type, items, keys[:count])
    count = 0
    for index in range(len(c.items)):
        gain = _most_gain(c, index, gpu_type)
        put_key(keys, count, (gain, 0.0, 0.0))
        items[count], count, price = index, count + (gain > 0), max(price, gain)
    _fill_row(lists.takers, gpu_type, items, keys[:count])
    return price


@allocating
def _fill_row(rows: LongMatrix, gpu_type: int, items: Longs, keys: Matrix) -> None:
    order = ranked_by_keys(keys)
    rows[gpu_type, 0], rows[gpu_type, 1] = 2, 2 + len(order)
    for at in range(len(order)):
        rows[gpu_type, 2 + at] = items[order[at]]


@inlined
def _least_loss(c: Choices, index: int) -> float:
    """For each GPU that it frees of its type. On another type it may take no more GPUs than it has."""
    item, held = c.items[index], c.sizes[index, c.items[index].column]
    least = (item.idle_cost - item.cost) / held
    for column in range(item.column + 1):
        for gpu_type in range(len(c.free)):
            freed = held - c.sizes[index, column] * (gpu_type == item.gpu_type)
            least = min(least, (c.costs[index, column, gpu_type] - item.cost) / freed) if freed else least
    return least


@inlined
def _most_gain(c: Choices, index: int, gpu_type: int) -> float:
    """For each further GPU of this type."""
    item, most = c.items[index], 0.0
    for column in range(c.sizes.shape[1]):
        more = c.sizes[index, column] - c.sizes[index, item.column] * (gpu_type == item.gpu_type)
        most = max(most, (item.cost - c.costs[index, column, gpu_type]) / max(more, 1))
    return most


@allocating
def _sweep(board: Board, tables: Tables, journal: Journal, c: Choices, lists: Lists, prices: Floats) -> int:
    """Try the changes that would suit a job, those first that gain most at these prices. Return how many were made."""
    columns, types = c.sizes.shape[1], len(c.free)
    keys, cells, count = np.empty((c.costs.size, 3)), np.empty(c.costs.size, np.int64), 0
    each = max(_MOST_TRIES // max(len(c.items), 1), 2)  # Of many items, only the best changes of each are listed.
    for index in range(len(c.items)):
        item, first = c.items[index], count
        held = 0.0 if item.gpu_type == NOWHERE else prices[item.gpu_type] * c.sizes[index, item.column]
        for cell in range(columns * types):
            column, gpu_type = cell // types, cell % types
            gain = item.cost - c.costs[index, column, gpu_type]
            if gain > 0 and (column != item.column or gpu_type != item.gpu_type):
                has_idle = has_room(board, c, index, column, gpu_type)
                paid = prices[gpu_type] * c.sizes[index, column] - held
                net, at = gain - (min(paid, 0.0) if has_idle else paid), count
                if count - first == each:
                    at = first + int(np.argmin(keys[first:count, 0]))
                if at == count or net > keys[at, 0]:
                    put_key(keys, at, (net, 0.0, 0.0))
                    cells[at], count = index * columns * types + cell, max(count, at + 1)
    moves = tries = 0
    for at in ranked_by_keys(keys[:count]):
        index, column, gpu_type = cells[at] // (columns * types), cells[at] // types % columns, cells[at] % types
        if not c.items[index].is_changed and (tries < _MOST_TRIES or has_room(board, c, index, column, gpu_type)):
            tries += not has_room(board, c, index, column, gpu_type)
            moves += try_move(board, tables, journal, c, lists, index, column, gpu_type) > 0
    return moves
