"""How the weights change after each fill."""

import math

import numpy as np

from ..._support.jit import inlined, kernel
from ..._support.types import Floats, Indices, Record, unsigned
from .._graph import Graph
from .._waterfill import Crossings
from .competitors import (
    COMPETITORS,
    Competitors,
    are_any_far_ahead,
    level_of_competitors,
    note_competitors,
    target_level,
)
from .demands import DEMAND, FULL, Demands, measure
from .prices import lower_prices
from .ties import Places, favour_cheap_ties, find_ties, places_for

# A route keeps this part of its demand's weight, so that it still takes what nobody else wants.
LEAST_WEIGHT = 1e-90
_MOST_BOOST = 1e60
# Beyond this boost or its inverse, one demand's `LEAST_WEIGHT` can count for more than all of another's weight.
_SAFE_BOOST = 1e40
# A demand with all of its request and over 1.25 times the typical level is *far above*: it is not pushed down to slower
# routes. Its target is its own level, or up to 1.15 times that if those on a faster route are better off still.
_FAR_ABOVE, _MOST_TARGET = 1.25, 1.15
_MOST_TIME_PRICE = 1e6
# A demand's time price is a multiple of what it pays for resources. On a slow GPU that costs nothing, its time would be
# free too, and it would never leave. So it counts as paying at least this part of what its fastest route costs.
# With a large part, jobs that do well on slow GPUs would push onto fast ones that others need.
_LEAST_PAID = 0.1
# Above this time price a demand is *time-bound*. Routes that cost 0.5 and 1.5 times what it pays now come to 10.5 and
# 11.5 with its time, which hardly tells them apart. So its routes are also weighed by their *cheapness*, which is
# 2 ÷ (1 + that factor): 1.33 and 0.8 for these two.
_TIME_BOUND = 10.0
# Before this fill, cheapness counts among all of its routes, and that of any but the fastest is at most
# `_SLOWER`. Kept up for longer, that would overshoot.
_CHEAPNESS_FILLS, _SLOWER = 16, 0.6
# Before this fill, it counts among routes of equal gain: see `ties`. A job that moves between two servers with the
# same GPUs runs no slower, so this can go on for longer.
_TIE_FILLS = 22
# A route with a share near 0 gets a weight near 0, and would take many fills to come back. So from the third fill on, a
# demand with all of its request *probes* each faster route whose competitors have over 1.2 times its level: its share
# there counts double, and as at least 0.01.
_FIRST_PROBE, _BETTER_OFF, _PROBE, _LEAST_PROBE = 3, 1.2, 2.0, 0.01
# A demand with half of its time at a gain of 1 and half at 3 probes routes with gains above 2, its level. If some
# resource is held by demands that are far ahead, it probes all above 1: the least gain of the routes on which it has
# more than this share. Otherwise that would only make levels swing.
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
        self._first_tied, self._places = np.empty(len(graph.gain), np.uint32), places_for(graph)

    def first_weights(self) -> Floats:
        """Even over each demand's routes, and such that all get the same level if all routes fill together."""
        weights = np.empty(len(self._graph.gain))
        _begin(self._graph, self._demands, self._first_tied, self._prices, np.zeros(len(self._prices)), weights)
        return weights

    def adapt(self, shares: Floats, loads: Floats, fills: int, weights: Floats) -> bool:
        """Set the `weights` that follow so many `fills`. Returns false once they have drifted too far apart."""
        competitors, probe = np.zeros(len(loads), COMPETITORS), self._probe and fills >= _FIRST_PROBE
        kept = self._demands, self._prices, self._first_tied, self._places
        return _adapt(
            self._graph, self._by_edge, shares, loads, fills, self._hold_full, probe, *kept, competitors, weights
        )


