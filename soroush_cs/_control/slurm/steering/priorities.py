"""Priorities that put some jobs in an order, with few changes."""

import bisect
import itertools
from collections.abc import Sequence

from ...pace import MOST_ORDERED

_LEAST_STEP, _STEPS_IN_A_PRIORITY = 16, 400


def in_order(current: Sequence[int], floor: int, ceiling: int) -> list[int] | None:
    """Falling priorities between those two, with as many as can be left as they are. None if there is no room.

    They stay near the floor, so that they pass few jobs that are yet to come. Room is left below, where jobs will join.
    """
    step = max(floor // _STEPS_IN_A_PRIORITY, _LEAST_STEP)
    room = max(MOST_ORDERED, len(current)) * step
    ceiling = min(ceiling, floor + 4 * room)
    kept = _longest_fall([(at, own) for at, own in enumerate(current) if floor < own < ceiling])
    fresh = _between(min(floor + 2 * room, ceiling), floor, len(current), step)
    if not kept:
        return fresh
    first, top = kept[0]
    wanted = _between(min(top + (first + 1) * step, ceiling), top, first, step)
    for (at, high), (until, low) in itertools.pairwise([*kept, (len(current), floor)]):
        below = _between(high, low, until - at - 1, step)
        if wanted is None or below is None:
            return fresh
        wanted += [high, *below]
    return wanted


def _between(high: int, low: int, count: int, step: int) -> list[int] | None:
    step = min(step, (high - low) // (count + 1))
    return [high - step * place for place in range(1, count + 1)] if step > 0 else None


def _longest_fall(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Of their second parts."""
    best: list[list[tuple[int, int]]] = []  # of each length, that which ends highest
    for pair in pairs:
        length = bisect.bisect_left(best, -pair[1], key=lambda fall: -fall[-1][1])
        best[length : length + 1] = [[*(best[length - 1] if length else ()), pair]]
    return best[-1] if best else []
