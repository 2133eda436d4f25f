"""Prints every ratio as a Markdown table. Run it on a quiet machine."""

import argparse
import importlib

from .measure import SOLVER, yardstick_s

PARTS = (
    "allocators",
    "families",
    "heuristics",
    "resources",
    "teams",
    "caps",
    "pools",
    "rivals",
    "scale",
    "simulations",
    "sites",
    "long_log",
    "restarts",
    "backfill",
    "steered",
    "first_use",
    "reading",
    "live",
    "elastic",
    "kube",
)


def main() -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    for part in parser.parse_args().only or PARTS:
        yardstick = yardstick_s()
        print(f"\n{part.capitalize()} (yardstick: {yardstick:.3f} s on {SOLVER})\n")
        print("| | Measured | Target |\n| --- | --- | --- |")
        for row in importlib.import_module(f"benchmarks.{part}").rows(yardstick):
            print(f"| {row.what} | {row.measured} | {row.target}{'' if row.met else ' (MISSED)'} |", flush=True)


if __name__ == "__main__":
    main()
