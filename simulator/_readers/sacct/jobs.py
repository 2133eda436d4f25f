"""Decides which of sacct's records are jobs: those that ran, for a replay, or those that run or wait now."""

import collections
import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config.files.text import Text
from soroush_cs._support.words import counted

from ..._inputs.times import zone_of
from ..._workload.trace import Trace
from ..options import Options
from ..sieve import NEVER_RAN, NO_GPUS, Sieve, earliest
from . import runs
from .fields import EXPORT, Records
from .records import sieve_of

_FORMAT = "Slurm sacct"
_PART, _BLANK = "part of a GPU", "no resources recorded"
_ADVICE = {
    _PART: (
        "MIG slices and shards are replayed only on a cluster that has them as a GPU type, as with --gpus 1g.10gb=7"
    ),
    NO_GPUS: "Slurm records GPUs only if AccountingStorageTRES has gres/gpu",
    _BLANK: EXPORT,
}
_SURELY_RAN = ("COMPLETED", "TIMEOUT", "OUT_OF_MEMORY", "OUT_OF_ME", "RUNNING")
_TASKS = re.compile(r"(\d{1,7})(?:-(\d{1,7})(?::([1-9]\d{0,6}))?)?")
_MOST_TASKS = 1_000_000


def jobs_of(text: Text, records: Records, options: Options) -> Trace:
    """A job gets the GPUs, cores and memory that it was granted, and its elapsed time."""
    sieve = sieve_of(text, records, options)
    sieve.advice = _ADVICE
    runs.link(sieve)
    state = sieve["state"]
    has_ended = np.where(state == "", ~np.isnan(sieve["end"]), ~np.isin(state, runs.NOT_ENDED)) | ~sieve["is_last"]
    if sieve.keep_current(has_ended):
        return _current(text, sieve)

    state, is_blank, took_time = sieve["state"], sieve["is_blank"], sieve["duration"] > 0
    has_start = ~np.isnan(sieve["start"]) | ~sieve["has_start"]
    was_granted = ~is_blank & ~sieve["is_request"]
    sieve.drop(~has_start | (state == "PENDING") | ~(was_granted | took_time | np.isin(state, _SURELY_RAN)), NEVER_RAN)
    _keep_gpu_jobs(sieve)
    sieve.keep(arrival=_arrivals(sieve))
    if options.present:  # Then the jobs need no work.
        sieve.keep(duration=np.nan_to_num(sieve["duration"]))
    lacks_times = np.isnan(sieve["arrival"] + sieve["duration"])
    sieve.drop(lacks_times, "no usable times", sieve["gpus"] * sieve["duration"] / 3600)
    sieve.note(sieve["is_request"], "had no AllocTRES, and got what was asked for.")
    if several := runs.join_runs(sieve):
        sieve.notes.append(f"{counted(several, 'job')} ran more than once, as after a requeue. The runs were added up.")
    _join_parts(sieve)
    sieve.note(
        pd.Series(sieve["id"]).duplicated().to_numpy(), "had the id of an earlier one, and counted as another job."
    )
    sieve.note(
        sieve["arrival"] > sieve["submit"],
        "had to wait for a hold, a dependency or a start time, so Eligible was taken as the arrival. "
        "`--columns arrival=Submit` takes the submission.",
    )
    sieve.still_running(np.isnan(sieve["end"]) & sieve["has_end"])
    dated = next((sieve.table[name] for name in ("arrival", "eligible", "start") if name in sieve.table), None)
    if dated and dated is not sieve.table.columns.get("arrival"):
        sieve.notes.append(f"{text.name} has no Submit column, so each job arrives at its {dated.field}.")
    times = {"arrival_s": sieve["arrival"], "start_s": sieve["start"], "duration_s": sieve["duration"]}
    end = np.where(np.isnan(sieve["end"]), sieve["start"] + sieve["duration"], sieve["end"])
    times["end_s"] = np.where(sieve["has_arrival"] | sieve["has_eligible"], end, np.nan)
    times["time_limit_s"], times["nodes"] = sieve["time_limit"], sieve["nodes"]
    times["lost_s"], times["kept_on"] = sieve["lost_s"], sieve["kept_on"]
    times["timed_out"] = np.where(sieve["state"] == "", np.nan, np.isin(sieve["state"], ("TIMEOUT", "TO")))
    return sieve.trace(
        _FORMAT, earliest(sieve["arrival"]), zone_of(dated) if dated else None, **times, **_columns(sieve)
    )


