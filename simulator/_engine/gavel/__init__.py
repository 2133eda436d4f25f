"""The mechanism `gavel`, which reproduces Gavel's own scheduler. Ours only places its jobs and keeps their accounts."""

from soroush_cs._scheduler.replay import Offer, Session
from soroush_cs._support.types import Longs, Matrix

from ..._workload.workload import Workload
from ..mechanism import Mechanism
from ..state import Settings, State
from . import rounds
from .state import initial_books

_EFFORT = 300_000  # between two pauses, in rounds of one job


class Gavel(Mechanism):
    """Jobs start only when a round begins."""

    def __init__(self, state: State, session: Session, workload: Workload, settings: Settings) -> None:
        super().__init__(state, session)
        self._books = initial_books(workload, state, settings)

    def advance(self, until: float) -> int:
        return rounds.advance(self.state, self._books, until, _EFFORT)

    def offer(self) -> Offer | None:
        """Gavel's policy is not told of servers that are down, unless there are teams."""
        return super().offer() if len(self._books.parents) else None

    def follow(self, jobs: Longs, fractions: Matrix) -> None:
        """Add what each job missed under the last allocation to its shortfall, and count its rounds afresh."""
        books, clock = self._books, self.state.clock[0]
        rounds_since = (clock["now"] - books.clock["adopted_at"][0]) / clock["round_s"]
        books.shortfall[jobs] += books.fraction[jobs] * rounds_since - books.ran[jobs]
        books.ran[jobs], books.fraction[jobs], books.jobs["has_share"][jobs] = 0, fractions, True
        books.clock["adopted_at"] = clock["now"]
