"""The part of a `Session` for flexible jobs and learned speeds. Python calls it at every step."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._support.jit import kernel
from .._support.types import Cube, LongMatrix, Longs, Matrix
from . import calls, due
from .adapter import Adapter
from .board import Board
from .learning.learner import Group, Learner, Subject
from .learning.stored import as_throughputs


class Adapting:
    """Jobs go by their numbers."""

    def __init__(self, board: Board, typical_speeds: Mapping[str, float], is_flexible: bool) -> None:
        self._board, self._adapter = board, Adapter(Learner(typical_speeds, list(typical_speeds)))
        if is_flexible:
            self._adapter.expect_flexible(board)
        self.make_offer = self._adapter.make_offer

    def learn_speeds_of(
        self, job: int, group: Group | None, sizes: Sequence[int], runs: Sequence[Sequence[bool]], preemptible: bool
    ) -> Matrix:
        """Before it is submitted. `runs` is GPU types × sizes, and the first guess is sizes × types."""
        learner, settings = self._adapter.learner, self._board.settings[0]
        stated = {
            name: [None if one else 0.0 for one in own] for name, own in zip(learner.gpu_types, runs, strict=True)
        }
        trial_s = float(settings["round_s"] + settings["restart_cost_s"]) if preemptible else math.inf
        self._adapter.learn_speeds_of(job, Subject(group, tuple(sizes), stated, trial_s))
        return learner.subjects[job].planned

    def describe(self, jobs: Longs, sizes: LongMatrix, speeds: Cube, loss: Matrix) -> None:
        """For flexible jobs that have just been submitted, as in `Tables`."""
        if self._adapter.flexible and len(jobs):
            self._adapter.flexible.describe(self._board, jobs, sizes, speeds, loss)

    def report(self, job: int, speed: float) -> None:
        """As `Scheduler.report`."""
        self._adapter.report(self._board, job, job, speed)

    def forget(self, job: int) -> None:
        """It has ended."""
        self._adapter.learner.forget(job)

    def begin_round(self, may_allocate: bool) -> bool:
        """Return whether it needs a new allocation before `decide`: see `Session.offer`."""
        self._adapter.review(self._board, int)
        if is_due := calls.needs_allocation(self._board) and may_allocate:
            _note_allocation(self._board)
        return is_due

    def decide(self, begins_round: bool) -> float:
        """Return when the round ends."""
        self._adapter.decide(self._board, begins_round)
        return float(self._board.clock["round_end"][0])

    def learned_speeds(self) -> dict[str, Any]:
        """As `Scheduler.learned_speeds`."""
        return as_throughputs(self._adapter.learner)


@kernel
def _note_allocation(board: Board) -> None:
    due.note_allocation(board)
