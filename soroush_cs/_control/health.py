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

    def note_success(self, began: float, now: float) -> None:
        """A poll went through."""
        self.is_up, self.last_success_at, self.poll_s = True, now, now - began

    def note_failure(self) -> None:
        """A round was cut short."""
        self.is_up, self.failed_rounds = False, self.failed_rounds + 1
