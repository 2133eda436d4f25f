"""What each team had in a simulation."""

from typing import Any

import numpy as np
import pandas as pd

from .._engine.simulation import Outcome

Figures = dict[str, dict[str, Any]]


def team_figures(outcome: Outcome) -> Figures:
    """By team, with those below it: its jobs that ran. Without a tree these are the log's teams, if it has any."""
    workload, jobs, rows = outcome.workload, outcome.state.jobs, outcome.rows
    by_job = {
        "jobs": np.ones(len(rows)),
        "gpu_hours": outcome.state.gpu_s.sum(axis=1) / 3600,
        "mean_wait_s": jobs["start"] - jobs["arrival"],
        "mean_jct_s": jobs["finish"] - jobs["arrival"],
    }
    if sharing := workload.sharing:
        table = pd.DataFrame({key: sharing.totals(values, rows) for key, values in by_job.items()})
        names = sharing.tree.names
        parents = [names[parent] for parent in sharing.tree.parent.tolist()]
    else:
        table = pd.DataFrame(by_job).groupby(workload.trace.jobs["team"].to_numpy()[rows], sort=False).sum()
        names, parents = list(table.index), [None] * len(table)
    return {
        name: {
            "parent": parent,
            "jobs": int(count),
            "gpu_hours": hours,
            "mean_wait_s": wait / count,
            "mean_jct_s": jct / count,
        }
        for name, parent, (count, hours, wait, jct) in zip(names, parents, table.to_numpy().tolist(), strict=True)
        if name and count
    }
