"""The keys of a stored state, and how states of earlier versions become this one."""

from collections.abc import Collection, Mapping
from typing import Any

from ..._support.checks import mapping, show
from ..._support.errors import InputError
from .. import records

VERSION = 2
# The fields of the board that are stored as they are.
JOB = records.JOB_HISTORY | records.JOB_ACCOUNT | records.JOB_IN_QUEUE | records.JOB_FLEXIBLE
TEAM = records.TEAM_HISTORY | records.TEAM_ACCOUNT | records.TEAM_ESTIMATES
CLOCK = records.CLOCK_HISTORY | records.CLOCK_IN_QUEUE | records.CLOCK_RESTING
_OF_A_TYPE_SINCE_2 = (
    records.GPU_TYPE_IN_QUEUE | records.GPU_TYPE_FLEXIBLE | records.GPU_TYPE_ESTIMATES | records.RESTING
)
GPU_TYPE = records.GPU_TYPE_HISTORY | _OF_A_TYPE_SINCE_2
COUNTS = ("first_newcomer", "overdue", "ranked")  # of the clock
FREE = ("free_cores", "free_memory")
SETTINGS = ("allocator", "round_s", "leeway", "restart_cost_s", "reallocate_after_s")
WITH_TEAMS = ("teams", "half_life_s", "team_accounts")
_NEW_IN_2 = (
    "not_accepting",
    "others",
    "left",
    "endings",
    "run_times",
    "rules",
    "balances",
    "typical_speeds",
    "measurements",
)
_NOTES = ("clock", "pauses", "queue", "lost", "new", "packing", "hint")
_KEYS_OF_1 = ("version", "servers", *SETTINGS, "options", "down", "jobs", *_NOTES)


def upgraded(state: Any) -> Mapping[str, Any]:
    """The state in this release's version. Raises `InputError` if it lacks a key at the top, or has one too many."""
    version = mapping(state, "it").get("version")
    if version not in (1, VERSION) or isinstance(version, bool):
        raise InputError(f"its version is {show(version)}, and this release reads versions 1 and {VERSION}")
    keys = (*_KEYS_OF_1, *(WITH_TEAMS if "teams" in state else ()))
    return _from_1(fields(state, "it", keys)) if version == 1 else fields(state, "it", (*keys, *_NEW_IN_2))


def _from_1(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 had no cordons, load of others, pods, time limits, kinds, rules, sizes or learning.

    It had at most one reservation.
    """
    added: dict[str, Any] = {
        "workers_per_pod": 1,
        "carried": 0.0,
        "is_restarted": False,
        "gpu_memory": 0,
        "spread_speed": 1,
    }
    added |= dict.fromkeys(
        ("time_limit_s", "kind", "partition", "qos", "user", "constraint", "restart_cost_s", "size", "learned")
    )
    jobs = [
        _with(job, "jobs", records.JOB_IN_QUEUE | records.JOB_FLEXIBLE) | added for job in listed(state["jobs"], "jobs")
    ]
    clock: dict[str, Any] = _with(state["clock"], "clock", records.CLOCK_IN_QUEUE | records.CLOCK_RESTING) | {
        "has_news": True,
        "credited_at": None,
        "planned_at": None,
    }
    if (reserved := clock.pop("reserved", ...)) is not None:
        is_pair = isinstance(reserved, list) and len(reserved) == 2
        if not (is_pair and type(reserved[0]) is int and 0 <= reserved[0] < len(jobs)):
            raise InputError("clock: reserved must be a job's place and a GPU type's")
        jobs[reserved[0]] |= {"has_reservation": True, "keeps_reservation": True, "reserved_type": reserved[1]}
    pauses = [_with(kind, "pauses", _OF_A_TYPE_SINCE_2) for kind in listed(state["pauses"], "pauses")]
    upgraded = {**state, "version": 2, "jobs": jobs, "clock": clock, "pauses": pauses, **{key: [] for key in _NEW_IN_2}}
    upgraded |= {"rules": {}, "typical_speeds": {}, "measurements": {"jobs_seen": 0, "kinds": []}}
    if "teams" in state:
        teams = (
            _with(team, "team_accounts", records.TEAM_ESTIMATES)
            for team in listed(state["team_accounts"], "team_accounts")
        )
        upgraded["team_accounts"] = [
            {key: value for key, value in team.items() if key != "is_reserved"} for team in teams
        ]
    return upgraded


def _with(value: Any, what: str, added: records.Fields) -> dict[str, Any]:
    """A mapping, with zeros for these fields."""
    return {**mapping(value, what), **{field: False if kind is bool else 0 for field, kind in added.items()}}


def fields(value: Any, what: str, keys: Collection[str]) -> Mapping[str, Any]:
    """A mapping with just these keys."""
    if len(mapping(value, what, keys)) < len(keys):
        raise InputError(f"{what} has no {next(key for key in keys if key not in value)!r}")
    return value


def listed(value: Any, what: str) -> list[Any]:
    """A list."""
    if not isinstance(value, list | tuple):
        raise InputError(f"{what} must be a list, not {show(value)}")
    return list(value)
