"""The mechanism of the baselines `fifo` and `slurm`: a queue with backfill. Our scheduler only places its jobs."""

from soroush_cs._scheduler.replay import Session
from soroush_cs._support.types import Ints

from ..._policies.baseline import SLURM_HALF_LIFE_S, Baseline
from ..._workload.workload import Workload
from ..mechanism import FINISHED, PAUSED, Mechanism
from ..state import Settings, State
from . import associations, events
from .state import initial_queue

_EFFORT = 10_000_000  # between two pauses, in jobs that are considered for a start


class Backfill(Mechanism):
    """It makes no allocations, and stops a job only for a higher tier."""

    def __init__(
        self, state: State, session: Session, workload: Workload, rows: Ints, policy: Baseline, settings: Settings
    ) -> None:
        super().__init__(state, session)
        tree = (associations.by_team_and_user if policy.is_fair_tree else associations.one_association)(workload)
        self._queue = initial_queue(workload, rows, tree, settings.half_life_s or SLURM_HALF_LIFE_S, 0)

    def advance(self, until: float) -> int:
        return FINISHED if events.advance(self.state, self._queue, until, _EFFORT) else PAUSED
