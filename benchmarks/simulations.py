"""Whole simulations, as whole processes."""

from collections.abc import Iterator

from .measure import Row, process

# GPUs, and jobs an hour that keep them about three quarters busy.
STREAMS = (("2048:2048:2048", "100"), ("12:12:12", "0.5"))


def rows(yardstick: float) -> Iterator[Row]:
    """The main job, and long streams of jobs."""
    for policy, target in (("eb", 100), ("exact", 30)):
        process("-m", "simulator", "--policy", policy, "--jobs", "64", repeats=1)  # Compiles, if need be.
        seconds, gb = process("-m", "simulator", "--policy", policy, "--jobs", "8192")
        measured = f"{seconds / yardstick:.0f} yardsticks ({seconds:.1f} s), {gb:.2f} GB"
        met = seconds <= target * yardstick and gb <= 1
        yield Row(f"The main job with `{policy}`", measured, f"{target} yardsticks, 1 GB", met)
    for gpus, rate in STREAMS:
        stream = ("-m", "simulator", "--policy", "exact", "--gpus", gpus, "--arrival-rate", rate, "--jobs")
        short, long = (process(*stream, str(jobs), repeats=1)[0] / jobs for jobs in (10_000, 100_000))
        measured = f"{long / short:.2f}× ({long * 1e3:.2f} ms a job)"
        yield Row(f"A job among 100,000 against one among 10,000, on {gpus}", measured, "1×", long <= short)
