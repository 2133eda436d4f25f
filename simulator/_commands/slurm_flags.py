"""The flags of `slurm export`, `status`, `watch`, `run` and `restore`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from . import values
from .live_flags import USUAL_ADDRESS, add_controller


def _timeout(parser: argparse.ArgumentParser, default: int = 30) -> None:
    text = f"for each of Slurm's commands (default: {default})"
    parser.add_argument(
        "--timeout", type=values.seconds(0.1, 86400), default=float(default), metavar="SECONDS", help=text
    )


def _sharing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("shares").add_argument
    text = "who gets equal shares. `teams` goes by Slurm's accounts, then their users, then jobs (default: teams)"
    add("--fair-among", choices=("jobs", "users", "teams"), default="teams", help=text)
    add("--teams", metavar="FILE", help="weights, quotas and limits, in place of those of Slurm's accounts")
    add("--throughputs", metavar="FILE", help="the job types that a comment may name, in place of ours")


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "the first day, such as 2025-03-01; or 30d for so long ago"
    add("--since", type=values.moment(whole_day=False), required=True, metavar="DATE", help=text)
    add("--until", type=values.moment(whole_day=True), metavar="DATE", help="the last day (default: now)")
    add("--out", type=Path, required=True, metavar="DIR", help="for jobs.txt, cluster.yaml and teams.yaml")
    _timeout(parser, 1800)


def _status(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print all as one JSON object")
    add("--user", metavar="NAME", help="list only this user's jobs")
    add("--state", type=Path, metavar="FILE", help="the controller's, to show what it knows of each job")
    add("--write-speeds", type=Path, metavar="FILE", help="with --state: write the learned speeds, for --throughputs")
    _timeout(parser)
    _sharing(parser)


def _watch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = f"where to serve /metrics. A port alone is on loopback (default: {USUAL_ADDRESS})"
    add("--listen", type=values.address, default=values.address(USUAL_ADDRESS), metavar="HOST:PORT", help=text)
    text = "between two readings of Slurm (default: 60)"
    add("--interval", type=values.seconds(1, 86400), default=60.0, metavar="SECONDS", help=text)
    add("--rounds", type=values.whole(1, 10**9), metavar="N", help="stop after so many readings (default: never)")
    _timeout(parser)
    _sharing(parser)


def _run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", type=Path, metavar="FILE", help="where it notes what it changes. Required, except with --dry-run")
    add("--partition", type=values.names, metavar="A,B", help="change only jobs of these partitions (default: of all)")
    text = "also order all waiting GPU jobs of --partition, and steer those that name no GPU type. None is stopped"
    add("--order", action="store_true", help=text)
    add_controller(parser, "requeues and updates", 200)
    _timeout(parser)
    _sharing(parser)


def _restore(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, required=True, metavar="FILE", help="the controller's")
    _timeout(parser)


# As `flags.COMMANDS`.
STEPS: dict[str, tuple[str, str, Callable[[argparse.ArgumentParser], None]]] = {
    "export": (
        "Write the log, the servers, their rules and the teams, for a replay.",
        "--since 30d --out mine",
        _export,
    ),
    "status": ("Show each team's and job's fair share beside what it holds.", "--user alice", _status),
    "watch": (
        "Serve shares and waits as metrics for Prometheus. Changes nothing.",
        f"--listen {USUAL_ADDRESS}",
        _watch,
    ),
    "run": (
        "Order the queue, and have the jobs that opted in take turns. Needs an operator.",
        "--dry-run --rounds 1",
        _run,
    ),
    "restore": ("Put back all that `run` has changed. Needs an operator.", "--state state.json", _restore),
}
