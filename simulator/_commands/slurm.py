"""The commands for a live Slurm."""

import contextlib
import dataclasses
import datetime
import shlex
import sys
from argparse import Namespace

from soroush_cs import InputError
from soroush_cs._control.controller import Controller
from soroush_cs._control.slurm import export
from soroush_cs._control.slurm.backend import SlurmBackend
from soroush_cs._control.slurm.commands import Slurm, SlurmError
from soroush_cs._control.slurm.state import State, read_state, write_state
from soroush_cs._control.slurm.status import status_of
from soroush_cs._control.slurm.steering.restore import restore
from soroush_cs._control.slurm.watch import Watcher
from soroush_cs._control.state_file import locked
from soroush_cs._support.words import counted

from .._reports import files, live, terminal, words
from .._reports.live import log
from .live import deadline_for, serving, sharing_from, until_stopped, with_policy, write_speeds
from .slurm_guard import guarded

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


def _status(arguments: Namespace, slurm: Slurm) -> None:
    sharing, state = (
        sharing_from(arguments),
        read_state(arguments.state, must_exist=True) if arguments.state else State(),
    )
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


def _watch(arguments: Namespace, slurm: Slurm) -> None:
    sharing = dataclasses.replace(sharing_from(arguments), scheduler={"time_limit": deadline_for(arguments.interval)})
    slurm.require("scontrol", "sinfo", "squeue")
    with until_stopped(), serving(arguments.listen) as metrics:
        watcher = Watcher(slurm, sharing, State(), None)
        watcher.run(arguments.interval, arguments.rounds, metrics.health, metrics.observe, log)
    log("stopped")


def _run(arguments: Namespace, slurm: Slurm) -> None:
    file, is_dry = arguments.state, arguments.dry_run
    if not (file or is_dry):
        raise InputError("--state FILE is needed, to note what is changed so that it can be put back")
    if arguments.order and not arguments.partition:
        raise InputError("--order changes jobs that did not opt in, so it needs --partition to say which")
    with until_stopped(), contextlib.ExitStack() as stack:
        sharing = with_policy(sharing_from(arguments), arguments)
        sharing = dataclasses.replace(sharing, partitions=frozenset(arguments.partition or ()), orders=arguments.order)
        slurm.require("scontrol", "sinfo", "squeue")
        lock = None if is_dry else stack.enter_context(locked(file))
        state = read_state(file) if file else State()
        if not is_dry and state == State():  # To learn at once if it cannot be written.
            write_state(file, state)
        metrics = stack.enter_context(serving(arguments.listen)) if arguments.listen else None
        if lock is not None and arguments.order:
            stack.enter_context(guarded(file, lock, arguments.timeout))
        log("dry run: nothing will be changed" if is_dry else f"started, with its state in {file}")
        backend = SlurmBackend(slurm, sharing, state, file, is_dry, arguments.max_changes, log)
        observe, health = (metrics.observe, metrics.health) if metrics else (None, None)
        Controller(backend, sharing, state.accounts, is_dry, log, observe, health, state.measurements or None).run(
            arguments.rounds
        )
    log(
        "stopped"
        if is_dry
        else f"stopped; `soroush-cs slurm restore --state {shlex.quote(str(file))}` undoes its changes"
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
