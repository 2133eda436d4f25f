"""How the weights change after each fill."""

import math

import numpy as np

from ..._support.jit import inlined, kernel
from ..._support.types import Floats, Indices, Record, unsigned
from .._graph import Graph
from .._waterfill import Crossings
from .demands import DEMAND, FULL, Demands, measure
from .prices import lower_prices
from .rivals import RIVALS, Rivals, has_rich_rivals, level_of_rivals, level_to_aim_at, note_rivals
from .twins import Places, favour_thrifty_twins, find_twins, places_for

# A route keeps this part of its demand's weight, so that it still takes what nobody else wants.
LEAST_WEIGHT = 1e-90
_MOST_BOOST = 1e60
# Beyond this, the least weight of one demand can count for more than all of another's.
_SAFE_BOOST = 1e40
# A demand that has all of its request at this many times the typical level is in another league. It aims no
# lower, and up to `_MOST_AIM` times higher if those who hold a faster route are better off still.
_FAR_ABOVE, _MOST_AIM = 1.25, 1.15
_MOST_TIME_PRICE = 1e6
# A demand's time is priced against what it pays for resources. That counts as at least this part of what its fastest
# route costs, or a slow route that costs nothing would make time free too, and the demand would never leave it.
# With a large part, jobs that do well on slow GPUs would push onto fast ones that others need.
_LEAST_PAID = 0.1
# Above this time price a demand is *hurried*: costs hardly tell its routes apart. So for the first fills it also weighs
# each route by its *thrift*, which is 1 at the cost that the demand now pays and 2 at no cost, and marks all but the
# fastest down by at least `_SLOWER`. Kept up for longer, that would overshoot.
_HURRIED, _THRIFTY_FILLS, _SLOWER = 10.0, 16, 0.6
# Thrift among twins costs no speed, and so it can go on for a little longer before it overshoots.
_TWIN_FILLS = 22
# From `_FIRST_PROBE` fills on, a demand that has all of its request *probes* each faster route on which its rivals are
# `_BETTER_OFF` times better off. It counts its share there `_PROBE` times, and as at least `_LEAST_PROBE`.
_FIRST_PROBE, _BETTER_OFF, _PROBE, _LEAST_PROBE = 3, 1.2, 2.0, 0.01
# Faster means faster than its mix of routes. If some rivals are rich, it is enough to be faster than any route on which
# it has more than this share. Without them, that would only make levels swing.
_IN_USE = 0.1


class Rebalancer:
    """After each fill, it moves weight to the demands with low levels, and to the routes that give most for their cost.

    A fill alone tells a demand only how soon each of its routes ran out. It does not tell a job that needs many cores
    to prefer the servers that have them. So the resources get rough prices, which fall while they are not full. A
    demand's request gets one too, which rises while its routes are too slow to reach the typical level.
    """

    def __init__(self, graph: Graph, by_edge: Crossings, *, hold_full: bool = False, probe: bool = False) -> None:
        """With `hold_full`, a demand that has all of its request gets no higher boost than it has.

        Algorithm 2 needs that. It orders edges by the weight on them, and resources would look tighter than they are.
        With `probe`, demands also find routes that are only a little faster. That makes their levels swing, so it
        pays only if the answer is a mean of many fills.
        """
        self._graph, self._by_edge, self._hold_full, self._probe = graph, by_edge, hold_full, probe
        self._demands, self._prices = np.zeros(len(graph.top), DEMAND), np.zeros(graph.resources)
        self._first_twin, self._places = np.empty(len(graph.gain), np.uint32), places_for(graph)

    def first_weights(self) -> Floats:
        """Even over each demand's routes, and such that all get the same level if all routes fill together."""
        weights = np.empty(len(self._graph.gain))
        _begin(self._graph, self._demands, self._first_twin, self._prices, np.zeros(len(self._prices)), weights)
        return weights

    def adapt(self, shares: Floats, loads: Floats, fills: int, weights: Floats) -> bool:
        """Set the `weights` that follow so many `fills`. Returns false once they have drifted too far apart."""
        rivals, probe = np.zeros(len(loads), RIVALS), self._probe and fills >= _FIRST_PROBE
        kept = self._demands, self._prices, self._first_twin, self._places
        return _adapt(self._graph, self._by_edge, shares, loads, fills, self._hold_full, probe, *kept, rivals, weights)


@kernel
def _begin(g: Graph, demands: Demands, first_twin: Indices, prices: Floats, used: Floats, weights: Floats) -> None:
    """Set the first `weights`, boosts and twins, and prices at which a route with average uses costs about its gain."""
    for index in range(len(demands)):
        routes, total = range(g.first[index], g.first[index + 1]), 0.0
        for route in routes:
            total += g.gain[route]
        demands[index].boost, weight = 1, 1 / total
        demands[index].has_twins = find_twins(g, index, first_twin)
        for route in routes:
            weights[route] = weight
            for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
                prices[g.resource[use]] += g.copies[index] * g.gain[route] * weight
                used[g.resource[use]] += g.use[use] * weight
    for resource in range(len(prices)):
        prices[resource] = prices[resource] / used[resource] if used[resource] else 0.0


