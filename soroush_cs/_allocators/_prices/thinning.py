"""A working LP for demands that each have very many routes, as on a cluster of many shapes of server.

Most of those routes tie, and a few at random are enough to even out the load. So this LP has all demands, each with its
pair, its closest alternatives and a random part of the rest. The proof still looks at every route.
"""

from typing import NamedTuple

from ..._support.jit import inlined, kernel
from ..._support.types import Record, signed, unsigned
from .choices import Choices, Points, Pricing, lay_out
from .hull import line_through
from .program import Program
from .stage import Stage
from .working_set import append, filled, index_by_resource, place_of

# A demand brings so many of its closest alternatives and this part of the rest, and more at each retry. In the first
# sample, where the prices say nothing yet, it brings only a larger part.
_CLOSEST, _PART, _MORE, _PART_AT_FIRST = 16, 0.06, 1.25, 0.3


class Thinning(NamedTuple):
    """Which points a demand brings."""

    closest: int
    part: float

    @classmethod
    def of(cls, is_first: bool, retries: int) -> "Thinning":
        """For one attempt."""
        more = _MORE**retries
        return cls(0, _PART_AT_FIRST) if is_first else cls(int(_CLOSEST * more), _PART * more)


@kernel
def gather_thinly(
    stage: Stage, pricing: Pricing, stride: int, thinning: Thinning, choices: Choices, points: Points, lp: Program
) -> tuple[int, int, int]:
    """As `gather`."""
    demands = 0
    for source in range(0, len(stage.ceiling), stride):
        choice, before_first = choices[unsigned(source)], signed(stage.first[source]) - 1
        start, stop, top = lay_out(stage, source, pricing, points)
        _want(stage, choice, before_first, thinning, points, start, stop, top)
        append(stage, source, source, 1.0, points, start, stop, lp, demands)
        demands += 1
    point_count, use_count = filled(lp, demands)
    index_by_resource(lp, use_count)
    return demands, point_count, use_count


@inlined
def _want(
    stage: Stage,
    choice: Record,
    before_first: int,
    thinning: Thinning,
    points: Points,
    start: int,
    stop: int,
    top: float,
) -> None:
    """Idling and a route of the `top` gain are always wanted, so that the demand can have any level."""
    low, high = place_of(choice.low, before_first), place_of(choice.high, before_first)
    line, fastest = line_through(points.gain[low], points.cost[low], points.gain[high], points.cost[high]), 0
    for place in range(1, stop):
        points.is_wanted[place] = (
            stage.noise[before_first + place] * 4096 % 1 < thinning.part
        )  # Its last digits are random.
        if points.gain[place] == top and (not fastest or points.cost[place] < points.cost[fastest]):
            fastest = place
    points.is_wanted[0] = points.is_wanted[fastest] = True
    for route in (choice.low, choice.high, choice.last_low, choice.last_high):
        points.is_wanted[place_of(route, before_first)] = True
    for _ in range(thinning.closest):
        best, least = 0, 1e300
        for place in range(1, stop):
            above = points.cost[place] - line.slope * points.gain[place]
            best, least = (place, above) if above < least and not points.is_wanted[place] else (best, least)
        points.is_wanted[best] = True
