"""The one table that every reader and the generator yield."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from soroush_cs._config.files.place import located
from soroush_cs._support.types import Flags, Floats

# About 300 years. Beyond it a float no longer tells the microseconds of a round apart.
LATEST_S = 1e10
# A row has `steps`, or `duration_s`, which is its time alone on the GPUs of `logged_on`, or both.
# `cores` and `memory_gb` are for the whole job. Text is empty, and a number NaN, where a log has none.
_DEFAULTS = {
    "job_id": "",
    "user": "",
    "job_type": "",
    "arrival_s": 0.0,
    "workers": 1.0,
    "priority": 1.0,
    "steps": math.nan,
    "duration_s": math.nan,
    "cores": math.nan,
    "memory_gb": math.nan,
    "start_s": math.nan,  # when it first started, by the log
    "logged_on": "",  # the GPU type that it ran on, or a `mix_of` several
    "asked_for": "",  # the GPU types that it would accept, with | between them
    "line": 0,
    "team": "",
    "end_s": math.nan,  # when it last ended, if the log tells both that and how long it waited
    "time_limit_s": math.nan,
    "preemptible": math.nan,  # 1 or 0
    "nodes": math.nan,  # how many servers it had
    "kind": "",  # its name, or any other label for jobs that are alike
    "partition": "",
    "qos": "",
    "constraint": "",  # on the features of its servers
    "gpu_memory_gb": math.nan,  # the least that each of its GPUs must have
    "node_list": "",  # where it ran, in Slurm's short form
    "timed_out": math.nan,  # 1 if it was ended at its time limit, and 0 if the log says that it was not
    "lost_s": 0.0,  # the part of `duration_s` from runs that were preempted, and began again
    "kept_on": "",  # if there is any: the `logged_on` of the rest
}


@dataclass(frozen=True)
class Trace:
    """Jobs in input order, with what was left out or assumed on the way."""

    name: str
    format: str
    jobs: pd.DataFrame
    left_out: Mapping[str, int] = field(default_factory=dict)  # rows, by reason
    notes: tuple[str, ...] = ()
    speeds: Mapping[str, Floats] = field(default_factory=dict)  # each job's own throughput, by GPU type
    left_out_gpu_hours: Mapping[str, float] = field(default_factory=dict)  # by reason, where the rows tell
    origin_s: float | None = None  # the date of time 0, in seconds since 1970, if the log has dates
    is_utc: bool = False  # Otherwise the dates are as the log writes them.
    drawn: int = 0  # jobs whose job types, and so their speeds, were drawn at random
    warnings: tuple[str, ...] = ()

    def refuse(self, bad: Flags, field: str, cause: str) -> None:
        """Raise for the first job that is `bad`."""
        if bad.any():
            raise located(self.name, cause, int(self.jobs["line"].iloc[bad.argmax()]), field)


def job_table(count: int, **columns: Any) -> pd.DataFrame:
    """A table with all columns. Jobs without an id are numbered from 0."""
    if "job_id" not in columns:
        columns["job_id"] = list(map(str, range(count)))
    filled = {}
    for name, default in _DEFAULTS.items():
        values = np.empty(count, object if isinstance(default, str) else type(default))
        values[:] = columns.get(name, default)
        filled[name] = pd.Series(values, dtype=values.dtype, copy=False)
    return pd.DataFrame(filled, copy=False)
