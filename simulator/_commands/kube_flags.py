"""The flags of `kube status`, `run`, `restore` and `manifests`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from . import values
from .live_flags import add_controller


def _connection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cluster").add_argument
    add("--kubeconfig", metavar="FILE", help="default: $KUBECONFIG, the pod's service account, or ~/.kube/config")
    add("--context", metavar="NAME", help="of the kubeconfig, whose namespace has our state (default: the current one)")
    text = "for each request (default: 30)"
    add("--timeout", type=values.seconds(0.1, 86400), default=30.0, metavar="SECONDS", help=text)


def _sharing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("shares").add_argument
    text = "who gets equal shares. A team is a namespace (default: teams)"
    add("--fair-among", choices=("jobs", "teams"), default="teams", help=text)
    add("--teams", metavar="FILE", help="weights, quotas and limits: ours, or Kueue's objects as YAML or JSON")
    add("--throughputs", metavar="FILE", help="job types from which the GPUs' typical speeds come, in place of ours")


def _status(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print all as one JSON object")
    add("--namespace", "-n", metavar="NAME", help="list only this namespace's jobs")
    add("--write-speeds", type=Path, metavar="FILE", help="write the speeds that the controller has learned")
    _sharing(parser)
    _connection(parser)


def _run(parser: argparse.ArgumentParser) -> None:
    add_controller(parser, "starts and stops", 2000)
    add = parser.add_argument
    text = "for a pod that has its node, as while its image is pulled. Then its GPUs go to another (default: 300)"
    add("--start-timeout", type=values.seconds(1, 86400), default=300.0, metavar="SECONDS", help=text)
    add("--record", type=Path, metavar="FILE", help="add the GPU work that ends to this CSV, which --trace replays")
    _sharing(parser)
    _connection(parser)


def _restore(parser: argparse.ArgumentParser) -> None:
    text = "go on until the Jobs that cannot be stopped have ended, and let their further pods run meanwhile"
    parser.add_argument("--follow", action="store_true", help=text)
    _connection(parser)


def _manifests(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "of the controller. Any but the default must exist (default: soroush-cs)"
    add("--namespace", "-n", default="soroush-cs", metavar="NAME", help=text)
    add("--image", default="soroush-cs:latest", metavar="NAME", help="built from our Dockerfile (default: %(default)s)")
    add("--teams", metavar="FILE", help="as for run. It is put in a ConfigMap")
    add("flags", nargs="*", metavar="-- FLAGS", help="further flags for run, after two dashes")


# As `flags.COMMANDS`.
STEPS: dict[str, tuple[str, str, Callable[[argparse.ArgumentParser], None]]] = {
    "status": ("Show each namespace's and job's fair share beside what it holds.", "-n vision", _status),
    "run": ("Schedule the Jobs that have opted in.", "--dry-run --rounds 1", _run),
    "restore": ("Take out all that `run` has put in, and let suspended Jobs run.", "", _restore),
    "manifests": ("Print the YAML that deploys `run`.", "--image NAME -- --restart-cost 60", _manifests),
}
