"""Whole simulations, as whole processes."""

from collections.abc import Iterator

from .measure import Row, process


def rows(yardstick: float) -> Iterator[Row]:
    """The main job."""
    process("-m", "simulator", "--policy", "eb", "--jobs", "64", repeats=1)  # Compiles, if need be.
    seconds, gb = process("-m", "simulator", "--policy", "eb", "--jobs", "8192")
    measured = f"{seconds / yardstick:.0f} yardsticks ({seconds:.1f} s), {gb:.2f} GB"
    yield Row("Main job, eb", measured, "100 yardsticks, 1 GB", seconds <= 100 * yardstick and gb <= 1)
