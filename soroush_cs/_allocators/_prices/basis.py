"""The small linear system that ties the extra routes to the tight resources.

It is as large as the number of tight resources, so it is inverted afresh after each change and no
error carries over.
"""

from ..._graph import Graph
from ..._jit import inlined
from ..._types import Floats
from .pairs import add_use, gain_of, position
from .state import ROOM, State, cleaned


@inlined
def set_column(g: Graph, s: State, i: int) -> None:
    """Work out the column of extra i from its demand's pair."""
    k, route = s.extra_demand[i], s.extra_route[i]
    part = position(g, s, k, gain_of(g, route))
    for e in range(g.resources):
        s.columns[i, e] = 0
    for j, share in ((route, 1.0), (s.high[k], -part), (s.low[k], part - 1)):
        add_use(g, j, share, s.columns[i])


@inlined
def invert(s: State) -> bool:
    """Gauss-Jordan elimination with partial pivoting. Return whether the basis is regular."""
    size, m = s.scalars[0].extras, s.inverse
    for row in range(size):
        for i in range(size):
            m[row, i], m[row, size + i] = row == i, s.columns[i, s.tight[row]]
    for i in range(size):
        pivot = i
        for row in range(i + 1, size):
            if abs(m[row, size + i]) > abs(m[pivot, size + i]):
                pivot = row
        if m[pivot, size + i] == 0:
            return False
        scale = 1 / m[pivot, size + i]
        for column in range(2 * size):
            m[pivot, column], m[i, column] = m[i, column], m[pivot, column] * scale
        for row in range(size):
            factor = m[row, size + i]
            if row != i and factor != 0:
                for column in range(2 * size):
                    term = factor * m[i, column]
                    m[row, column] = cleaned(m[row, column] - term, abs(term))
    for i in range(size):
        _drop_rounding(m[i, :size])
    return True


@inlined
def solve(s: State, push: Floats, bulk: Floats) -> None:
    """Set the extras' shares, and their speeds when the room shrinks by `push`, whose terms have the size `bulk`."""
    size = s.scalars[0].extras
    for i in range(size):
        share = speed = terms = 0.0
        for row in range(size):
            share += s.inverse[i, row] * s.sums[ROOM, s.tight[row]]
            speed -= s.inverse[i, row] * push[s.tight[row]]
            terms += abs(s.inverse[i, row]) * bulk[s.tight[row]]
        s.shares[i], s.speeds[i] = share, cleaned(speed, terms)


@inlined
def price_extra(s: State, i: int) -> None:
    """Set the prices at which extra i is the only one to cost more than its pair."""
    for e in range(len(s.prices)):
        s.prices[e] = 0
    for row in range(s.scalars[0].extras):
        s.prices[s.tight[row]] = s.inverse[i, row]


@inlined
def price_resource(s: State, full: int) -> None:
    """Set the prices at which the resource `full` costs 1, and each extra costs the same as its pair."""
    size = s.scalars[0].extras
    for e in range(len(s.prices)):
        s.prices[e] = e == full
    for row in range(size):
        price = terms = 0.0
        for i in range(size):
            price -= s.columns[i, full] * s.inverse[i, row]
            terms += abs(s.columns[i, full] * s.inverse[i, row])
        s.prices[s.tight[row]] = cleaned(price, terms)
    _drop_rounding(s.prices)


@inlined
def _drop_rounding(prices: Floats) -> None:
    """Beside a free route, one whose price is only rounding would look infinitely dearer."""
    largest = 0.0
    for price in prices:
        largest = max(largest, abs(price))
    for e in range(len(prices)):
        prices[e] *= abs(prices[e]) > 1e-10 * largest
