"""The flags that `slurm run` and `kube run` have in common."""

import argparse

from . import values

_SMALLEST_CAP = 4  # One job starts in another's place.
USUAL_ADDRESS = "127.0.0.1:9341"


def add_controller(parser: argparse.ArgumentParser, changes: str, most_changes: int) -> None:
    """`changes` says what --max-changes counts."""
    add = parser.add_argument
    add("--dry-run", action="store_true", help="change nothing, and print what would be done")
    add(
        "--round",
        type=values.seconds(1, 86400),
        default=360.0,
        metavar="SECONDS",
        help="between two plans (default: 360)",
    )
    text = f"serve /metrics and /healthz there, such as {USUAL_ADDRESS}. A port alone is on loopback"
    add("--listen", type=values.address, metavar="HOST:PORT", help=text)
    add("--rounds", type=values.whole(1, 10**9), metavar="N", help="stop after so many (default: never)")
    add("--policy", default="exact", metavar="NAME", help="an allocator, or a preset's YAML file (default: exact)")
    text = "for an allocation, after which the last one stands (default: a quarter of a round, and at least 10)"
    add("--deadline", type=values.seconds(1e-6, 86400), metavar="SECONDS", help=text)
    text = "how far a job may fall behind its share, or run ahead, to spare restarts (default: 0.1)"
    add("--leeway", type=values.number(0, 1), default=0.1, metavar="PART", help=text)
    text = "what a job loses at a restart; the more, the rarer they are (default: 0)"
    add("--restart-cost", type=values.seconds(0), default=0.0, metavar="SECONDS", help=text)
    text = "lower a team's weight for its past use, which counts half after so long (default: off)"
    add("--half-life", type=values.seconds(1, 1e12), metavar="SECONDS", help=text)
    text = f"the most {changes} of jobs in one round (default: {most_changes})"
    add("--max-changes", type=values.whole(_SMALLEST_CAP, 10**6), default=most_changes, metavar="N", help=text)
