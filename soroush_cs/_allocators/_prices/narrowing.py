"""A short cut for a stage in which only a few resources run out.

Most demands are then free: they have a route that costs nothing. Finding room for all of those is most of the work,
and is thrown away, since the next stage moves them again. So a *narrow* stage watches some resources and takes the
others to be endless. That can only raise the water, and it did not if a later stage finds room for all at that water.
"""

import numpy as np

from ..._support.jit import either, inlined, kernel
from ..._support.types import Flags, Floats, Indices, signed, unsigned
from .answer import Answer, Guess
from .choices import CHOICE, Choices
from .hull import IDLE
from .stage import Stage, Standing, cost_of, gain_of, routes_of, trimmed, uses_of
from .workspace import Workspace

# Narrowing pays if at least this part of the demands is free, judged from so many of them.
_LEAST_FREE, _JUDGES = 0.2, 100
_ALSO_WATCHED = 0.3  # the part of the resources with no price that is watched to be safe


def worth_watching(stage: Stage, standing: Standing, earlier: Guess, guess: Guess) -> Flags | None:
    """The resources to watch, or None if narrowing would not pay.

    They are those on routes that have a price, and to be safe, the dearest of the rest by this or an earlier guess.
    """
    if np.count_nonzero(guess.prices) <= np.count_nonzero(guess.true_prices):
        return None  # There is plenty of room for the free demands.
    if abs(guess.prices - guess.true_prices).max() > 1e-5:
        return None  # Placeholders still carry prices, so the true ones mean nothing yet.
    watched = ~standing.contested
    watched[-1] = True
    if _mark_priced_routes(stage, guess.true_prices, guess.water, watched) < _LEAST_FREE:
        return None
    others = np.flatnonzero(~watched)
    dearest_first = others[np.argsort(-(earlier.true_prices + guess.prices)[others], kind="stable")]
    watched[dearest_first[: int(_ALSO_WATCHED * len(others))]] = True
    return watched if len(others) else None


@kernel
def _mark_priced_routes(stage: Stage, prices: Floats, water: float, marked: Flags) -> float:
    """Among some demands, mark the resources of the routes that cost something. Return the part that is free."""
    free = seen = 0
    for demand in range(0, len(stage.ceiling), 1 + len(stage.ceiling) // _JUDGES):
        is_free = False
        for route in range(signed(stage.first[demand]), signed(stage.first[demand + 1])):
            if cost_of(stage, route, prices):
                for use in uses_of(stage, route):
                    marked[stage.resource[use]] = True
            else:
                is_free |= stage.gain[route] > water
        free, seen = free + is_free, seen + 1
    return free / seen


class Narrow:
    """The demands that may need a watched resource up to the `highest` water, with only their uses of those."""

    def __init__(self, stage: Stage, standing: Standing, watched: Flags, highest: float, space: Workspace) -> None:
        self._watched, self._wide_choices = watched, space.choices[: len(stage.ceiling)]
        room = space.narrow_stage
        demands, routes = np.empty(len(stage.ceiling), np.uint32), np.empty(len(stage.gain), np.uint32)
        sizes = _narrow(stage, watched, standing.water, highest, room, demands, routes, space.choices, space.shares)
        self.stage, self._demands, self._routes = trimmed(room, *sizes), demands[: sizes[0]], routes[: sizes[1]]
        self.choices = np.empty(sizes[0], CHOICE)
        self.standing = standing._replace(
            capacity=np.where(watched, standing.capacity, 1),
            spare=np.where(watched, standing.spare, 1),
            contested=standing.contested & watched,
        )

    def widen(self, answer: Answer) -> Answer:
        """The narrow stage's answer, for all demands. Those that were left out are on their best free route."""
        choices = self._wide_choices
        _widen(self.choices, self._demands, self._routes, choices)
        return answer._replace(guess=answer.guess._replace(watched=self._watched), choices=choices, some_rise=True)


@kernel
def _widen(narrow: Choices, demand_source: Indices, route_source: Indices, wide: Choices) -> None:
    for demand in range(len(narrow)):
        own, choice = narrow[demand], wide[demand_source[demand]]
        choice.low, choice.high = IDLE if own.low == IDLE else route_source[own.low], route_source[own.high]


@kernel
def _narrow(
    stage: Stage,
    watched: Flags,
    stopped_at: float,
    highest: float,
    narrow: Stage,
    demand_source: Indices,
    route_source: Indices,
    choices: Choices,
    shares: Floats,
) -> tuple[int, int, int]:
    """Fill `narrow`, and return how many demands, routes and uses it has. Settle the demands that are left out."""
    demands = routes = uses = 0
    narrow.first[0] = narrow.first_use[0] = 0
    for demand in range(len(stage.ceiling)):
        ceiling, best_free = min(stage.ceiling[demand], highest), IDLE
        if ceiling > stopped_at:
            best_free = _clear_and_find_free(stage, demand, watched, shares)
        free_gain = gain_of(stage, best_free)
        if free_gain >= ceiling:
            choices[demand].low, choices[demand].high, shares[stage.origin[best_free]] = IDLE, best_free, 1
            continue
        for route in routes_of(stage, demand):
            # A route that gains no more than the free one is of no use.
            if stage.gain[route] > free_gain or signed(route) == best_free:
                for use in range(stage.first_use[route], stage.first_use[unsigned(route + 1)]):
                    narrow.resource[unsigned(uses)], narrow.use[unsigned(uses)] = stage.resource[use], stage.use[use]
                    uses += watched[stage.resource[use]]
                place, routes = unsigned(routes), routes + 1
                narrow.gain[place], narrow.noise[place] = stage.gain[route], stage.noise[route]
                narrow.origin[place], route_source[place] = stage.origin[route], route
                narrow.first_use[place + 1] = uses
        narrow.ceiling[demands], narrow.may_idle[demands] = ceiling, stage.may_idle[demand]
        demand_source[demands] = demand
        demands += 1
        narrow.first[demands] = routes
    return demands, routes, uses


@inlined
def _clear_and_find_free(stage: Stage, demand: int, watched: Flags, shares: Floats) -> int:
    """Set the demand's shares to zero. Return its route of most gain that crosses nothing watched, or IDLE."""
    best, most = IDLE, 0.0
    for route in routes_of(stage, demand):
        gain, shares[stage.origin[route]] = stage.gain[route], 0
        for use in range(stage.first_use[route], stage.first_use[unsigned(route + 1)]):
            gain *= not watched[stage.resource[use]]
        best, most = either(gain > most, signed(route), best), max(gain, most)
    return best
