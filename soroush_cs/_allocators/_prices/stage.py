"""What is left of a problem at the start of a stage."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.jit import either, inlined, kernel
from ..._support.types import Flags, Floats, Indices, signed, unsigned
from .._graph import Graph
from .hull import IDLE

_ENDLESS = 1e6


class Stage(NamedTuple):
    """The demands that still rise or can still change routes, with the routes that are still open to them.

    All rising demands have one level, the *water*. A demand's level is the lesser of the water and its ceiling.
    The first five fields are those of `Graph`.
    """

    first: Indices
    gain: Floats
    first_use: Indices
    resource: Indices
    use: Floats
    origin: Indices  # by route: its number in the graph, and so its place in the one array of shares
    noise: NDArray[np.float32]  # by route: from 0 to 1, in proportion to which it is made a trace dearer to break ties
    ceiling: Floats  # by demand: its largest gain, or the level at which an earlier stage stopped it
    may_idle: Flags  # by demand: false if an earlier stage needs all of its request to be used


class Standing(NamedTuple):
    """Where the earlier stages left a stage's demands. A demand whose ceiling is above the water still rises."""

    water: float
    capacity: Floats  # by resource: what is left for the stage's demands
    spare: Floats  # by resource: what those of them that were stopped leave of that
    contested: Flags  # by resource: some rising demand has a route over it
    is_proven: bool  # false after a narrow stage, when it is not yet known that all demands can have this water
    # By resource: a limit that is not contested, since all demands could keep to it at their ceilings. See `local`
    is_local: Flags | None = None


def first_stage(graph: Graph) -> tuple[Stage, Standing]:
    """All of the graph, with nothing allocated.

    There is one more resource than in the graph. No route uses it and it always counts as contested, so that the
    working LP has an optimum even where no real resource is.
    """
    routes, whole = len(graph.gain), np.ones(graph.resources + 1)
    stage = Stage(
        first=graph.first,
        gain=graph.gain,
        first_use=graph.first_use,
        resource=graph.resource,
        use=graph.use,
        origin=np.arange(routes, dtype=np.uint32),
        noise=_noise()[:routes] if routes <= len(_noise()) else np.resize(_noise(), routes),
        ceiling=graph.top,
        may_idle=np.ones(len(graph.top), bool),
    )
    return stage, Standing(water=0.0, capacity=whole, spare=whole, contested=whole > 0, is_proven=True)


@functools.cache
def _noise() -> NDArray[np.float32]:
    """The same numbers in every run. Their count is a prime, so that they seldom repeat in step with the demands."""
    return np.random.default_rng(0).uniform(0.5, 1, 262_139).astype(np.float32)


def trimmed(room: Stage, demands: int, routes: int, uses: int) -> Stage:
    """The part of some arrays that has been filled."""
    return Stage(
        first=room.first[: demands + 1],
        gain=room.gain[:routes],
        first_use=room.first_use[: routes + 1],
        resource=room.resource[:uses],
        use=room.use[:uses],
        origin=room.origin[:routes],
        noise=room.noise[:routes],
        ceiling=room.ceiling[:demands],
        may_idle=room.may_idle[:demands],
    )


@inlined
def routes_of(stage: Stage, demand: int) -> range:
    """The demand's open routes."""
    return range(stage.first[unsigned(demand)], stage.first[unsigned(demand + 1)])


@inlined
def gain_of(stage: Stage, route: int) -> float:
    """The level that all of the request reaches on a route, which may be IDLE."""
    return either(route == IDLE, 0.0, stage.gain[unsigned(max(route, 0))])


@inlined
def real_route(low: int, high: int) -> tuple[int, bool]:
    """A pair's low route, and True. For IDLE it is the high one, and False, by which to multiply all that it takes.

    A loop over the uses then runs equally long for all demands, which is quicker than one that is at times empty.
    """
    return either(low == IDLE, high, low), low != IDLE


@inlined
def uses_of(stage: Stage, route: int) -> range:
    """The uses of a route, which may be IDLE."""
    return range(stage.first_use[unsigned(max(route, 0))], stage.first_use[unsigned(route + 1)])


@inlined
def cost_of(stage: Stage, route: int, prices: Floats) -> float:
    """What all of the request costs on a route, which may be IDLE."""
    cost = 0.0
    for use in uses_of(stage, route):
        cost += stage.use[use] * prices[stage.resource[use]]
    return cost


@inlined
def add_load(stage: Stage, route: int, share: float, load: Floats) -> None:
    """Add what this share of the request takes on a route, which may be IDLE."""
    for use in uses_of(stage, route):
        load[stage.resource[use]] += share * stage.use[use]


def sample_capacity(stage: Stage, standing: Standing, shares: Floats, stride: int) -> Floats:
    """What every `stride`-th demand may use: all that the stopped ones among them hold, and their part of the rest.

    A sample says little of a local resource, which it therefore has without end.
    """
    capacity = np.maximum(standing.spare, 0) / stride
    if standing.water:
        _add_held(stage, standing.water, shares, stride, capacity)
    return capacity if standing.is_local is None else np.where(standing.is_local, _ENDLESS, capacity)


@kernel
def _add_held(stage: Stage, water: float, shares: Floats, stride: int, load: Floats) -> None:
    for demand in range(0, len(stage.ceiling), stride):
        if stage.ceiling[demand] <= water:
            for route in routes_of(stage, demand):
                add_load(stage, signed(route), shares[stage.origin[route]], load)
