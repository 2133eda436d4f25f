"""The loop for a run with teams or rules, in which all jobs can be preempted."""

from soroush_cs._support.jit import compiled, without

from ..state import State
from . import loop


@compiled
def advance(s: State, until: float) -> int:
    """As `Mechanism.advance`."""
    return loop.advance(without(s, "WITH_QUEUE"), until)