def _arrivals(sieve: Sieve) -> np.ndarray:
    """A job competes for GPUs from when it is eligible. If Slurm has moved that past its start, it is no guide."""
    submit, eligible, start = sieve["submit"], sieve["eligible"], sieve["start"]
    is_later = ~np.isnan(eligible) & ~(eligible < submit) & ~(eligible > start)
    arrivals = np.where(is_later, eligible, np.where(np.isnan(submit), start, submit))
    return arrivals if any(name in sieve.table for name in ("arrival", "eligible", "start")) else np.zeros(len(submit))


def _keep_gpu_jobs(sieve: Sieve) -> None:
    sieve.drop(sieve["is_blank"], _BLANK, np.nan)
    sieve.drop((sieve["gpus"] == 0) & (sieve["part"] != 0), _PART, sieve["part"] * sieve["duration"] / 3600)
    sieve.drop(sieve["gpus"] == 0, NO_GPUS)
    sieve.note(sieve["part"] != 0, "had parts of GPUs beside whole ones, and got only the whole ones.")


def _join_parts(sieve: Sieve) -> None:
    if several := runs.join_parts(sieve):
        sieve.notes.append(f"{counted(several, 'heterogeneous job')} had parts, whose GPUs were added up.")


def _columns(sieve: Sieve) -> dict[str, np.ndarray]:
    theirs = {"job_id": "id", "workers": "gpus", "logged_on": "types"}
    same = ("user", "team", "cores", "memory_gb", "asked_for", "partition", "qos", "constraint", "node_list")
    return {name: sieve[theirs.get(name, name)] for name in (*theirs, *same)}


def _current(text: Text, sieve: Sieve) -> Trace:
    """A job that waits needs what it asked for."""
    sieve.drop((sieve["state"] == "PENDING") & np.isnan(sieve["eligible"]) & sieve["has_eligible"], "held")
    if sieve["is_blank"].any() and "requested" not in sieve.table:
        sieve.notes.append(f"{text.name} has no ReqTRES, so it does not say what the jobs that wait need. {EXPORT}")
    _keep_gpu_jobs(sieve)
    _join_parts(sieve)
    tasks = _tasks(sieve["id"].tolist())
    sieve.drop(np.array([not each for each in tasks], bool), "held")
    trace = sieve.trace(_FORMAT, 0.0, None, duration_s=0.0, **_columns(sieve))
    jobs = trace.jobs.loc[trace.jobs.index.repeat([len(each) for each in tasks if each])].reset_index(drop=True)
    ids = pd.Series(list(itertools.chain.from_iterable(tasks)), dtype=object)
    return replace(trace, jobs=jobs.assign(job_id=ids))


def _tasks(ids: list[str]) -> list[list[str]]:
    """The jobs of each record. An array's tasks that wait are one, such as 7_[4-9%2], of which 2 may run at once."""
    running = collections.Counter(name.partition("_")[0] for name in ids if "_" in name and "[" not in name)
    tasks, room = [], _MOST_TASKS
    for name in ids:
        array, _, waiting = name.partition("_[")
        ranges, _, limit = waiting.rstrip("]").partition("%")
        most = min(max(int(limit) - running[array], 0), room) if limit.isdecimal() and len(limit) < 9 else room
        spans = (range(int(low), int(high or low) + 1, int(step or 1)) for low, high, step in _TASKS.findall(ranges))
        numbers = itertools.islice(itertools.chain.from_iterable(spans), most)
        tasks.append([f"{array}_{number}" for number in numbers] if _TASKS.search(ranges) else [name])
        room -= len(tasks[-1]) * bool(waiting)
    return tasks
