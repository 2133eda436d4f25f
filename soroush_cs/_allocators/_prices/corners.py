"""Finds the next level at which a rising demand runs off the end of its pair."""

import numpy as np

from ..._graph import Graph
from ..._jit import inlined, scalar
from .state import IDLE, State

# The heap holds only corners up to this many times the water, so that it stays small.
_LOOK_AHEAD = 1.15


@inlined
def next_corner(g: Graph, s: State) -> tuple[int, float]:
    """A demand and its corner, or else IDLE and a level up to which there is none.

    Demands with extras are left to the ratio test. An entry that is out of date is dropped when it
    comes to the top.
    """
    c = s.scalars[0]
    if c.water >= c.horizon:
        _rebuild(g, s)
    while c.heaped:
        k = s.heap_demand[0]
        if s.frozen[k] == 0 and s.extras_of[k] == 0 and g.gain[s.high[k]] == s.heap_level[0]:
            return k, s.heap_level[0]
        c.heaped -= 1
        _sink(s, 0, s.heap_level[c.heaped], s.heap_demand[c.heaped])
    return IDLE, c.horizon


@inlined
def note_corner(g: Graph, s: State, k: int) -> None:
    """Call this when demand k has a new pair, or has lost an extra."""
    c, level = s.scalars[0], g.gain[s.high[k]]
    if s.frozen[k] > 0 or level > c.horizon:
        return
    if c.heaped == len(s.heap_level):
        c.horizon = 0
        return
    at = c.heaped
    c.heaped += 1
    while at and s.heap_level[(at - 1) // 2] > level:
        s.heap_level[at], s.heap_demand[at] = s.heap_level[(at - 1) // 2], s.heap_demand[(at - 1) // 2]
        at = (at - 1) // 2
    s.heap_level[at], s.heap_demand[at] = level, k


@scalar
def _rebuild(g: Graph, s: State) -> None:
    c = s.scalars[0]
    horizon, heaped, beyond = c.water * _LOOK_AHEAD, 0, np.inf
    while True:
        for k in range(0, len(g.top), c.stride):
            level = g.gain[s.high[k]] if s.frozen[k] == 0 else np.inf
            s.heap_level[heaped], s.heap_demand[heaped] = level, k
            heaped += level <= horizon
            beyond = min(beyond, level)
        if heaped or beyond == np.inf:
            break
        horizon = beyond * _LOOK_AHEAD
    c.horizon, c.heaped = horizon, heaped
    for at in range(heaped // 2 - 1, -1, -1):
        _sink(s, at, s.heap_level[at], s.heap_demand[at])


@inlined
def _sink(s: State, at: int, level: float, k: int) -> None:
    size = s.scalars[0].heaped
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and s.heap_level[child + 1] < s.heap_level[child]
        if s.heap_level[child] >= level:
            break
        s.heap_level[at], s.heap_demand[at] = s.heap_level[child], s.heap_demand[child]
        at = child
    s.heap_level[at], s.heap_demand[at] = level, k
