"""What a controller or a watcher has done since its start."""

from dataclasses import dataclass


@dataclass
class Health:
    """Counts only grow. Another thread may read it."""

    is_up: bool = False  # the last poll went through
    last_success_at: float = 0.0
    poll_s: float = 0.0  # that the last one took
    rounds: int = 0
    failed_rounds: int = 0
    failed_allocations: int = 0
    changes: int = 0
    stops: int = 0
    backoffs: int = 0
    starts_left_out: int = 0  # in the last round, for want of changes
    changes_left: int | None = None  # in this round. None for a watcher
    is_leader: bool | None = None  # None unless several replicas choose one
    patience_s: float = float("inf")  # It counts as stuck once no poll has gone through for so long.

    def is_sound(self, now: float) -> bool:
        """For a health check. A replica that stands by has nothing to get through."""
        return self.is_leader is False or (self.is_up and now < self.last_success_at + self.patience_s)

    def note_success(self, began: float, now: float) -> None:
        """A poll went through."""
        self.is_up, self.last_success_at, self.poll_s = True, now, now - began

    def note_failure(self) -> None:
        """A round was cut short."""
        self.is_up, self.failed_rounds = False, self.failed_rounds + 1
