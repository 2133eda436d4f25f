"""What a board needs beside it once a job is flexible, or has its speeds learned.

Their compiled code is imported only then, so that other runs need not wait for it.
"""

import importlib
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.jit import ahead
from .._support.types import Matrix
from . import calls
from .board import Board
from .learning.learner import Learner, Subject
from .offer import Maker, offer_to

if TYPE_CHECKING:
    from .flexible import Flexible


def load_adapter_parts() -> None:
    """Import all that it may come to need."""
    for name in (".flexible", ".learning.planning", ".adapting"):
        importlib.import_module(name, __package__)


class Adapter:
    """The learner knows jobs by any keys, and the board by their numbers."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self.flexible: Flexible | None = None

    def expect_flexible(self, board: Board) -> "Flexible":
        """Get ready for such a job."""
        if not self.flexible:
            from .flexible import Flexible

            ahead.compile_imported()
            self.flexible = Flexible(board)
        return self.flexible

    def learn_speeds_of(self, key: Hashable, subject: Subject) -> None:
        """As `Learner.add`."""
        if not self.learner.subjects:
            importlib.import_module(".learning.planning", __package__)
            ahead.compile_imported()
        self.learner.add(key, subject)

    def report(self, board: Board, key: Hashable, number: int, speed: float) -> None:
        """Of a job that runs. What it loses by being spread is no part of its speed on that GPU type."""
        job = board.jobs[number]
        cell = self.learner.gpu_types[job["seated"]], int(job["workers"])
        began = float(board.clock["now"][0] if job["moved"] else job["seated_at"])
        self.learner.report(key, cell, speed / (1 - float(job["seat_loss"])), began if began > -np.inf else None)

    def review(self, board: Board, number_of: Callable[[Any], int]) -> None:
        """When a round begins, what has been learned comes into force."""
        for key in self.learner.review(float(board.clock["now"][0])) if self.learner.subjects else ():
            self._replan(board, number_of(key), self.learner.subjects[key].planned)

    def _replan(self, board: Board, number: int, speeds: Matrix) -> None:
        """A speed of 0 on the board stays, since the site may keep the job from a GPU type."""
        from .learning.planning import set_learned_speeds

        if self.flexible and board.jobs["minds_spread"][number]:
            set_learned_speeds(board, number, self.flexible.set_speeds(board, number, speeds))
        else:
            set_learned_speeds(board, number, speeds[0] * (board.throughput[number] > 0))

    @property
    def make_offer(self) -> Maker:
        """For `offer_of`."""
        return self.flexible.offer_to if self.flexible else offer_to

    def decide(self, board: Board, begins_round: bool) -> None:
        """As `calls.decide`."""
        (self.flexible.decide if self.flexible else calls.decide)(board, begins_round)
