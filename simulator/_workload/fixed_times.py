"""Finds the jobs that last as long on any GPU: interactive work, and jobs that ran until their time was up."""

import fnmatch
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from soroush_cs._support.types import Flags

# Open OnDemand names its jobs after its apps, and salloc and srun after the shell that they start.
_INTERACTIVE = re.compile(
    r"^(?:sys/dashboard|ondemand)/|^(?:/\S*/)?(?:ba|z|t?c|k|fi)?sh$|^salloc$"
    r"|(?<![a-z])(?<!non[-_ ])(?:jupyter|rstudio|vscode|code-server|interactive(?![a-z]))"
)


def interactive(jobs: pd.DataFrame, patterns: Sequence[str]) -> Flags:
    """By a job's name, partition or QOS. `patterns` are more such names, with * and ? as in a shell."""

    def is_sign(name: str) -> bool:
        name = name[:500].lower()
        return bool(_INTERACTIVE.search(name)) or any(fnmatch.fnmatchcase(name, each.lower()) for each in patterns)

    found = np.zeros(len(jobs), bool)
    for names in (jobs["kind"] if (jobs["kind"] != "").any() else jobs["job_id"], jobs["partition"], jobs["qos"]):
        found |= names.isin(
            [name for name in names.unique() if name and not name.isdigit() and is_sign(name)]
        ).to_numpy()
    return found


def timed_out(jobs: pd.DataFrame) -> Flags:
    """By its state. Without one, by its run time, if the table is a record of what happened and so has its start."""
    by_time = jobs["start_s"].notna() & (jobs["duration_s"] >= jobs["time_limit_s"])
    return np.asarray(jobs["timed_out"].fillna(by_time.astype(float)) > 0)
