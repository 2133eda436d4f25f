"""The working LP, which the simplex method solves, and its basis.

For a given water, the LP finds the least *overload*: the amount by which every contested resource would have to
grow for all demands to have their levels. Its rows are the resources. A demand's own two rows (its shares add up
to 1, and its gains to its level) are never written down: the demand's pair takes up whatever they need.

The basis has a slot for each resource. So besides the pairs it holds the overload, the slacks of resources that
are not full, and *extra* points, by which a few demands split their request three or more ways.

A slot's row of the inverse may be *lone*: it has one entry, which the slot itself holds. See `local`.
"""

import itertools
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import inlined, scalar
from ..._support.types import Floats, Longs, Matrix, Record, record, unsigned
from .hull import position
from .stage import Stage

# What a slot of the basis holds. A *placeholder* stands for a variable that has to be 0 and to leave: one that
# was found to be negative, or the artificial variable that lets the method start from any prices.
OVERLOAD, SLACK, EXTRA, PLACEHOLDER = range(4)
NONE = -1
_FLOAT = np.dtype(float)

DEMAND = record(
    floor=float,  # its level is the water, kept between these two
    ceiling=float,
    level=float,
    low_share=float,  # what the extras leave of the pair's shares; kept up only for demands that have extras
    high_share=float,
    start=np.uint32,  # its points are `start:stop`
    stop=np.uint32,
    first_switch=np.uint32,  # it has a switch for each point that is not in its pair
    low=np.uint32,
    high=np.uint32,
    extras=np.uint32,  # how many of its points are extras
    source=np.int32,  # its number in the stage, or NONE for a stand-in: see `working_set`
)
POINT = record(
    size=float,  # what it would cost if every price were 1
    first_use=np.uint32,  # it takes the uses `first_use:stop_use`
    stop_use=np.uint32,
    route=np.int32,  # in the stage, or IDLE
    demand=np.uint32,
    is_extra=bool,  # it is in the basis, beside its demand's pair
)
# A point that could enter, with all that the ratio test needs to know of it in one place.
SWITCH = record(
    part=float,  # its `position` along the pair
    point=np.uint32,
    low=np.uint32,
    high=np.uint32,
    demand=np.uint32,
)
USE = record(amount=float, resource=np.uint32, point=np.uint32)
RESOURCE = record(
    available=float,  # its capacity, less what the settled demands would take at a water of 0
    settled_growth=float,  # how fast what they take grows with the water
    price=float,  # with the noise that breaks ties
    true_price=float,  # the same basis's price without that noise
    first_user=np.uint32,  # its entries of `users` are `first_user:stop_user`
    stop_user=np.uint32,
    column=float,  # its entry in the column that was last worked out
    lone_slot=np.int32,  # the slot whose lone entry is for this resource, or NONE
    contested=bool,
    is_local=bool,  # as in `Standing`
)
SLOT = record(
    value=float,
    squared_norm=float,  # of its row of the inverse
    entry=float,  # of the entering column, in terms of the basis
    lone_entry=float,
    lone_for=np.int32,  # the resource of that entry, or NONE if its row is in `Program.inverse`
    kind=np.uint32,
    owner=np.uint32,  # the resource of a slack, or the demand of an extra
    point=np.uint32,  # of an extra
)
# A step of the prices at which a point comes down to the line through its demand's pair.
BREAKPOINT = record(step=float, demand=np.uint32, point=np.uint32)
Breakpoints = Annotated[Any, BREAKPOINT]


class Program(NamedTuple):
    """The demands whose choice is in doubt, with the points that they might choose."""

    demands: Annotated[Any, DEMAND]
    points: Annotated[Any, POINT]
    gain: Floats  # by point, like the next two. These are apart from `points` for the speed of the longest loops
    cost: Floats  # at the current prices, with the noise
    cost_rate: Floats  # how fast the cost changes as a pivot moves the prices; 0 between pivots
    switches: Annotated[Any, SWITCH]
    uses: Annotated[Any, USE]  # in order of point
    users: Annotated[Any, USE]  # the same in order of resource
    resources: Annotated[Any, RESOURCE]
    spare: Floats  # by resource: what the pairs leave of what is available, which is the LP's right-hand side
    slots: Annotated[Any, SLOT]
    inverse: Matrix  # slots × resources. Lone rows are never written, and so take no memory
    full_rows: Longs  # room to list the slots whose rows are not lone
    breakpoints: Breakpoints  # room for the ratio test to work in


