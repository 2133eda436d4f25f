"""The pod lists of Alibaba's cluster-trace-gpu-v2023."""

import math

from .._inputs.table import Row
from .._inputs.text import Text
from .._workload.trace import Trace
from .rows import NEVER_RAN, NO_GPUS, Options, Sieve, from_first, has, latest, named_table

_TIMES = ("creation_time", "scheduled_time", "deletion_time")


def recognises(row: Row, options: Options) -> bool:
    """By its thousandths."""
    return has(row, "cpu_milli", "gpu_milli")


def read(text: Text, header: Row, options: Options) -> Trace:
    """A pod runs from when it was scheduled until it was deleted, whatever its phase."""
    required = ["name", "cpu_milli", "memory_mib", "num_gpu", "gpu_milli", *_TIMES]
    sieve = Sieve(text, named_table(text, header, required, ["gpu_spec"]))
    now = latest(*(sieve.table[name].numbers(default=math.nan) for name in _TIMES))
    sieve.drop(sieve.table["num_gpu"].numbers(whole=True) == 0, NO_GPUS)
    sieve.drop(sieve.table["scheduled_time"].missing(), NEVER_RAN)
    table = sieve.table
    sieve.note(table["gpu_milli"].numbers(whole=True) < 1000, "shared a GPU in the log, and got a whole one.")
    if "gpu_spec" in table:
        sieve.note(~table["gpu_spec"].missing(), "named GPU types in the log, and may run on any.")
    start, end = table["scheduled_time"].numbers(), table["deletion_time"].numbers(default=math.nan)
    return sieve.trace(
        "Alibaba v2023",
        job_id=table["name"].cells,
        arrival_s=from_first(table["creation_time"].numbers()),
        workers=table["num_gpu"].numbers(whole=True),
        duration_s=sieve.run_times(start, end, now, "deletion_time"),
        cores=table["cpu_milli"].numbers(whole=True) / 1000,
        memory_gb=table["memory_mib"].numbers(whole=True) / 1024,
    )
