"""Takes the working LP's answer back to the stage."""

from ..._support.jit import inlined, kernel
from ..._support.types import Floats, Record, signed
from .choices import Choices
from .hull import IDLE
from .program import EXTRA, NONE, Program
from .stage import Stage, routes_of

# A share that adds less than this part of a level is what rounding left of a zero.
_ZERO_SHARE = 1e-13


@kernel
def scatter(lp: Program, stage: Stage, choices: Choices, shares: Floats) -> None:
    """Write the LP's pairs into the stage's `choices`, and the `shares` of the demands that have extras."""
    for index in range(len(lp.demands)):
        demand = lp.demands[index]
        if demand.source != NONE:
            choice = choices[demand.source]
            choice.low, choice.high = lp.points[demand.low].route, lp.points[demand.high].route
            choice.is_split = demand.extras > 0
            if choice.is_split:
                for route in routes_of(stage, signed(demand.source)):
                    shares[stage.origin[route]] = 0.0
    for row in range(len(lp.slots)):
        slot = lp.slots[row]
        if slot.kind == EXTRA and lp.demands[slot.owner].source != NONE and lp.points[slot.point].route != IDLE:
            shares[stage.origin[lp.points[slot.point].route]] = slot.value
    for index in range(len(lp.demands)):
        if lp.demands[index].extras and lp.demands[index].source != NONE:
            _write_shares(lp, index, choices[lp.demands[index].source], stage, shares)


@inlined
def _write_shares(lp: Program, index: int, choice: Record, stage: Stage, shares: Floats) -> None:
    """Add those of its pair to those of its extras. All are scaled to give exactly the demand's level."""
    demand, reached = lp.demands[index], 0.0
    for route in routes_of(stage, signed(demand.source)):
        share = demand.high_share if route == choice.high else demand.low_share if route == choice.low else 0.0
        share += shares[stage.origin[route]]
        share *= share * stage.gain[route] >= _ZERO_SHARE * demand.level
        shares[stage.origin[route]], reached = share, reached + share * stage.gain[route]
    for route in routes_of(stage, signed(demand.source)):
        shares[stage.origin[route]] *= demand.level / reached
