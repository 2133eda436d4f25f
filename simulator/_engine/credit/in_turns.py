"""The loop for a run in which all jobs can be preempted. It compiles in half the time."""

from soroush_cs._support.jit import compiled

from ..state import State
from . import loop


@compiled
def advance(s: State, until: float) -> int:
    """As `Mechanism.advance`."""
    return loop.advance(s, until, None)
