"""Checks what a caller says about a job, a server or the scheduler itself."""

import functools
import hashlib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model.servers import Servers, checked_servers
from .._model.site.features import is_met
from .._support.checks import number, show
from .._support.errors import InputError
from .amounts import LARGEST, PLAIN, amount, checked_workers, is_usual
from .board import Settings
from .plan import JobId
from .records import ENDING
from .speeds import Table, checked_speeds, checked_spread_speed

# Numbers that are further from 1 could make an allocation fail, and so stop all other jobs too.
_PRIORITIES = 1e12
_MOST_SERVERS, _MOST_GPUS_OF_A_SERVER = 10_000_000, 10_000_000


class Needs(NamedTuple):
    """The arguments of `Scheduler.submit` that decide where a job fits."""

    workers: int  # of an elastic job: the fewest
    cores: float
    memory: float
    allowed_servers: tuple[int, ...] | None  # in order, each once
    workers_per_server: int | None
    workers_per_pod: int
    partition: str | None = None
    constraint: str | None = None
    gpu_memory: float = 0.0


class Request(NamedTuple):
    """All that `Scheduler.submit` was told of a job, but for where it runs."""

    throughputs: Any  # as `checked_speeds` gives them, also on GPU types that the cluster lacks
    priority: float
    team: str | None
    preemptible: bool
    time_limit_s: float | None
    kind: str | None
    qos: str | None
    user: str | None
    restart_cost_s: float | None
    spread_speed: float | dict[str, float]
    needs: Needs
    table: Table | None

    def arguments(self) -> dict[str, Any]:
        """As `checked_request` takes them."""
        given = dict(zip(ARGUMENTS, (*self[:-2], *self.needs), strict=True))
        return given | {"workers": self.table.workers} if self.table else given

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of workers that it may have, the smallest first."""
        return self.table.sizes if self.table else (self.needs.workers,)

    @property
    def is_flexible(self) -> bool:
        """Whether it is elastic, or slower on more servers than it needs."""
        return self.spread_speed != 1 or (self.table is not None and len(self.table.sizes) > 1)

    def runs_on(self, gpu_type: str, size: int) -> bool:
        """With one of its `sizes`."""
        return self.table.runs_on(gpu_type, size) if self.table else bool(self.throughputs.get(gpu_type))


ARGUMENTS = (*Request._fields[:-2], *Needs._fields)


def checked_request(
    job_id: JobId,
    servers: int,
    throughputs: Any,
    priority: Any,
    team: Any,
    preemptible: Any,
    time_limit_s: Any,
    kind: Any,
    qos: Any,
    user: Any,
    restart_cost_s: Any,
    spread_speed: Any,
    workers: Any,
    **needs: Any,
) -> Request:
    """The cluster has so many `servers`."""
    try:
        speeds, table = checked_speeds(throughputs, workers)
        if not (type(priority) in PLAIN and priority == 1):
            priority = number(priority, "priority", positive=True)
            if not 1 / _PRIORITIES <= priority <= _PRIORITIES:
                raise InputError(f"priority must be from {1 / _PRIORITIES:g} to {_PRIORITIES:g}, not {priority:g}")
        if not (team is None or isinstance(team, str)):
            raise InputError(f"team must be a name or None, not {show(team)}")
        _check_texts(kind=kind, qos=qos, user=user)
        time_limit_s = _time_limit(time_limit_s)
        preemptible = flag(preemptible, "preemptible")
        # Pods and workers on a server must divide every size.
        fitting = checked_needs(servers, math.gcd(*table.sizes) if table else workers, **needs)
        fitting = fitting._replace(workers=table.sizes[0]) if table else fitting
        restart_cost_s = None if restart_cost_s is None else amount(restart_cost_s, "restart_cost_s")
        own = float(priority), team, preemptible, time_limit_s, kind, qos, user, restart_cost_s
        return Request(speeds, *own, checked_spread_speed(spread_speed), fitting, table)
    except InputError as error:
        raise InputError(f"job {show(job_id)}: {error}") from None


def _time_limit(value: Any) -> float | None:
    if value is None or (is_usual(value) and value):
        return value and float(value)
    if not 1 / LARGEST <= (seconds := number(value, "time_limit_s", positive=True)) <= LARGEST:
        raise InputError(f"time_limit_s must be from {1 / LARGEST:g} to {LARGEST:g}, not {seconds:g}")
    return seconds


def checked_past_run(ran_s: Any, kind: Any, time_limit_s: Any, workers: Any) -> Any:
    """As an array of one `ENDING`."""
    _check_texts(kind=kind)
    ending = np.zeros(1, ENDING)
    ending["kind"], ending["family"] = kind_hashes(kind, None)
    ending["ran_s"], ending["time_limit_s"] = amount(ran_s, "ran_s"), _time_limit(time_limit_s) or 0
    ending["workers"] = checked_workers(workers)
    return ending


@functools.lru_cache(4096)
def kind_hashes(kind: str | None, team: str | None) -> tuple[int, int]:
    """A `REQUEST`'s `kind` and `family`. The jobs of a team that have no kind count as one."""
    names = (f"team {team}",) * 2 if kind is None else (f"kind {kind}", f"kind {kind.partition('/')[0]}")
    digests = (hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=6).digest() for name in names)
    return int.from_bytes(next(digests)), int.from_bytes(next(digests))


