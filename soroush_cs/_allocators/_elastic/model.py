"""The data of Eqn 15, and a guess of its solution."""

from typing import NamedTuple

import numpy as np

from ..._types import Flags, Floats, Ints


class Bins(NamedTuple):
    """A demand of bin b has a level from boundary b - 1 up to boundary b plus the slack."""

    of: Ints  # by demand: its bin
    worth: Floats  # by demand: what a unit of its level adds to the objective
    floor: Floats  # by demand: the least level that it must have, or 0
    typical: Floats  # by bin: the unit in which its levels are handed to the solver
    slack: float  # in that unit

    def part(self, chosen: Flags) -> "Bins":
        """For some of the demands."""
        return self._replace(of=self.of[chosen], worth=self.worth[chosen], floor=self.floor[chosen])

    def limits(self, boundaries: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level in each bin."""
        return np.append(0, boundaries), np.append(boundaries + self.slack * self.typical[:-1], np.inf)


class Guess(NamedTuple):
    """Enough to tell every demand's part of the optimum."""

    prices: Floats
    boundaries: Floats
