"""Jobs that are to exchange their GPUs. For some seconds those are free, and neither job can take them."""

from ...handover import Handover
from ...pairing import START_COST, STOP_COST
from ..view import View
from . import targets


class Swaps:
    """Those that are under way.

    Attributes:
        kept_back: The jobs of ours that must wait meanwhile, since Slurm would start them on those GPUs.
    """

    def __init__(self, view: View) -> None:
        self._view = view
        self.kept_back: set[str] = set()
        self._swapping: set[str] = set()

    def catch_up(self, handover: Handover) -> None:
        """Keep no job back once all that swap have started."""
        if self._swapping.isdisjoint(handover.coming):
            self.kept_back, self._swapping = set(), set()

    def begin(self, handover: Handover, calls_left: int) -> bool:
        """Returns False if a job would take their GPUs that is not ours to keep back, or if the calls would not do."""
        job_ids = handover.still_to_stop()
        rivals = targets.rivals(self._view, handover, job_ids)
        new = {entry.job.id for entry in rivals} - self.kept_back
        calls = START_COST * len(new) + (START_COST + STOP_COST) * len(job_ids)
        if new and (not all(entry.is_ours for entry in rivals) or calls > calls_left):
            return False
        self.kept_back, self._swapping = self.kept_back | new, self._swapping | set(job_ids)
        return True
