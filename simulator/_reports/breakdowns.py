"""A simulation's jobs by priority, width and user. Each table has a bounded number of rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._engine.simulation import Outcome
from .results import job_results
from .words import duration, ratio

MOST_USERS = 100
_MOST_PRIORITIES = 10


def finished_jobs(outcome: Outcome) -> pd.DataFrame:
    """The jobs that ran. Their work, made and promised, is in hours of their fastest GPU."""
    jobs = job_results(outcome).iloc[outcome.rows].copy()
    hours = (
        jobs["workers"]
        / (outcome.workload.speeds[outcome.rows] * (outcome.state.speed > 0)).max(axis=1, initial=0)
        / 3600
    )
    jobs["made"], jobs["promised"] = (
        outcome.workload.steps[outcome.rows] * hours,
        outcome.promised * hours,
    )
    jobs["log_delivered"], jobs["wait_s"] = np.log(np.fmin(jobs["delivered"], 1)), jobs["start_s"] - jobs["arrival_s"]
    jobs["held_s"], jobs["gpu_hours"] = outcome.state.jobs["held_s"], outcome.state.gpu_s.sum(axis=1) / 3600
    return jobs


def shares(jobs: pd.DataFrame, by: str) -> pd.DataFrame:
    """By "priority" or "workers": each group's part of all work that was promised, and of all that was made."""
    if by == "workers":
        key = np.ceil(np.log2(jobs["workers"]))
    else:
        rank = jobs["priority"].rank(method="dense") - 1
        key = rank * _MOST_PRIORITIES // max(rank.max() + 1, _MOST_PRIORITIES)
    table = jobs.groupby(key).agg(
        low=(by, "min"),
        high=(by, "max"),
        jobs=("made", "size"),
        promised=("promised", "sum"),
        made=("made", "sum"),
        fairness=("log_delivered", "mean"),
    )
    table.index = [
        f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in zip(table.low, table.high, strict=True)
    ]
    parts = {name: table[name] / (table[name].sum() or 1) for name in ("promised", "made")}
    return table.assign(fairness=np.exp(table.fairness), **parts)


def share_rows(table: pd.DataFrame, title: str) -> list[list[str]]:
    """`shares` under a header."""
    groups: Any = table.itertuples()
    rows = [
        [row.Index, f"{row.jobs:,}", f"{row.promised:.1%}", f"{row.made:.1%}", ratio(row.fairness)] for row in groups
    ]
    return [[title, "Jobs", "Promised share", "Delivered share", "Delivered fairness"], *rows]


def user_rows(jobs: pd.DataFrame) -> list[list[str]]:
    """The users with most work, then all others as one."""
    jobs = jobs.assign(kept=np.minimum(jobs["made"], jobs["promised"]))
    order = jobs.groupby("user")["gpu_hours"].sum().sort_values(ascending=False, kind="stable").index
    place = jobs["user"].map({user: min(index, MOST_USERS) for index, user in enumerate(order)})
    rows = [["User", "Jobs", "GPU-hours held", "Of all GPU-hours", "Mean wait", "Mean completion", "Slowdown"]]
    rows[0].append("Of their fair share")
    for index, own in jobs.groupby(place):
        name = (order[index][:80] or "(none)") if index < MOST_USERS else f"({len(order) - MOST_USERS:,} others)"
        sums = own[["gpu_hours", "jct_s", "held_s", "kept", "promised"]].sum()
        work = (f"{sums.gpu_hours:,.1f}", f"{sums.gpu_hours / (jobs['gpu_hours'].sum() or 1):.1%}")
        times = (duration(own[column].mean()) for column in ("wait_s", "jct_s"))
        slowdown = f"{sums.jct_s / sums.held_s:,.1f}x" if sums.held_s > 0 else "-"
        rows.append([name, f"{len(own):,}", *work, *times, slowdown])
        rows[-1].append(f"{sums.kept / sums.promised:.0%}" if sums.promised else "-")
    return rows if jobs["promised"].any() else [row[:-1] for row in rows]