def checked_needs(
    servers: int,
    workers: Any,
    cores: Any,
    memory: Any,
    allowed_servers: Any,
    workers_per_server: Any,
    workers_per_pod: Any,
    partition: Any,
    constraint: Any,
    gpu_memory: Any,
) -> Needs:
    """Raises `InputError` unless they are valid on a cluster with so many `servers`."""
    workers = checked_workers(workers)
    each = None if workers_per_server is None else _divisor(workers_per_server, "workers_per_server", workers)
    pod = 1 if workers_per_pod is None else _divisor(workers_per_pod, "workers_per_pod", each or workers)
    if allowed_servers is not None:
        allowed_servers = tuple(sorted(set(server_numbers(allowed_servers, "allowed_servers", servers))))
    _check_texts(partition=partition, constraint=constraint)
    try:
        _ = constraint and is_met(constraint, ())
    except ValueError:
        raise InputError(f"constraint must be features with &, | and parentheses, not {show(constraint)}") from None
    at_site = partition or None, constraint or None, amount(gpu_memory, "gpu_memory")
    return Needs(workers, amount(cores, "cores"), amount(memory, "memory"), allowed_servers, each, pod, *at_site)


def _check_texts(**values: Any) -> None:
    for name, value in values.items():
        if not (value is None or isinstance(value, str)):
            raise InputError(f"{name} must be text or None, not {show(value)}")


def _divisor(value: Any, what: str, whole: int) -> int:
    is_whole = (type(value) is int and value > 0) or not number(value, what, positive=True) % 1
    if not is_whole or whole % value:
        raise InputError(f"{what} must be a whole number that divides {whole}, not {value:g}")
    return int(value)


def checked_cluster(servers: Any, known: int) -> Sequence[Servers]:
    """Servers that join so many others."""
    if known + sum(entry.count for entry in checked_servers(servers)) > _MOST_SERVERS:
        raise InputError(f"there can be at most {_MOST_SERVERS:,} servers in all")
    for entry in servers:
        if entry.gpus > _MOST_GPUS_OF_A_SERVER:
            raise InputError(f"{show(entry.gpu_type)} servers: gpus must be at most {_MOST_GPUS_OF_A_SERVER:,}")
        for field in ("cores", "memory"):
            if not is_usual(getattr(entry, field) or 0):
                amount(getattr(entry, field), f"{show(entry.gpu_type)} servers: {field}")
    return list(servers)


def checked_settings(
    round_s: Any, leeway: Any, restart_cost_s: Any, half_life_s: Any, reallocate_after_s: Any
) -> Settings:
    """From the arguments of `Scheduler`."""
    if number(leeway, "leeway") > 1:
        raise InputError(f"leeway must be from 0 to 1, not {show(leeway)}")
    round_s = amount(number(round_s, "round_s", positive=True), "round_s")
    settings = Settings(round_s, float(leeway), amount(restart_cost_s, "restart_cost_s"))
    if reallocate_after_s is not None:
        wait_s = number(reallocate_after_s, "reallocate_after_s")
        settings = settings._replace(reallocate_after_s=wait_s, reallocate_early=False)
    if half_life_s is not None:
        half_life_s = amount(number(half_life_s, "half_life_s", positive=True), "half_life_s")
        settings = settings._replace(half_life_s=half_life_s)
    return settings


def checked_id(value: Any) -> JobId:
    """Only these two kinds come back from JSON as they went in."""
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    raise InputError(f"a job's id must be text or a whole number, not {show(value)}")


def flag(value: Any, what: str) -> bool:
    """True or False, and not just anything that Python would take for one of them."""
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{what} must be True or False, not {show(value)}")
    return bool(value)


def server_number(value: Any, what: str, servers: int) -> int:
    """One of a cluster with so many."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 0 <= int(value) < servers:
        known = f"they are numbered from 0 to {servers - 1}" if servers else "there are none yet"
        raise InputError(f"{what}: there is no server {show(value)}; {known}")
    return int(value)


def server_numbers(values: Any, what: str, servers: int) -> list[int]:
    """Any number of them."""
    if not isinstance(values, Iterable) or isinstance(values, (str, bytes, Mapping)):
        raise InputError(f"{what} must be a list of servers' numbers, not {show(values)}")
    listed = values.tolist() if isinstance(values, np.ndarray) and values.ndim == 1 else list(values)
    if set(map(type, listed)) == {int} and min(listed) >= 0 and max(listed) < servers:
        return listed
    return [server_number(value, what, servers) for value in listed]
