"""What the commands for a live Slurm and for Kubernetes have in common."""

import contextlib
import dataclasses
import importlib.util
import signal
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from soroush_cs import InputError
from soroush_cs._config.teams.file import read_outline
from soroush_cs._control.mirror import Mirror, Sharing
from soroush_cs._support.checks import show

from .._policies import keeps_a_queue, load_policy
from .._policies.preset import Preset
from .._reports import files, terminal
from .._reports.live import log
from .scenario import catalogue_from
from .sharing import check_half_life, fair_among

if TYPE_CHECKING:
    from soroush_cs._control.metrics import Metrics

_LEAST_DEADLINE_S = 10.0


def sharing_from(arguments: Namespace) -> Sharing:
    """From --fair-among, --teams and --throughputs."""
    among = fair_among(arguments)
    outline = None if arguments.teams is None else read_outline(arguments.teams)
    for warning in outline.warnings if outline else ():
        terminal.warn(f"warning: {warning}")
    return Sharing(among, outline, catalogue_from(arguments))


def write_speeds(file: Path, mirror: Mirror) -> None:
    """What has been learned, for --throughputs."""
    if not (speeds := mirror.scheduler.learned_speeds())["job_types"]:
        raise InputError("--write-speeds: no job has reported its speed to the controller whose state was read")
    files.write_files(file.parent, {file.name: terminal.as_json(speeds)})


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """By SIGTERM or Ctrl-C."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def serving(address: tuple[str, int]) -> Iterator["Metrics"]:
    """Metrics and the health check, for --listen."""
    if not importlib.util.find_spec("prometheus_client"):
        raise InputError('metrics need Prometheus\'s client library. In our folder, run: pip install ".[metrics]"')
    from soroush_cs._control.metrics import Metrics

    metrics, host = Metrics(), address[0]
    with metrics.served(*address) as port:
        log(f"serving http://{f'[{host}]' if ':' in host else host}:{port}/metrics")
        yield metrics


def deadline_for(round_s: float) -> float:
    """The usual one for an allocation."""
    return max(round_s / 4, _LEAST_DEADLINE_S)


def with_policy(sharing: Sharing, arguments: Namespace) -> Sharing:
    """With the flags of `run`. The allocator is compiled now."""
    check_half_life(arguments)
    policy = load_policy(arguments.policy)
    if not isinstance(policy, Preset) or keeps_a_queue(policy):
        raise InputError(f"--policy: {show(policy.name)} is only for replays; give an allocator, such as exact")
    if sharing.fair_among != "jobs":
        try:
            policy.load(for_teams=True)
        except InputError as error:
            raise InputError(f"--policy: {error}, or add --fair-among jobs") from None
    policy.warm_up()
    settings = {
        "leeway": arguments.leeway,
        "restart_cost_s": arguments.restart_cost,
        "half_life_s": arguments.half_life,
    }
    deadline_s = arguments.deadline or policy.options.get("time_limit") or deadline_for(arguments.round)
    scheduler = {"allocator": policy.allocator, **policy.options, **settings, "time_limit": deadline_s}
    return dataclasses.replace(sharing, round_s=arguments.round, scheduler=scheduler)
