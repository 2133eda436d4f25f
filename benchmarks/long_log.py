"""How a replay among users grows with the length of the log. It takes about a quarter of an hour."""

from collections.abc import Iterator

from .measure import Row, process
from .sites import USERS, timed


def rows(yardstick: float) -> Iterator[Row]:
    """As whole processes. At 70 jobs an hour the cluster falls ever further behind, so more and more are present."""
    process("-m", "simulator", "precompile", repeats=1)
    for rate, jobs in ((45, 500_000), (70, 100_000)):
        stream = ("--policy", "exact", *USERS, "--arrival-rate", str(rate), "--jobs")
        (short, _, _), (long, _, gb) = (timed(*stream, str(count)) for count in (20_000, jobs))
        most, measured = 1.2 * jobs / 20_000, f"{long / short:.0f} times as long ({long:.0f} s), {gb:.2f} GB"
        what = f"{jobs:,} jobs of 300 users at {rate} an hour, against 20,000"
        yield Row(what, measured, f"{most:.0f} times, 2 GB", long <= most * short and gb < 2)
