"""The words in which a job says how fast it runs. `examples/soroush_job.py` writes them."""

import re
from typing import NamedTuple

_REPORT = re.compile(
    r"speed=(\d{1,15}(?:\.\d{0,20})?(?:e[+-]?\d{1,2})?)(?: +n=\d{1,15})?(?: +run=(\d{1,9}))?", re.ASCII
)
_SPEEDS = (1e-12, 1e12)


class Report(NamedTuple):
    """One that stands for several polls counts once."""

    speed: float
    text: str  # another for each report


def report_in(text: str, run: int | None = None) -> Report | None:
    """None unless it is valid, and names this `run` or none."""
    found = _REPORT.fullmatch(text.strip())
    if not found or (found[2] and run not in (None, int(found[2]))):
        return None
    return Report(float(found[1]), text) if _SPEEDS[0] <= float(found[1]) <= _SPEEDS[1] else None
