"""The one interface behind which a simulation runs our scheduler, Gavel's, or a baseline."""

import abc

from soroush_cs._scheduler.replay import Offer, Session
from soroush_cs._support.types import Longs, Matrix

from .state import State

# Why `advance` has stopped.
PAUSED, NEEDS_ALLOCATION, FINISHED = range(3)


class Mechanism(abc.ABC):
    """Decides which jobs run where. Only one that stops with NEEDS_ALLOCATION has a use for `offer` and `follow`."""

    def __init__(self, state: State, session: Session) -> None:
        self.state, self.session = state, session

    @abc.abstractmethod
    def advance(self, until: float) -> int:
        """Move the clock on to `until` at most, and say why it stopped.

        It also pauses about twenty times a second, for the progress bar and for Ctrl-C.
        """

    def offer(self) -> Offer | None:
        """What an allocation may share now. None stands for the whole cluster, among all jobs that are present."""
        return self.session.offer()

    def follow(self, jobs: Longs, fractions: Matrix) -> None:  # noqa: B027
        """These jobs' fractions of time by GPU type have come into force, and the scheduler has been told."""

    def learned_speeds(self) -> dict[str, object] | None:
        """As a file for --throughputs, if it learns any."""
        return None
