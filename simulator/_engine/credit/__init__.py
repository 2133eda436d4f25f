"""Our own mechanism."""

import importlib

from soroush_cs._scheduler.replay import Session

from ..mechanism import Mechanism
from ..state import State

# By whether a run has jobs that cannot be preempted, and whether it has teams or rules. Each is compiled only if used.
LOOPS = {(False, False): "plain", (False, True): "with_site", (True, False): "with_queue", (True, True): "with_both"}


class Credit(Mechanism):
    """The scheduler makes all decisions."""

    def __init__(self, state: State, session: Session) -> None:
        super().__init__(state, session)
        self._loop = importlib.import_module(f".{LOOPS[session.features_for(state.requests)]}", __name__)

    def advance(self, until: float) -> int:
        return int(self._loop.advance(self.state, until))
