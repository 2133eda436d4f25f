"""Checks every result, on the user's own numbers and apart from any allocator."""

import numpy as np

from ._checks import show
from ._errors import SolverError
from ._jit import compiled
from ._problem import Arrays, Problem
from ._types import Floats

# How far, relatively, a solver's rounding may carry it over a limit. That much is trimmed; more is a fault.
TOLERANCE = 1e-6
# Sums of a million terms differ by this much with their order, so trimming it would gain nothing.
_ROUNDING = 1e-12


def verified(problem: Problem, rates: Floats, source: str) -> tuple[Floats, Floats]:
    """Trim rounding from `rates` in place. Return each demand's level and each resource's use."""
    a = problem._arrays
    levels, used, negative, over = _measure(a, rates)
    if negative >= 0:
        name = show(problem.demands[negative])
        raise SolverError(f"{source} gave demand {name} a rate that is negative or not a number")
    if over >= 0:
        total = rates[a.first[over] : a.first[over + 1]].sum()
        raise SolverError(
            f"{source} gave demand {show(problem.demands[over])} a total rate of {total:.7g}, "
            f"above its request of {a.request[over]:.7g}"
        )
    if (used > a.capacity * (1 + _ROUNDING)).any():
        for e in np.flatnonzero(used > a.capacity * (1 + TOLERANCE)).tolist():
            raise SolverError(
                f"{source} used {used[e]:.7g} of resource {show(problem.resources[e])}, "
                f"above its capacity of {a.capacity[e]:.7g}"
            )
        excess = np.divide(used, a.capacity, out=np.ones(len(used)), where=used > a.capacity)
        divisor = np.ones(len(rates))
        np.maximum.at(divisor, np.repeat(np.arange(len(rates)), np.diff(a.first_use)), excess[a.resource])
        rates /= divisor
        levels, used, _, _ = _measure(a, rates)
    return levels, used


@compiled
def _measure(a: Arrays, rates: Floats) -> tuple[Floats, Floats, int, int]:
    """Levels, uses, a demand with a negative rate and one over its request (or -1 for each)."""
    levels, used = np.empty(len(a.weight)), np.zeros(len(a.capacity))
    negative = over = -1
    for k in range(len(levels)):
        total = 0.0
        for j in range(a.first[k], a.first[k + 1]):
            total += rates[j]
            if not 0 <= rates[j] < np.inf:
                negative = k
        if total > a.request[k] * (1 + TOLERANCE):
            over = k
        elif total > a.request[k]:
            for j in range(a.first[k], a.first[k + 1]):
                rates[j] = rates[j] / total * a.request[k]
        utility = 0.0
        for j in range(a.first[k], a.first[k + 1]):
            utility += a.utility[j] * rates[j]
            for u in range(a.first_use[j], a.first_use[j + 1]):
                used[a.resource[u]] += a.use[u] * rates[j]
        levels[k] = utility / a.weight[k]
    return levels, used, negative, over
