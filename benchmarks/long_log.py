"""How a replay among users grows with the length of the log. It takes about ten minutes."""

from collections.abc import Iterator

from .measure import Row, process
from .sites import USERS, timed


def rows(yardstick: float) -> Iterator[Row]:
    """As whole processes."""
    process("-m", "simulator", "precompile", repeats=1)
    (short, _, _), (long, _, gb) = (timed("--policy", "exact", "--jobs", str(n), *USERS) for n in (20_000, 500_000))
    measured = f"{long / short:.0f} times as long ({long:.0f} s), {gb:.2f} GB"
    yield Row("500,000 jobs of 300 users, against 20,000", measured, "30 times, 2 GB", long <= 30 * short and gb < 2)