@kernel
def _adapt(
    g: Graph,
    by_edge: Crossings,
    shares: Floats,
    loads: Floats,
    fills: int,
    hold_full: bool,
    probe: bool,
    demands: Demands,
    prices: Floats,
    first_twin: Indices,
    places: Places,
    rivals: Rivals,
    weights: Floats,
) -> bool:
    typical, in_range = measure(g, shares, demands), True
    needs_rivals = probe
    for index in range(0 if probe else len(demands)):
        needs_rivals |= _is_far_above(demands[index], typical)
    if needs_rivals:
        note_rivals(g, shares, demands, rivals)
    some_rich = probe and has_rich_rivals(rivals, typical)
    lower_prices(g, by_edge, loads, fills, some_rich, prices)
    pace = min(8 / fills, 1.0)  # Time prices move quickly at first. If they kept that up they would swing for ever.
    for index in range(len(demands)):
        demand = demands[index]
        short, is_full = typical / demand.level, demand.rate >= FULL  # `short` is above 1 if its level is low
        # Near the typical level the boost overshoots, which converges sooner. Far from it that would swing.
        step = 1.0 if hold_full & is_full & (short > 1) else short * math.sqrt(min(max(short, 0.7), 1.4))
        demand.boost = min(max(demand.boost * step, 1 / _MOST_BOOST), _MOST_BOOST)
        in_range &= (demand.boost > 1 / _SAFE_BOOST) & (
            (demand.boost < _SAFE_BOOST) | (demand.level > 0.9 * g.top[index])
        )
        # The part of its request that its present mix of routes would need for the typical level.
        needed = short * demand.rate
        if _is_far_above(demand, typical):
            needed = min(level_to_aim_at(g, index, demand.level, rivals) / demand.level, _MOST_AIM)
        demand.time_price = min(
            max((1 + demand.time_price) * (1 + pace * (needed - 1)) ** 4 - 1, 0.0), _MOST_TIME_PRICE
        )
        probed_above = _gain_to_beat(g, index, demand.level, shares, some_rich) if probe and is_full else math.inf
        _share_out(g, index, demand, shares, prices, first_twin, places, rivals, weights, fills, probed_above)
    return in_range


@inlined
def _is_far_above(demand: Record, typical: float) -> bool:
    return (demand.rate >= FULL) & (demand.level > _FAR_ABOVE * typical)


@inlined
def _gain_to_beat(g: Graph, index: int, level: float, shares: Floats, some_rich: bool) -> float:
    """A route with more gain than this is faster than what the demand now relies on."""
    gain = level
    for route in range(g.first[index], g.first[index + 1]):
        gain = min(gain, g.gain[route] if some_rich and shares[route] > _IN_USE else gain)
    return gain * (1 + 1e-6)


@inlined
def _share_out(
    g: Graph,
    index: int,
    demand: Record,
    shares: Floats,
    prices: Floats,
    first_twin: Indices,
    places: Places,
    rivals: Rivals,
    weights: Floats,
    fills: int,
    probed_above: float,
) -> None:
    """Weigh each route by its share, times the square of its gain for its cost. `weights` holds the costs meanwhile."""
    routes, paid, fastest_cost = range(g.first[index], g.first[index + 1]), 0.0, math.inf
    for route in routes:
        cost = 0.0
        for use in range(g.first_use[route], g.first_use[unsigned(route + 1)]):
            cost += g.use[use] * prices[g.resource[use]]
        weights[route], paid = cost, paid + cost * shares[route]
        fastest_cost = min(fastest_cost, cost if g.gain[route] == g.top[index] else math.inf)
    unit_cost, is_full = max(paid / demand.rate, _LEAST_PAID * fastest_cost), demand.rate >= FULL
    if is_full and 0 < unit_cost < demand.unit_cost:  # Its resources got cheaper, but time is as scarce as it was.
        demand.time_price = min((1 + demand.time_price) * demand.unit_cost / unit_cost - 1, _MOST_TIME_PRICE)
    demand.unit_cost = unit_cost
    # Time never counts as quite free, since a route may use no resource at all.
    time_cost = (demand.time_price + 1e-3) * unit_cost if unit_cost else g.top[index]
    is_hurried = fills < _TWIN_FILLS and is_full and unit_cost > 0 and demand.time_price > _HURRIED
    total = asked = 0.0
    for route in routes:
        worth = g.gain[route] / (weights[route] + time_cost)
        if is_hurried:
            thrift = 2 * unit_cost / (unit_cost + weights[route])
            places[route - g.first[index]].thrift = thrift
            if fills < _THRIFTY_FILLS:
                worth *= thrift if g.gain[route] == g.top[index] else min(thrift, _SLOWER)
        share = shares[route]
        if g.gain[route] > probed_above and level_of_rivals(g, route, rivals) > _BETTER_OFF * demand.level:
            share = max(_PROBE * share, _LEAST_PROBE)
        weights[route] = weight = share * worth * worth
        total, asked = total + weight, asked + weight * g.gain[route]
    if is_hurried and demand.has_twins:
        favour_thrifty_twins(g, index, first_twin, places, weights)
    scale = demand.boost / asked
    for route in routes:
        weights[route] = scale * max(weights[route], LEAST_WEIGHT * total)
