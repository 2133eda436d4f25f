"""What holds each demand back."""

from collections.abc import Hashable

import numpy as np

from .._support.types import Floats
from .problem import Problem

# Within this part of a limit counts as at the limit.
_CLOSE = 1e-6
# Heuristics leave traces unused. Within this part counts too, for a demand that nothing else holds back.
_NEARLY = 1e-3


def limits(
    problem: Problem, rates: Floats, levels: Floats, used: Floats, by_level: bool = True
) -> list[list[Hashable]]:
    """For each demand, ["request"], or the full resources on the paths that could raise it; none if one has room.

    If they take turns `by_level`, a full resource that serves someone at a higher level is not what stops this demand,
    which could take from that one. It is named only where nothing else is, as happens in an unfair allocation.
    """
    names = _limits(problem, rates, levels, used, by_level, _CLOSE)
    if by_level and not all(names):
        nearly = _limits(problem, rates, levels, used, by_level, _NEARLY)
        return [own or near for own, near in zip(names, nearly, strict=True)]
    return names


def _limits(
    problem: Problem, rates: Floats, levels: Floats, used: Floats, by_level: bool, close: float
) -> list[list[Hashable]]:
    a, demands = problem._arrays, len(levels)
    owner = np.repeat(np.arange(demands), np.diff(a.first))
    route = np.repeat(np.arange(len(owner)), np.diff(a.first_use))
    usable = (a.utility > 0) & (np.bincount(route, a.capacity[a.resource] == 0, len(owner)) == 0)
    best, worst_in_use, highest = np.zeros(demands), np.full(demands, np.inf), np.zeros(len(used))
    total = np.bincount(owner, rates, demands)
    in_use = rates > close * total[owner]
    np.maximum.at(best, owner[usable], a.utility[usable])
    np.minimum.at(worst_in_use, owner[in_use], a.utility[in_use])
    np.maximum.at(highest, a.resource[in_use[route]], levels[owner[route[in_use[route]]]])

    has_spare = total < a.request * (1 - close)
    stranded = best == 0  # Only resources with no capacity can be to blame.
    better = np.where(has_spare[owner], a.utility > 0, a.utility > worst_in_use[owner]) & (usable | stranded[owner])
    satisfied = np.bincount(owner, better, demands) == 0
    satisfied |= ~has_spare & (levels * a.weight >= total * best * (1 - close))
    demand = owner[route]
    full = (used >= a.capacity * (1 - close))[a.resource] & better[route] & ~satisfied[demand]
    stops = full & (highest[a.resource] <= levels[demand] * (1 + close)) & by_level
    named = np.where(np.bincount(demand, stops, demands)[demand] > 0, stops, full)
    if by_level:  # Otherwise a team's limit may be what closes a route that has room.
        clearly_better = better & (has_spare[owner] | (a.utility > worst_in_use[owner] * (1 + close)))
        has_room = clearly_better & (np.bincount(route, full, len(owner)) == 0)
        named &= np.bincount(owner, has_room, demands)[demand] == 0

    names: list[list[Hashable]] = [["request"] if done else [] for done in satisfied.tolist()]
    for pair in np.unique(demand[named] * len(used) + a.resource[named]).tolist():
        names[pair // len(used)].append(problem.resources[pair % len(used)])
    return names
