"""How a replay among users grows with the length of the log. It takes about five minutes."""

from collections.abc import Iterator

from .measure import Row, process
from .sites import USERS, timed


def rows(yardstick: float) -> Iterator[Row]:
    """As whole processes. At 70 jobs an hour the cluster falls ever further behind, so more and more are present."""
    process("-m", "simulator", "precompile", repeats=1)
    for rate in (45, 70):
        stream = ("--policy", "exact", *USERS, "--arrival-rate", str(rate), "--jobs")
        (short, _, _), (long, _, gb) = (timed(*stream, str(count)) for count in (20_000, 500_000))
        measured = f"{long / short:.0f} times as long ({long:.0f} s), {gb:.2f} GB"
        what = f"500,000 jobs of 300 users at {rate} an hour, against 20,000"
        yield Row(what, measured, "30 times, 2 GB", long <= 30 * short and gb < 2)
