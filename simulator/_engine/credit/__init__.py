"""Our own mechanism."""

import importlib

from soroush_cs._scheduler.replay import Session

from ..mechanism import Mechanism
from ..state import State


class Credit(Mechanism):
    """The scheduler makes all decisions."""

    def __init__(self, state: State, session: Session, has_queue: bool) -> None:
        super().__init__(state, session)
        self._loop = importlib.import_module(".with_queue" if has_queue else ".in_turns", __name__)

    def advance(self, until: float) -> int:
        return int(self._loop.advance(self.state, until))
