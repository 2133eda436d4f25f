"""Whole processes with users, teams and a site's rules. SOROUSH_CS_CAMPUS names the folder of a campus's files."""

import os
from collections.abc import Iterator
from pathlib import Path

from .measure import Row, beside_yardstick, process

USERS = ("--gpus", "768:768:768", "--user-count", "300", "--fair-among", "users")


def timed(*arguments: str, repeats: int = 1) -> tuple[float, float, float]:
    """The seconds, yardsticks and peak GB of a command of the simulator."""
    peaks: list[float] = []

    def seconds() -> float:
        taken, peak = process("-m", "simulator", *arguments, repeats=repeats)
        peaks.append(peak)
        return taken

    return *beside_yardstick(seconds), peaks[0]


def _row(what: str, target: float, *arguments: str, repeats: int = 1) -> Row:
    seconds, yardsticks, _ = timed(*arguments, "--policy", "exact", repeats=repeats)
    slurm = timed(*arguments, "--policy", "slurm", repeats=repeats)[1]
    measured = f"{yardsticks:.3g} yardsticks ({seconds:.1f} s), and {slurm:.3g} under `slurm`"
    return Row(what, measured, f"{target} yardsticks", yardsticks <= target)


def rows(yardstick: float) -> Iterator[Row]:
    """The campus's rows are left out without its files."""
    process("-m", "simulator", "precompile", repeats=1)
    yield _row("`--jobs 8`", 6, "--jobs", "8", repeats=5)
    yield _row("20,000 jobs of 300 users on 2,304 GPUs", 35, "--jobs", "20000", "--arrival-rate", "70", *USERS)
    if folder := os.environ.get("SOROUSH_CS_CAMPUS"):
        log = "--trace", str(Path(folder, "jobs.txt.gz"))
        files = ("--cluster", str(Path(folder, "cluster_without_rules.yaml")))
        limits = (*files, "--teams", str(Path(folder, "teams_with_limits.yaml")), "--keep-gpu-type")
        yield _row("The campus with limits on its users, 15% preemptible", 45, *log, *limits, "--preemptible", "0.15")
        site = ("--cluster", str(Path(folder, "cluster.yaml")), "--teams", str(Path(folder, "teams.txt")))
        seconds, yardsticks, _ = timed("compare", "--simulate", "--policy", "slurm,exact", *log, *site)
        measured = f"{yardsticks:.0f} yardsticks ({seconds:.0f} s)"
        yield Row("The whole verdict on the campus", measured, "400 yardsticks", yardsticks <= 400)
