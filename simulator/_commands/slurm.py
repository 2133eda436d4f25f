"""The commands for a live Slurm."""

import contextlib
import dataclasses
import datetime
import importlib.util
import shlex
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from soroush_cs import InputError
from soroush_cs._config.teams.file import read_outline
from soroush_cs._control.controller import Controller
from soroush_cs._control.mirror import Mirror, Sharing
from soroush_cs._control.slurm import export
from soroush_cs._control.slurm.backend import SlurmBackend
from soroush_cs._control.slurm.commands import Slurm, SlurmError
from soroush_cs._control.slurm.state import State, read_state, write_state
from soroush_cs._control.slurm.status import status_of
from soroush_cs._control.slurm.steering.restore import restore
from soroush_cs._control.slurm.watch import Watcher
from soroush_cs._control.state_file import locked
from soroush_cs._support.checks import show
from soroush_cs._support.words import counted

from .._policies import keeps_a_queue, load_policy
from .._policies.preset import Preset
from .._reports import files, live, terminal, words
from .._reports.live import log
from .scenario import catalogue_from
from .sharing import check_half_life, fair_among
from .slurm_guard import guarded

if TYPE_CHECKING:
    from soroush_cs._control.metrics import Metrics

_LEAST_DEADLINE_S = 10.0
# By whether the cause will pass.
_LEFT = {
    True: "Slurm does not take these now, which is usual for jobs that run. They matter only if a job is requeued. "
    "They stay in the state; call restore again when the jobs wait:",
    False: "Slurm refuses these, and will until the cause is mended. They stay in the state:",
}


def execute(arguments: Namespace) -> int:
    """Return 1 if Slurm gave no answer that could be used, or refuses for good to undo a change."""
    step = {"export": _export, "status": _status, "watch": _watch, "run": _run, "restore": _restore}[arguments.step]
    try:
        step(arguments, Slurm(arguments.timeout))
    except SlurmError as error:
        terminal.warn(f"error: {error}")
        return 1
    return 0


def _export(arguments: Namespace, slurm: Slurm) -> None:
    slurm.require("scontrol", "sinfo", "sacct", "sacctmgr")
    since, until = _local(arguments.since, "--since"), arguments.until and _local(arguments.until, "--until")
    if since >= (until or datetime.datetime.now()):
        raise InputError(f"--since must be before {'--until' if until else 'now'}")
    files.check_outputs(arguments.out, export.FILES, 1)
    found = export.export(slurm, since, until or None)
    files.write_files(arguments.out, found.files)
    for warning in found.warnings:
        terminal.warn(f"note: {warning}")
    if not found.rows_with_gpus:
        terminal.warn("warning: no job has run on GPUs in that time, so there is nothing to replay.")
        return
    jobs, cluster, teams, report = (str(arguments.out / name) for name in (*export.FILES, "report"))
    terminal.say_text(f"Wrote {counted(found.rows_with_gpus, 'run')} of GPU jobs on {words.cluster_text(found.gpus)}.")
    # sacct also lists jobs that came earlier and still ran then. Those are work of that time, so they stay.
    flags = {"--trace": jobs, "--cluster": cluster, "--teams": teams, "--policy": "slurm,exact", "--out": report}
    flags["--logged-on"] = found.logged_on
    pairs = (part for flag, value in flags.items() for part in (flag, f"./{value}" if value[0] == "-" else value))
    terminal.say("To see whether our scheduling would have served them better, run:")
    terminal.say(f"  {shlex.join(['soroush-cs', 'compare', '--simulate', *pairs])}")
    terminal.say_text(
        "--logged-on is the GPU type of a job whose row and nodes do not tell. To see what other servers or caps would "
        f"change, edit a copy of {cluster}, and give it to `what-if` as --then, with the same --trace, --cluster and "
        "--teams."
    )


def _local(moment: datetime.datetime | float, flag: str) -> datetime.datetime:
    """A length of time counts back from now."""
    try:
        if isinstance(moment, datetime.datetime):
            local = moment.astimezone().replace(tzinfo=None) if moment.tzinfo else moment
        else:
            local = datetime.datetime.now() - datetime.timedelta(seconds=moment)
    except (OverflowError, ValueError):
        raise InputError(f"{flag} is too far from now") from None
    return max(local, datetime.datetime(1970, 1, 3))  # Slurm takes no earlier one.


def _sharing(arguments: Namespace) -> Sharing:
    among = fair_among(arguments)
    outline = None if arguments.teams is None else read_outline(arguments.teams)
    for warning in outline.warnings if outline else ():
        terminal.warn(f"warning: {warning}")
    return Sharing(among, outline, catalogue_from(arguments))


