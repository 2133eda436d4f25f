"""SenseTime's Helios `cluster_log.csv`."""

import math

import numpy as np

from .._inputs.table import Row
from .._inputs.text import Text
from .._inputs.times import moments
from .._workload.trace import Trace
from .rows import NEVER_RAN, NO_GPUS, Options, Sieve, from_first, has, latest, named_table

_TIMES = ("submit_time", "start_time", "end_time")


def recognises(row: Row, options: Options) -> bool:
    """By its virtual clusters."""
    return has(row, "vc", "gpu_num", "node_num", "start_time")


def read(text: Text, header: Row, options: Options, format: str = "Helios") -> Trace:
    """A job runs from its start to its end. The `duration` column is not used: in Acme's Kalos it includes the wait."""
    optional = ["user", "cpu_num", "node_num", "mem_per_pod_GB"]
    sieve = Sieve(text, named_table(text, header, ["job_id", "gpu_num", *_TIMES], optional))
    times = np.array(moments([sieve.table[name] for name in _TIMES], options.date_order))
    now = latest(*times)
    times = times[:, sieve.drop(sieve.table["gpu_num"].numbers(whole=True) == 0, NO_GPUS)]
    submit, start, end = times[:, sieve.drop(np.isnan(times[1]), NEVER_RAN)]
    table = sieve.table
    table["submit_time"].refuse(np.isnan(submit), "is needed for a job that ran")
    cores, nodes, each = (table[name].numbers(default=math.nan) if name in table else math.nan for name in optional[1:])
    return sieve.trace(
        format,
        job_id=table["job_id"].cells,
        user=table["user"].cells if "user" in table else "",
        arrival_s=from_first(submit),
        workers=table["gpu_num"].numbers(whole=True),
        duration_s=sieve.run_times(start, end, now, "end_time"),
        cores=cores,
        memory_gb=nodes * each,
    )
