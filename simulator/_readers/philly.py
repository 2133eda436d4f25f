"""Microsoft's Philly `cluster_job_log`, which is JSON."""

import functools
from typing import Any

import numpy as np

from soroush_cs._config.files import jsons
from soroush_cs._config.files.lines import bare, title_note
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import show

from .._inputs.column import Column
from .._inputs.table import Table
from .._inputs.times import moments, zone_of
from .._workload.trace import Trace
from .options import Options
from .rows import latest
from .sieve import NEVER_RAN, NO_GPUS, Sieve, earliest

_key = functools.lru_cache(1000)(bare)


def read(text: Text, start: int, options: Options) -> Trace:
    """A job runs for the sum of its attempts, on the GPUs of the first that names any."""
    if any(theirs for theirs, _ in options.mapped().values()):
        raise text.error("is Philly's JSON, which has no columns for --columns to name")
    jobs: list[tuple[Any, ...]] = []
    attempts: list[tuple[Any, ...]] = []
    workers = []
    for line, record in jsons.records(text, start):
        job, gpus = _fields(text, line, record, "a job", ("jobid", "submitted_time", "attempts")), 0
        for attempt in _list(text, line, job, "attempts"):
            fields = _fields(text, line, attempt, "attempts", ("detail",))
            servers = (
                _fields(text, line, server, "detail", ("gpus",)) for server in _list(text, line, fields, "detail")
            )
            gpus = gpus or sum(len(_list(text, line, server, "gpus")) for server in servers)
            attempts.append((line, len(jobs), *(_cell(text, line, fields, key) for key in ("starttime", "endtime"))))
        jobs.append((line, *(_cell(text, line, job, key) for key in ("jobid", "user", "vc", "submittedtime"))))
        workers.append(gpus)

    lines, at = (np.array([row[0] for row in rows], np.int64) for rows in (jobs, attempts))
    columns = {
        name: Column(text.name, name, [job[i] for job in jobs], lines)
        for i, name in enumerate(("jobid", "user", "vc", "submitted_time"), 1)
    }
    ends = [
        Column(text.name, name, [row[i] for row in attempts], at)
        for i, name in enumerate(("start_time", "end_time"), 2)
    ]
    submit, began, ended = moments([columns["submitted_time"], *ends], options.date_order)
    owner = np.array([row[1] for row in attempts], np.int64)
    running = np.isnan(ended) & ~np.isnan(began) & (np.diff(owner, append=-1) != 0)
    lasted = np.where(running, latest(submit, began, ended), ended) - began

    def total(values: Any) -> Any:
        return np.bincount(owner, values, len(jobs))

    notes = text.notes + title_note(text, text.content.count("\n", 0, start) + 1)
    sieve = Sieve(text, Table(columns, lines, notes), options, may_have_totals=False)
    first_start, last_end = np.full((2, len(jobs)), np.nan)
    np.fmin.at(first_start, owner, began)
    np.fmax.at(last_end, owner, np.where(lasted >= 0, began + lasted, np.nan))
    sieve.keep(
        submit=submit,
        start=first_start,
        end=last_end,
        workers=np.array(workers, np.float64),
        duration=total(np.where(lasted >= 0, lasted, 0)),
        usable=total(lasted >= 0),
        unusable=total(~(lasted >= 0)),
        is_running=total(running) > 0,
    )
    sieve.drop(total(~np.isnan(began) | ~np.isnan(ended)) == 0, NEVER_RAN)
    sieve.drop(sieve["workers"] == 0, NO_GPUS)
    sieve.drop(sieve["usable"] == 0, "no usable times", np.nan)
    if not sieve.keep_current(~sieve["is_running"]):
        sieve.still_running(sieve["is_running"])
        sieve.note(sieve["unusable"] > 0, "had an attempt with a missing or reversed time, which was not counted.")
    sieve.table["submitted_time"].refuse(np.isnan(sieve["submit"]), "is needed for a job that ran")
    return sieve.trace(
        "Philly",
        earliest(sieve["submit"]),
        zone_of(columns["submitted_time"]),
        job_id=sieve.table["jobid"].cells,
        user=sieve.table["user"].cells,
        team=sieve.table["vc"].cells,
        arrival_s=sieve["submit"],
        start_s=sieve["start"],
        end_s=sieve["end"],
        workers=sieve["workers"],
        duration_s=sieve["duration"],
    )


def _fields(text: Text, line: int, value: Any, what: str, required: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise text.error(f"must be an object, as in Philly's cluster_job_log, not {show(value)}", line, what)
    fields = {_key(key): entry for key, entry in value.items()}
    for name in required:
        if _key(name) not in fields:
            raise text.error(f"has no {name!r}; a JSON trace must be like Philly's cluster_job_log", line, what)
    return fields


def _list(text: Text, line: int, fields: dict[str, Any], key: str) -> list[Any]:
    if fields[key] is not None and not isinstance(fields[key], list):
        raise text.error(f"must be a list, not {show(fields[key])}", line, key)
    return fields[key] or []


def _cell(text: Text, line: int, fields: dict[str, Any], key: str) -> str:
    value = fields.get(key)
    if isinstance(value, dict | list):
        raise text.error(f"must be text, not {show(value)}", line, key)
    # JSON can spell half of a character, which no encoding can write.
    return "" if value is None else str(value).strip().encode(errors="backslashreplace").decode()