def _status(arguments: Namespace, slurm: Slurm) -> None:
    sharing, state = _sharing(arguments), read_state(arguments.state, must_exist=True) if arguments.state else State()
    slurm.require("scontrol", "sinfo", "squeue")
    watcher = Watcher(slurm, sharing, state, arguments.state)
    watcher.read()
    view, document = watcher.view, status_of(watcher.view, sharing.fair_among)
    document["jobs"] = [job for job in document["jobs"] if arguments.user in (None, job["user"])]
    if arguments.write_speeds:
        write_speeds(arguments.write_speeds, view.mirror)
    for line in view.queue.unreadable:
        terminal.warn(f"warning: {line}")
    if view.config.hides_jobs:
        terminal.warn(
            "warning: Slurm hides other users' jobs (PrivateData), so only an operator sees the right shares."
        )
    if arguments.json:
        sys.stdout.write(terminal.as_json(document))
    else:
        live.say_status(document, arguments.user)


def write_speeds(file: Path, mirror: Mirror) -> None:
    """What has been learned, for --throughputs."""
    if not (speeds := mirror.scheduler.learned_speeds())["job_types"]:
        raise InputError("--write-speeds: no job has reported its speed to the controller whose state was read")
    files.write_files(file.parent, {file.name: terminal.as_json(speeds)})


def _watch(arguments: Namespace, slurm: Slurm) -> None:
    sharing = dataclasses.replace(_sharing(arguments), scheduler={"time_limit": _deadline_s(arguments.interval)})
    slurm.require("scontrol", "sinfo", "squeue")
    with _until_stopped(), _serving(arguments.listen) as metrics:
        watcher = Watcher(slurm, sharing, State(), None)
        watcher.run(arguments.interval, arguments.rounds, metrics.health, metrics.observe, log)
    log("stopped")


def _run(arguments: Namespace, slurm: Slurm) -> None:
    file, is_dry = arguments.state, arguments.dry_run
    if not (file or is_dry):
        raise InputError("--state FILE is needed, to note what is changed so that it can be put back")
    if arguments.order and not arguments.partition:
        raise InputError("--order changes jobs that did not opt in, so it needs --partition to say which")
    with _until_stopped(), contextlib.ExitStack() as stack:
        sharing = _with_policy(_sharing(arguments), arguments)
        slurm.require("scontrol", "sinfo", "squeue")
        lock = None if is_dry else stack.enter_context(locked(file))
        state = read_state(file) if file else State()
        if not is_dry and state == State():  # To learn at once if it cannot be written.
            write_state(file, state)
        metrics = stack.enter_context(_serving(arguments.listen)) if arguments.listen else None
        if lock is not None and arguments.order:
            stack.enter_context(guarded(file, lock, arguments.timeout))
        log("dry run: nothing will be changed" if is_dry else f"started, with its state in {file}")
        backend = SlurmBackend(slurm, sharing, state, file, is_dry, arguments.max_changes, log)
        watching = (metrics.observe, metrics.health) if metrics else (None, None)
        Controller(backend, sharing, state.accounts, is_dry, log, *watching, state.measurements or None).run(
            arguments.rounds
        )
    log(
        "stopped"
        if is_dry
        else f"stopped; `soroush-cs slurm restore --state {shlex.quote(str(file))}` undoes its changes"
    )


@contextlib.contextmanager
def _until_stopped() -> Iterator[None]:
    """By SIGTERM or Ctrl-C."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def _serving(address: tuple[str, int]) -> Iterator["Metrics"]:
    if not importlib.util.find_spec("prometheus_client"):
        raise InputError('metrics need Prometheus\'s client library. In our folder, run: pip install ".[metrics]"')
    from soroush_cs._control.metrics import Metrics

    metrics, host = Metrics(), address[0]
    with metrics.served(*address) as port:
        log(f"serving http://{f'[{host}]' if ':' in host else host}:{port}/metrics")
        yield metrics


def _deadline_s(round_s: float) -> float:
    return max(round_s / 4, _LEAST_DEADLINE_S)


def _with_policy(sharing: Sharing, arguments: Namespace) -> Sharing:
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
    deadline_s = arguments.deadline or policy.options.get("time_limit") or _deadline_s(arguments.round)
    scheduler = {"allocator": policy.allocator, **policy.options, **settings, "time_limit": deadline_s}
    return dataclasses.replace(
        sharing,
        round_s=arguments.round,
        scheduler=scheduler,
        partitions=frozenset(arguments.partition or ()),
        orders=arguments.order,
    )


def _restore(arguments: Namespace, slurm: Slurm) -> None:
    read_state(arguments.state, must_exist=True)  # So that a mistyped name leaves no lock file.
    slurm.require("scontrol", "squeue")
    with locked(arguments.state):
        left = restore(slurm, read_state(arguments.state), arguments.state, log)
    if not left:
        terminal.say("All is put back.")
    for will_pass, text in _LEFT.items():
        if lines := [each.line for each in left if each.will_pass == will_pass]:
            terminal.say_text(text)
            for line in lines:
                terminal.say(f"  {line}")
    if lasting := sum(not each.will_pass for each in left):
        raise SlurmError(f"{counted(lasting, 'change')} could not be put back")
