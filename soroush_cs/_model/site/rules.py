"""Partitions and QOS, as a user writes them."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._support.checks import listing, show
from ..._support.errors import InputError
from ..teams.spec import ALL

REQUEUE, CANCEL = "requeue", "cancel"
_PREEMPTS = (REQUEUE, CANCEL, None)
PARTITION_KEYS = ("tier", "preempt", "qos")
CAPS = ("gpus_per_user", "jobs_per_user", "gpus_per_team", "gpus")
QOS_KEYS = (*CAPS, "priority")
_SECTIONS = ("partitions", "qos")
_ENDS_JOBS = "ends_jobs_at_time_limit"
_LARGEST = 2**32


class RuleError(InputError):
    """It knows the keys that lead to the fault, so that a file's reader can name the line."""

    def __init__(self, keys: tuple[str, ...], cause: str) -> None:
        super().__init__(f"{': '.join(['rules', *(key if key.isprintable() else show(key) for key in keys)])} {cause}")
        self.keys, self.cause = keys, cause


class Partition(NamedTuple):
    """The defaults also hold for a job that names none."""

    tier: int = 1
    preempt: str | None = None  # REQUEUE or CANCEL, if a higher tier may take its jobs' GPUs
    qos: str | None = None  # whose caps hold for all of its jobs, in place of the same caps of their own


class Qos(NamedTuple):
    """Likewise."""

    priority: int = 0
    caps: Mapping[str, Mapping[str, int]] = {}  # by a key of `CAPS`, and then by GPU type or ALL


@dataclass(frozen=True)
class Rules:
    """By name."""

    partitions: Mapping[str, Partition] = field(default_factory=dict)
    qos: Mapping[str, Qos] = field(default_factory=dict)
    ends_jobs_at_time_limit: bool = False

    @classmethod
    def from_dict(cls, given: Any) -> "Rules":
        """Raises `RuleError`. None stands for no rules."""
        spec = _fields(given, (), (*_SECTIONS, _ENDS_JOBS))
        qos = {name: _qos(value, ("qos", name)) for name, value in _named(spec.get("qos"), ("qos",))}
        named = _named(spec.get("partitions"), ("partitions",))
        partitions = {name: _partition(value, ("partitions", name), qos) for name, value in named}
        if not isinstance(ends_jobs := spec.get(_ENDS_JOBS, False), bool):
            raise RuleError((_ENDS_JOBS,), f"must be True or False, not {show(ends_jobs)}")
        return cls(partitions, qos, ends_jobs)

    def to_dict(self) -> dict[str, Any]:
        """Without what is at its default."""
        partitions = {
            name: {key: value for key, value in own._asdict().items() if value != getattr(Partition(), key)}
            for name, own in self.partitions.items()
        }
        qos = {
            name: {key: most[ALL] if list(most) == [ALL] else dict(most) for key, most in own.caps.items()}
            | ({"priority": own.priority} if own.priority else {})
            for name, own in self.qos.items()
        }
        spec = {"partitions": partitions, "qos": qos, _ENDS_JOBS: self.ends_jobs_at_time_limit}
        return {key: value for key, value in spec.items() if value}

    def partition_of(self, names: str | None) -> Partition:
        """A job may name several, with commas between them. It then has the rules of the one with the lowest tier.

        Of equals, one that requeues comes first and then one that cancels, so that no condo's owner has to wait.
        """
        known = (self.partitions[name] for name in sorted((names or "").split(",")) if name in self.partitions)
        return min(known, key=lambda own: (own.tier, _PREEMPTS.index(own.preempt)), default=Partition())


def _fields(value: Any, keys: tuple[str, ...], known: tuple[str, ...]) -> dict[str, Any]:
    """Without those that are None."""
    for key, _ in _named(value, keys):
        if key not in known:
            raise RuleError(keys, f"has the unknown key {show(key)}; known keys: {listing(known)}")
    return {key: each for key, each in _named(value, keys) if each is not None}


def _named(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping | None):
        raise RuleError(keys, f"must be a mapping, not {show(value)}")
    for name, each in (value or {}).items():
        if not isinstance(name, str) or not name or "," in name:
            raise RuleError(keys, f"must have names without commas as its keys, not {show(name)}")
        yield name, each


def _whole(value: Any, keys: tuple[str, ...]) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < 0 or not value < _LARGEST or value % 1:
        raise RuleError(keys, f"must be a whole number from 0 to {_LARGEST - 1:,}, not {show(value)}")
    return int(float(value))


def _partition(value: Any, keys: tuple[str, ...], qos: Mapping[str, Qos]) -> Partition:
    given = _fields(value, keys, PARTITION_KEYS)
    preempt, own = given.get("preempt"), given.get("qos")
    if preempt not in _PREEMPTS:
        raise RuleError((*keys, "preempt"), f"must be {REQUEUE} or {CANCEL}, or be left out, not {show(preempt)}")
    if own is not None and (not isinstance(own, str) or own not in qos):
        raise RuleError((*keys, "qos"), f"names {show(own)}, which is not under `qos`; known: {listing(qos)}")
    return Partition(_whole(given.get("tier", 1), (*keys, "tier")), preempt, own)


def _qos(value: Any, keys: tuple[str, ...]) -> Qos:
    given, caps = _fields(value, keys, QOS_KEYS), {}
    for key in (key for key in CAPS if key in given):
        if isinstance(given[key], Mapping) and key != "jobs_per_user":
            caps[key] = {name: _whole(most, (*keys, key, name)) for name, most in _named(given[key], (*keys, key))}
        else:
            caps[key] = {ALL: _whole(given[key], (*keys, key))}
    return Qos(_whole(given.get("priority", 0), (*keys, "priority")), caps)
