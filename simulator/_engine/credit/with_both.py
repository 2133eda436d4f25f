"""The loop for a run with jobs that cannot be preempted, and teams or rules."""

from soroush_cs._support.jit import compiled

from ..state import State
from . import loop


@compiled
def advance(s: State, until: float) -> int:
    """As `Mechanism.advance`."""
    return loop.advance(s, until)