def room_for_program(stage: Stage, resources: int) -> Program:
    """Arrays that could hold all of the stage, and a stand-in with a pair of its own for each demand."""
    demands, routes = 2 * len(stage.ceiling), len(stage.gain) + len(stage.ceiling)
    points, uses = routes + demands, 2 * len(stage.use)
    growing = _in_one_block(
        demands=(demands, DEMAND),
        points=(points, POINT),
        gain=(points, _FLOAT),
        cost=(points, _FLOAT),
        cost_rate=(points, _FLOAT),
        switches=(routes, SWITCH),
        uses=(uses, USE),
        users=(uses, USE),
        breakpoints=(demands, BREAKPOINT),
    )
    return Program(
        **growing,
        resources=np.empty(resources, RESOURCE),
        spare=np.empty(resources),
        slots=np.empty(resources, SLOT),
        inverse=np.empty((resources, resources)),
        full_rows=np.empty(resources, np.int64),
    )


def _in_one_block(**arrays: tuple[int, np.dtype[Any]]) -> dict[str, Any]:
    """Empty arrays of these lengths and types.

    After a solve, the C library keeps one large block for the next. Many smaller ones it hands back to the system,
    and getting them again would take a tenth of a solve's time.
    """
    ends = list(itertools.accumulate(length * kind.itemsize for length, kind in arrays.values()))
    block, starts = np.empty(ends[-1], np.uint8), [0, *ends[:-1]]
    return {name: np.ndarray(*array, block, start) for (name, array), start in zip(arrays.items(), starts, strict=True)}


def part_of(room: Program, demands: int, points: int, uses: int) -> Program:
    """The part of the arrays that has been filled."""
    return room._replace(
        demands=room.demands[:demands],
        points=room.points[:points],
        gain=room.gain[:points],
        cost=room.cost[:points],
        cost_rate=room.cost_rate[:points],
        switches=room.switches[: points - 2 * demands],
        uses=room.uses[:uses],
    )


@inlined
def along_pair(lp: Program, demand: Record, gain: float) -> float:
    """The `position` of a gain along the demand's pair."""
    return position(gain, lp.gain[demand.low], lp.gain[demand.high])


@inlined
def take(lp: Program, point: int, share: float) -> None:
    """Take from what is spare what this share of the request uses at this point."""
    for use in range(lp.points[point].first_use, lp.points[point].stop_use):
        lp.spare[lp.uses[use].resource] -= share * lp.uses[use].amount


@scalar
def set_pair(lp: Program, index: int, low: int, high: int) -> None:
    """Make these two points the pair of a demand, and all of its others its switches."""
    demand = lp.demands[index]
    demand.low, demand.high, written = low, high, demand.first_switch
    for point in range(demand.start, demand.stop):
        if point != low and point != high:
            switch = lp.switches[written]
            switch.part = along_pair(lp, demand, lp.gain[point])
            switch.point, switch.low, switch.high, switch.demand = point, low, high, index
            written = unsigned(written + 1)


@scalar
def change_pair(lp: Program, index: int, low: int, high: int) -> None:
    """Give a demand the level that it has from another pair, and keep what is spare up to date."""
    demand = lp.demands[index]
    part = along_pair(lp, demand, demand.level)
    take(lp, demand.low, part - 1)
    take(lp, demand.high, -part)
    set_pair(lp, index, low, high)
    part = along_pair(lp, demand, demand.level)
    take(lp, demand.low, 1 - part)
    take(lp, demand.high, part)


@scalar
def work_out_column(lp: Program, slot: Record) -> None:
    """Set each resource's `column` to what one unit of the slot's variable takes from it.

    A unit of an extra replaces the mix of its demand's pair that has the same gain.
    """
    for index in range(len(lp.resources)):
        resource = lp.resources[index]
        resource.column = (slot.kind == SLACK and slot.owner == index) - (slot.kind == OVERLOAD and resource.contested)
    if slot.kind == EXTRA:
        for point, share in mix_of(lp, slot):
            for use in uses_at(lp, point):
                lp.resources[lp.uses[use].resource].column += share * lp.uses[use].amount


@inlined
def mix_of(lp: Program, slot: Record) -> tuple[tuple[int, float], tuple[int, float], tuple[int, float]]:
    """The points whose shares change with one unit of the slot's extra, and by how much."""
    demand = lp.demands[slot.owner]
    part = along_pair(lp, demand, lp.gain[slot.point])
    return (slot.point, 1.0), (demand.low, part - 1), (demand.high, -part)


@inlined
def uses_at(lp: Program, point: int) -> range:
    """Those of a point."""
    return range(lp.points[point].first_use, lp.points[point].stop_use)


@inlined
def vacate(lp: Program, slot: Record) -> None:
    """Turn the slot's variable into a placeholder. Its column stays in the inverse until another replaces it."""
    if slot.kind == EXTRA:
        lp.demands[slot.owner].extras -= 1
        lp.points[slot.point].is_extra = False
    slot.kind = PLACEHOLDER
