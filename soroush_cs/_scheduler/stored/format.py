"""The keys of a stored state, and how states of earlier versions become this one."""

from collections.abc import Collection, Mapping
from typing import Any

from ..._support.checks import mapping, show
from ..._support.errors import InputError
from ..records import CLOCK_HISTORY, GPU_TYPE_HISTORY, JOB_ACCOUNT, JOB_HISTORY, TEAM_ACCOUNT, TEAM_HISTORY

VERSION = 2
# The fields of the board that are stored as they are.
JOB, TEAM, CLOCK, GPU_TYPE = JOB_HISTORY | JOB_ACCOUNT, TEAM_HISTORY | TEAM_ACCOUNT, CLOCK_HISTORY, GPU_TYPE_HISTORY
COUNTS = ("first_newcomer", "overdue", "ranked")  # of the clock
FREE = ("free_cores", "free_memory")
SETTINGS = ("allocator", "round_s", "leeway", "restart_cost_s", "reallocate_after_s")
WITH_TEAMS = ("teams", "half_life_s", "team_accounts")
_NEW_IN_2 = ("not_accepting", "others", "left")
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
    """Version 1 had no cordons, no load of others and no pods, and its jobs never changed their arguments."""
    added = {"workers_per_pod": 1, "carried": 0.0, "is_restarted": False}
    jobs = [{**mapping(job, "jobs"), **added} for job in listed(state["jobs"], "jobs")]
    return {**state, "version": 2, "jobs": jobs, **{key: [] for key in _NEW_IN_2}}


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
