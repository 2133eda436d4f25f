"""Eqn 15 for the open demands, with the settled ones summed into the boundaries' columns."""

import numpy as np

from ..._contract import Run
from ..._graph import Graph, loads, owners, subgraph
from ..._types import Flags, Floats
from .._lp import AT_HIGH, AT_LOW, BASIC, Feasible, basis_of
from .._prices.state import IDLE
from .model import Bins, Guess
from .response import FLOOR, LOWER, REQUEST, UPPER, Response


def solve_part(graph: Graph, bins: Bins, response: Response | None, is_open: Flags, run: Run) -> tuple[Floats, Guess]:
    """The shares of all demands, and the LP's prices and boundaries. With no response, all must be open."""
    last, typical, owner = len(bins.typical) - 1, bins.typical, owners(graph)
    guess = response.guess if response else Guess(np.zeros(graph.resources), np.zeros(last))
    shares, speeds, follows = np.zeros(len(owner)), np.zeros(len(owner)), np.full(len(owner), -1)
    if response and not is_open.all():
        held = response.state[2]
        follows = np.where(is_open | (held < LOWER), -1, bins.of - (held == LOWER))[owner]
        shares, speeds = response.shares * ~is_open[owner], response.speeds * (follows >= 0)
    part, own = subgraph(graph, is_open), bins.part(is_open)
    unit, (lower, upper) = typical[own.of], bins.limits(guess.boundaries)
    program = Feasible(part, unit, own.worth * unit, 1 - loads(graph, shares))

    # A boundary is its guess plus a rise less a fall, so that a basis can begin with it at the guess.
    worth = np.bincount(follows + 1, bins.worth[owner] * graph.gain * speeds, last + 1)[1:] * typical[:-1]
    rises = program.columns(last, worth)
    falls = program.columns(last, -worth, high=guess.boundaries / typical[:-1])
    later, earlier, floored = own.of > 0, own.of < last, own.floor > 0
    above = program.levels(low=lower[own.of] / unit, only=later)
    below = program.levels(high=upper[own.of] / unit, only=earlier)
    floors = program.levels(low=own.floor / unit, only=floored)
    in_order = program.rows(max(last - 1, 0), low=((lower - upper) / typical)[1:-1])
    ratios = typical[:-1] / typical[1:]
    uses = loads(graph, speeds, follows + 1, last + 1)[1:] * typical[:-1, None]
    for columns, sign in ((rises, 1), (falls, -1)):
        program.put(above, columns[own.of[later] - 1], -sign * ratios[own.of[later] - 1])
        program.put(below, columns[own.of[earlier]], -sign)
        program.put(in_order, columns[1:], sign)
        program.put(in_order, columns[:-1], -sign * ratios[:-1])
        program.put(program.capacities, columns[:, None], sign * uses)

    basis = None
    if response:
        # A basic column that is fixed at 0 and costs the guessed price makes the simplex begin at that price.
        priced = np.flatnonzero(guess.prices)
        anchors = program.columns(len(priced), guess.prices[priced], high=0)
        program.put(program.capacities[priced], anchors, 1)
        low, high, held = response.state[:, is_open]
        held = np.where(held < 0, -1 - held, held)
        place = np.cumsum(is_open[owner]) - 1
        columns, rows = np.full(program.width, AT_LOW), np.full(program.height, BASIC)
        at_zero = (held == FLOOR) & ~floored
        columns[np.concatenate([place[low[low != IDLE]], place[high[~at_zero]], anchors])] = BASIC
        rows[program.capacities[priced]] = rows[program.requests[(low != IDLE) | (held == REQUEST)]] = AT_HIGH
        rows[above[held[later] == LOWER]] = rows[floors[held[floored] == FLOOR]] = AT_LOW
        rows[below[held[earlier] == UPPER]] = AT_HIGH
        basis = basis_of(columns, rows)

    optimum = program.maximise(run, basis, primal=basis is None)
    change = (optimum.columns[rises] - optimum.columns[falls]) * typical[:-1]
    shares = np.maximum(shares + speeds * np.append(change, 0)[follows], 0)
    shares[is_open[owner]] = program.shares(optimum.columns)
    return shares, Guess(np.maximum(optimum.duals[program.capacities], 0), guess.boundaries + change)
