"""The arrays that all stages of one solve share."""

import functools

import numpy as np

from .._contract import Run
from .choices import CHOICE, room_for_points
from .iteration import iterate
from .program import room_for_program
from .stage import Stage


class Workspace:
    """Room that is large enough for the first stage, and so for any other.

    Memory that is written to for the first time costs more than most of the work done in it. So it is used again
    from stage to stage, and what is never written to costs nothing.
    """

    def __init__(self, first: Stage, resources: int, run: Run) -> None:
        self._first, self.run, self.iterate = first, run, iterate
        self.shares = np.zeros(len(first.gain))  # by route of the graph: the answer so far
        self.choices = np.empty(len(first.ceiling), CHOICE)
        self.points = room_for_points(int((first.first[1:] - first.first[:-1]).max()))
        self.program = room_for_program(first, resources)

    @functools.cached_property
    def later_stage(self) -> Stage:
        """Each stage after the first overwrites the one before."""
        return Stage(*map(np.empty_like, self._first))

    @functools.cached_property
    def narrow_stage(self) -> Stage:
        """See `narrowing`."""
        return Stage(*map(np.empty_like, self._first))
