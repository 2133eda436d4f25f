"""What the price method keeps between its steps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._graph import Graph
from ..._jit import inlined
from ..._types import Flags, Floats, Ints

IDLE = -1  # stands for a route that gains and uses nothing
CLOSED = -1.0  # the gain of a route that an earlier stage has priced out
# A sum this small beside the size of its terms is zero. Ties must come out as exact ties.
CANCELLED = 1e-11
# Gains this close, relatively, are the same gain.
SAME_GAIN = 1e-12

# The rows of `sums`, each by resource.
ROOM = 0  # capacity less the use of all pairs
SLOPE = 1  # how fast that use grows with the water
BULK = 2  # the sum of the sizes of the slope's terms
TERMS = 3  # how many terms there are
PEAK = 4  # the largest bulk since it was added up afresh

_FLOATS = ("water", "capacity", "undrained", "horizon", "radius")
_INTS = ("stride", "rising", "extras", "heaped", "watched", "cursor", "scanned", "pivots", "random")
SCALARS = np.dtype([(name, np.float64) for name in _FLOATS] + [(name, np.int64) for name in _INTS])


class State(NamedTuple):
    """A feasible allocation in which all rising demands have the level `water`.

    Each demand mixes a *pair* of routes, `low` and `high` by gain, to make its level. A few *extra*
    routes, as many as there are *tight* resources, take up what keeps those resources exactly full.
    Only every `stride`-th demand takes part, on a `capacity` that is cut in proportion.
    """

    scalars: np.ndarray[Any, Any]  # one record
    low: Ints
    high: Ints
    frozen: Floats  # by demand: its final level, or 0 while it rises
    may_idle: Flags  # by demand: no earlier stage needs all of its request to be used
    extras_of: Ints  # by demand: how many of the extra routes are its own
    sums: Floats
    excess: Floats  # by resource: the overload at the start, of which the part `undrained` is still allowed
    # The basis.
    tight: Ints
    extra_route: Ints
    extra_demand: Ints
    columns: Floats  # extras × resources: the change in use for a share that moves from the pair to the extra
    inverse: Floats  # extras × tight: the inverse of `columns` on the tight resources, then room to work in
    shares: Floats  # by extra
    speeds: Floats  # by extra: how fast its share changes
    prices: Floats
    steer: Floats  # the guessed prices, by which a demand at a corner chooses its next route
    # Pairs that run out below `horizon`, as a heap on the level at which they do.
    heap_level: Floats
    heap_demand: Ints
    # Demands that prices within `radius` of the `guide` could move.
    guide: Floats
    margin: NDArray[np.float32]  # by demand: the relative change in the guide at which it would move
    is_watched: Flags
    watched: Ints


def new_state(graph: Graph) -> State:
    """Room for all that a solve of this graph needs."""
    demands, resources = len(graph.top), graph.resources
    by_demand, by_resource = np.empty((3, demands), np.int32), np.empty((3, resources + 1), np.int32)
    return State(
        np.zeros(1, SCALARS),
        by_demand[0],
        by_demand[1],
        np.empty(demands),
        np.ones(demands, np.bool_),
        np.empty(demands, np.int32),
        np.empty((5, resources)),
        np.empty(resources),
        by_resource[0],
        by_resource[1],
        by_resource[2],
        np.empty((resources + 1, resources)),
        np.empty((resources + 1, 2 * resources + 2)),
        np.empty(resources + 1),
        np.empty(resources + 1),
        np.zeros(resources),
        np.empty(resources),
        np.empty(2 * demands + 8),
        np.empty(2 * demands + 8, np.int32),
        np.empty(resources),
        np.empty(demands, np.float32),
        np.empty(demands, np.bool_),
        by_demand[2],
    )


@inlined
def cleaned(value: float, size: float) -> float:
    """The value, or 0 if it is only what rounding left of terms of this size."""
    return value if abs(value) > CANCELLED * size else 0.0