@kernel
def _begin(g: Graph, demands: Demands, first_tied: Indices, prices: Floats, used: Floats, weights: Floats) -> None:
    """Set the first `weights`, boosts and ties, and prices at which a route with average uses costs about its gain."""
    for index in range(len(demands)):
        routes, total = range(g.first[index], g.first[index + 1]), 0.0
        for route in routes:
            total += g.gain[route]
        demands[index].boost, weight = 1, 1 / total
        demands[index].has_ties = find_ties(g, index, first_tied)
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
    first_tied: Indices,
    places: Places,
    competitors: Competitors,
    weights: Floats,
) -> bool:
    typical, in_range = measure(g, shares, demands), True
    needs_competitors = probe
    for index in range(0 if probe else len(demands)):
        needs_competitors |= _is_far_above(demands[index], typical)
    if needs_competitors:
        note_competitors(g, shares, demands, competitors)
    some_far_ahead = probe and are_any_far_ahead(competitors, typical)
    lower_prices(g, by_edge, loads, fills, some_far_ahead, prices)
    pace = min(8 / fills, 1.0)  # Time prices move quickly at first. If they kept that up they would swing for ever.
    for index in range(len(demands)):
        demand = demands[index]
        if not demand.rate:  # Rounding has left it nothing, as beside weights 10²⁰ times its own. It keeps its weights.
            continue
        short, is_full = typical / demand.level, demand.rate >= FULL  # `short` is above 1 if its level is low
        # Near the typical level the boost overshoots, which converges sooner. Far from it that would swing.
        step = 1.0 if hold_full & is_full & (short > 1) else short * math.sqrt(min(max(short, 0.7), 1.4))
        demand.boost = min(max(demand.boost * step, 1 / _MOST_BOOST), _MOST_BOOST)
        in_range &= (demand.boost > 1 / _SAFE_BOOST) & (
            (demand.boost < _SAFE_BOOST) | (demand.level > 0.9 * g.top[index])
        )
        # The part of its time that its present routes would need for the typical level. At 1.2 they are too slow, and
        # the time price rises. At 0.8 it has time to spare, and the price falls.
        needed = short * demand.rate
        if _is_far_above(demand, typical):
            needed = min(target_level(g, index, demand.level, competitors) / demand.level, _MOST_TARGET)
        demand.time_price = min(
            max((1 + demand.time_price) * (1 + pace * (needed - 1)) ** 4 - 1, 0.0), _MOST_TIME_PRICE
        )
        probed_above = _gain_to_beat(g, index, demand.level, shares, some_far_ahead) if probe and is_full else math.inf
        _set_route_weights(
            g, index, demand, shares, prices, first_tied, places, competitors, weights, fills, probed_above
        )
    return in_range


@inlined
def _is_far_above(demand: Record, typical: float) -> bool:
    return (demand.rate >= FULL) & (demand.level > _FAR_ABOVE * typical)


@inlined
def _gain_to_beat(g: Graph, index: int, level: float, shares: Floats, some_far_ahead: bool) -> float:
    """A route with more gain than this is faster than what the demand now relies on."""
    gain = level
    for route in range(g.first[index], g.first[index + 1]):
        gain = min(gain, g.gain[route] if some_far_ahead and shares[route] > _IN_USE else gain)
    return gain * (1 + 1e-6)


@inlined
def _set_route_weights(
    g: Graph,
    index: int,
    demand: Record,
    shares: Floats,
    prices: Floats,
    first_tied: Indices,
    places: Places,
    competitors: Competitors,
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
    is_time_bound = fills < _TIE_FILLS and is_full and unit_cost > 0 and demand.time_price > _TIME_BOUND
    total = asked = 0.0
    for route in routes:
        worth = g.gain[route] / (weights[route] + time_cost)
        if is_time_bound:
            cheapness = 2 * unit_cost / (unit_cost + weights[route])
            places[route - g.first[index]].cheapness = cheapness
            if fills < _CHEAPNESS_FILLS:
                worth *= cheapness if g.gain[route] == g.top[index] else min(cheapness, _SLOWER)
        share = shares[route]
        if g.gain[route] > probed_above and level_of_competitors(g, route, competitors) > _BETTER_OFF * demand.level:
            share = max(_PROBE * share, _LEAST_PROBE)
        weights[route] = weight = share * worth * worth
        total, asked = total + weight, asked + weight * g.gain[route]
    if is_time_bound and demand.has_ties:
        favour_cheap_ties(g, index, first_tied, places, weights)
    scale = demand.boost / asked
    for route in routes:
        weights[route] = scale * max(weights[route], LEAST_WEIGHT * total)
