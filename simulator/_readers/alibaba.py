"""The pod lists of Alibaba's cluster-trace-gpu-v2023."""

import math
from typing import Any

from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.text import Text

from .._workload.trace import Trace
from .options import Options
from .rows import gpu_types_in, has, latest, named_table
from .sieve import NEVER_RAN, NO_GPUS, Sieve, earliest

_TIMES = ("creation_time", "scheduled_time", "deletion_time")


def recognises(row: Row, options: Options) -> bool:
    """Whether the row is Alibaba's header, which counts cores and GPUs in thousandths."""
    return has(row, "cpu_milli", "gpu_milli")


def read(text: Text, header: Row, options: Options) -> Trace:
    """A pod runs from when it was scheduled until it was deleted, whatever its phase."""
    has_times = not options.present or has(header, *_TIMES)
    required = ["name", "cpu_milli", "memory_mib", "num_gpu", "gpu_milli", *(_TIMES if has_times else ())]
    sieve = Sieve(text, named_table(text, header, options, required, ["gpu_spec"]), options)
    now = latest(*(sieve.table[name].numbers(default=math.nan) for name in _TIMES)) if has_times else math.nan
    sieve.drop(sieve.table["num_gpu"].numbers(whole=True) == 0, NO_GPUS)
    times: dict[str, Any] = {"duration_s": 0.0}
    if has_times and not sieve.keep_current(~sieve.table["deletion_time"].missing()):
        sieve.drop(sieve.table["scheduled_time"].missing(), NEVER_RAN)
        created, start = (sieve.table[name].numbers() for name in _TIMES[:2])
        duration = sieve.run_times(start, sieve.table["deletion_time"].numbers(default=math.nan), now, "deletion_time")
        times = {"zero_s": earliest(created), "arrival_s": created, "start_s": start, "duration_s": duration}
        times["end_s"] = start + duration
    table = sieve.table
    sieve.note(table["gpu_milli"].numbers(whole=True) < 1000, "shared a GPU in the log, and got a whole one.")
    asked = gpu_types_in(table["gpu_spec"]) if "gpu_spec" in table else [""]
    return sieve.trace(
        "Alibaba v2023",
        job_id=table["name"].cells,
        workers=table["num_gpu"].numbers(whole=True),
        cores=table["cpu_milli"].numbers(whole=True) / 1000,
        memory_gb=table["memory_mib"].numbers(whole=True) / 1024,
        asked_for=asked,
        logged_on=["" if "|" in names else names for names in asked],
        **times,
    )
