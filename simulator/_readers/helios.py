"""SenseTime's Helios `cluster_log.csv`."""

import math
from typing import Any

import numpy as np

from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.text import Text

from .._inputs.times import moments, zone_of
from .._workload.trace import Trace
from .options import Options
from .rows import has, latest, named_table
from .sieve import NEVER_RAN, NO_GPUS, Sieve, earliest

_TIMES = ("submit_time", "start_time", "end_time")


def recognises(row: Row, options: Options) -> bool:
    """Whether the row is Helios's header, which has `vc` for the virtual cluster."""
    return has(row, "vc", "gpu_num", "node_num", "start_time")


def read(text: Text, header: Row, options: Options, format: str = "Helios") -> Trace:
    """A job runs from its start to its end. The `duration` column is not used: in Acme's Kalos it includes the wait."""
    optional = ["user", "vc", "cpu_num", "node_num", "mem_per_pod_GB"]
    sieve = Sieve(text, named_table(text, header, options, ["job_id", "gpu_num", *_TIMES], optional), options)
    submit, start, end = moments([sieve.table[name] for name in _TIMES], options.date_order)
    sieve.keep(submit=submit, start=start, end=end)
    sieve.drop(sieve.table["gpu_num"].numbers(whole=True) == 0, NO_GPUS)
    times: dict[str, Any] = {"duration_s": 0.0}
    if not sieve.keep_current(~np.isnan(sieve["end"])):
        sieve.drop(np.isnan(sieve["start"]), NEVER_RAN)
        sieve.table["submit_time"].refuse(np.isnan(sieve["submit"]), "is needed for a job that ran")
        times = {
            "zero_s": earliest(sieve["submit"]),
            "dates": zone_of(sieve.table["submit_time"]),
            "arrival_s": sieve["submit"],
            "start_s": sieve["start"],
            "duration_s": sieve.run_times(sieve["start"], sieve["end"], latest(submit, start, end), "end_time"),
        }
        times["end_s"] = sieve["start"] + times["duration_s"]
    table = sieve.table
    cores, nodes, each = (table[name].numbers(default=math.nan) if name in table else math.nan for name in optional[2:])
    return sieve.trace(
        format,
        job_id=table["job_id"].cells,
        user=table["user"].cells if "user" in table else "",
        team=table["vc"].cells if "vc" in table else "",
        workers=table["gpu_num"].numbers(whole=True),
        cores=cores,
        memory_gb=nodes * each,
        **times,
    )
