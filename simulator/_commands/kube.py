"""The commands for Kubernetes."""

import contextlib
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator

from soroush_cs import InputError
from soroush_cs._config.files.text import read_text
from soroush_cs._config.teams.file import read_outline
from soroush_cs._control.controller import Controller
from soroush_cs._control.health import Health
from soroush_cs._control.kube import lease, status
from soroush_cs._control.kube.api import Api, KubeError, read_config
from soroush_cs._control.kube.backend import KubeBackend
from soroush_cs._control.kube.cache import Cache
from soroush_cs._control.kube.changes import Changes
from soroush_cs._control.kube.manifests import manifests
from soroush_cs._control.kube.release import follow, restore
from soroush_cs._control.kube.state import StateStore
from soroush_cs._control.kube.trace import Trace
from soroush_cs._control.mirror import Mirror, Sharing, warm_up
from soroush_cs._support.checks import show
from soroush_cs._support.words import counted

from .._reports import live, terminal
from .._reports.live import log
from .flags import parser_for
from .live import serving, sharing_from, until_stopped, with_policy, write_speeds

_LARGEST_CONFIG_MAP = 1_000_000
_NO_FILES = "names a file, and the Deployment has no volume for it. Add both to what this prints"
_NOT_DEPLOYED = {
    "teams": "must come before the two dashes, so that its file is deployed too",
    "listen": "is set by the Deployment, whose health check needs it",
    "rounds": "would only make Kubernetes restart the controller",
    "context": "has no meaning in a pod",
} | dict.fromkeys(("record", "throughputs", "kubeconfig"), _NO_FILES)


def execute(arguments: Namespace) -> int:
    """Return 1 if the API server gave no answer that could be used, or refuses what we need."""
    try:
        {"status": _status, "run": _run, "restore": _restore, "manifests": _manifests}[arguments.step](arguments)
    except KubeError as error:
        terminal.warn(f"error: {error}")
        return 1
    return 0


def _api(arguments: Namespace, timeout_s: float | None = None) -> Api:
    return Api(read_config(arguments.kubeconfig, arguments.context), timeout_s or arguments.timeout)


def _status(arguments: Namespace) -> None:
    sharing, api = sharing_from(arguments), _api(arguments)
    view = status.read(api, sharing)
    if arguments.write_speeds:
        write_speeds(arguments.write_speeds, view.mirror)
    document = status.status_of(view, api.cluster, sharing.fair_among)
    document["jobs"] = [job for job in document["jobs"] if arguments.namespace in (None, job["user"])]
    for note in view.teams.outline.notes:
        terminal.warn(f"note: {note}")
    if not document["gpus"]:
        terminal.warn("warning: no node offers nvidia.com/gpu or a MIG slice.")
    if arguments.json:
        sys.stdout.write(terminal.as_json(document))
    else:
        live.say_status(document, arguments.namespace)


@contextlib.contextmanager
def _watching(api: Api) -> Iterator[Cache]:
    cache = Cache(api)
    cache.list()
    cache.watch()
    try:
        yield cache
    finally:
        cache.stop()


def _run(arguments: Namespace) -> None:
    with until_stopped(), contextlib.ExitStack() as stack:
        api, own = _api(arguments), lease.Lease(_api(arguments, lease.TIMEOUT_S))
        sharing = with_policy(sharing_from(arguments), arguments)
        trace = Trace(arguments.record, log) if arguments.record else None
        warm_up(sharing)  # Before the Lease, which it could not keep up meanwhile.
        metrics = stack.enter_context(serving(arguments.listen)) if arguments.listen else None
        health, observe = (metrics.health, metrics.observe) if metrics else (Health(), None)
        health.is_leader, health.patience_s = False, 2 * sharing.round_s + 60
        cache = stack.enter_context(_watching(api))
        if arguments.dry_run:
            log("dry run: nothing will be changed")
            _control(arguments, api, cache, sharing, None, trace, observe, health)
        while not arguments.dry_run and own.acquire(math.inf, log):
            log(f"started, with its state and Lease in the namespace {api.namespace}")
            try:
                with own.kept():
                    health.is_leader, api.before_write = True, own.may_write
                    _control(arguments, api, cache, sharing, own, trace, observe, health)
                break
            except lease.LeadershipLost as error:
                log(str(error))
                health.is_leader, health.is_up = False, False
                if metrics:
                    metrics.forget()
    log(
        "stopped"
        if arguments.dry_run
        else "stopped; no Job that has opted in starts until `kube run` or `kube restore`"
    )


def _control(
    arguments: Namespace,
    api: Api,
    cache: Cache,
    sharing: Sharing,
    own: lease.Lease | None,
    trace: Trace | None,
    observe: Callable[[Mirror, bool], None] | None,
    health: Health,
) -> None:
    state = (store := StateStore(api)).read()
    limits = arguments.max_changes, arguments.start_timeout
    backend = KubeBackend(api, cache, sharing, store if own else None, own.check if own else lambda: None, *limits, log)
    if trace:
        backend.view.past.on_end = trace.add
    try:
        Controller(backend, sharing, state.accounts, not own, log, observe, health, state.measurements).run(
            arguments.rounds
        )
    finally:
        backend.close()


def _restore(arguments: Namespace) -> None:
    api, own = _api(arguments), lease.Lease(_api(arguments, lease.TIMEOUT_S))
    with _watching(api) as cache:
        if not own.acquire(lease.DURATION_S + 2, log):
            raise InputError(f"the controller {own.holder} still runs, and would undo this; stop all replicas first")
        with own.kept():
            api.before_write = own.may_write
            changes = Changes(api, cache, False, log)
            try:
                left, refused = (
                    follow(cache, changes, own.check, log) if arguments.follow else restore(cache, changes, False)
                )
            except lease.LeadershipLost as error:
                raise KubeError(str(error)) from None
    for text, lines in (("These are left for now:", left), ("The API server refuses these:", refused)):
        for line in [text, *(f"  {line}" for line in lines)] if lines else ():
            terminal.say(line)
    if refused:
        raise KubeError(f"{counted(len(refused), 'Job')} could not be restored")
    if not left:
        terminal.say("All is put back.")


def _manifests(arguments: Namespace) -> None:
    if not re.fullmatch("[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", arguments.namespace):
        raise InputError(f"--namespace must be of small letters, digits and dashes, not {show(arguments.namespace)}")
    given = parser_for("kube", "run").parse_args(arguments.flags)
    for name, cause in _NOT_DEPLOYED.items():
        if getattr(given, name):
            raise InputError(f"--{name} {cause}")
    teams = None
    if arguments.teams is not None:
        read_outline(arguments.teams)
        teams = read_text(arguments.teams, _LARGEST_CONFIG_MAP).content
    sys.stdout.write(manifests(arguments.namespace, arguments.image, arguments.flags, teams))
