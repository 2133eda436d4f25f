"""The figures of one simulation."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import soroush_cs as sc
from soroush_cs._config.files.tree import VERSION
from soroush_cs._config.site import as_dict
from soroush_cs._support.types import Floats

from .._engine.simulation import Outcome
from .._policies.decision import Decision
from .._workload.window import date_of
from .._workload.workload import Workload
from .logged import against_log, logged_times, replayed_jobs, times_of
from .site_figures import longest_types, site_figures
from .team_figures import team_figures

Summary = dict[str, Any]


def job_results(outcome: Outcome) -> pd.DataFrame:
    """A row for each job, in input order. A skipped job has no times."""
    workload, jobs = outcome.workload, outcome.state.jobs
    table = workload.trace.jobs[["job_id", "user", "job_type", "workers", "priority", "arrival_s"]].copy()
    table["workers"] = table["workers"].astype(np.int64)
    columns = {
        "start_s": jobs["start"],
        "finish_s": jobs["finish"],
        "jct_s": jobs["finish"] - jobs["arrival"],
        "preemptions": jobs["preemptions"],
        "moves": jobs["moves"],
        "failures": jobs["failures"],
        "delivered": _delivered(outcome),
    }
    for name, values in columns.items():
        table[name] = pd.Series(values, outcome.rows, "Int64" if values.dtype.kind == "i" else None)
    table["skipped"] = pd.Series(workload.skipped(), dtype=object).reindex(table.index, fill_value="")
    table["team"] = workload.trace.jobs["team"]
    table["gpu_type"] = pd.Series(longest_types(outcome), outcome.rows, object).reindex(table.index, fill_value="")
    table["partition"], table["qos"] = workload.trace.jobs["partition"], workload.trace.jobs["qos"]
    table["cancelled"] = table.index.isin(outcome.rows[jobs["is_cancelled"]]).astype(np.int64)
    return table


def summarise(outcome: Outcome) -> Summary:
    """The summary that --json prints. A figure that needs a finished job is None without one."""
    workload, jobs = outcome.workload, outcome.state.jobs
    figures: Summary = dict.fromkeys(
        ("mean_jct_s", "median_jct_s", "p99_jct_s", "makespan_s", "utilization", "delivered_fairness")
    )
    figures |= dict.fromkeys(("mean_wait_s", "p99_wait_s"))
    if len(jobs):
        makespan = float(jobs["finish"].max() - jobs["arrival"].min())
        offered = sum(workload.cluster.gpus.values()) * makespan
        figures |= times_of(replayed_jobs(outcome)) | {
            "makespan_s": makespan,
            "utilization": min(float(outcome.state.clock["busy_gpu_s"][0] / offered), 1.0) if offered else 0.0,
        }
    if len(jobs) and not outcome.is_baseline:
        figures["delivered_fairness"] = float(np.exp(np.log(np.fmin(_delivered(outcome), 1)).mean()))
    log, first = outcome.allocations, _against_exact(outcome.allocations.first)
    busiest = first if log.busiest is log.first else _against_exact(log.busiest)
    return {
        "version": VERSION,
        "policy": outcome.policy,
        "completed": int((np.isfinite(jobs["finish"]) & ~jobs["is_cancelled"]).sum()),
        **figures,
        "preemptions": int(jobs["preemptions"].sum()),
        "moves": int(jobs["moves"].sum()),
        "server_failures": outcome.server_failures,
        "lost_gpu_s": float(outcome.state.clock["lost_gpu_s"][0]),
        "allocations": len(log.solves_s),
        "solve_s": float(sum(log.solves_s)),
        "first_allocation": first,
        "busiest_allocation": busiest | {"at_s": log.busiest_at_s if log.busiest else None},
        "preemptible": 0 if outcome.is_baseline else int(workload.preemptible[outcome.rows].sum()),
        "logged": logged_times(workload, outcome.rows),
        "against_log": against_log(outcome) if outcome.is_baseline and outcome.policy == "slurm" else None,
        "settings": dataclasses.asdict(outcome.settings),
        **described(workload),
        "teams": team_figures(outcome),
        **harm_in(outcome),
        **site_figures(outcome),
    }


def harm_in(outcome: Outcome) -> Summary:
    """What jobs lost to higher tiers, and how many ran longer than their limits although they had not in the log."""
    workload, rows, jobs = outcome.workload, outcome.rows, outcome.state.jobs
    allowed_s = np.maximum(workload.trace.jobs["time_limit_s"], 3600 * workload.gpu_hours / workload.workers)
    is_one_run = jobs["preemptions"] + jobs["moves"] + jobs["failures"] == 0
    return {
        "cancelled": int(jobs["is_cancelled"].sum()),
        "preempted_gpu_s": float(outcome.state.clock["preempted_gpu_s"][0]),
        "past_time_limit": int((is_one_run & (jobs["held_s"] > np.asarray(allowed_s)[rows] + 1)).sum()),
    }


def described(workload: Workload) -> Summary:
    """What was run on what, and what was assumed."""
    trace, skipped = workload.trace, workload.skipped()
    ids = trace.jobs["job_id"].to_numpy()
    return {
        "source": trace.name,
        "format": trace.format,
        "gpus": workload.cluster.gpus,
        "servers": list(map(as_dict, workload.cluster.pools)),
        "servers_assumed": workload.cluster.assumed,
        "jobs": len(trace.jobs),
        "skipped": len(skipped),
        "left_out": dict(trace.left_out),
        "trimmed": workload.trimmed,
        "assumptions": [*workload.notes, *workload.warnings],
        "skipped_jobs": [{"job_id": ids[job], "reason": reason} for job, reason in skipped.items()],
        "gpu_hours": {
            "total": float(workload.gpu_hours.sum()),
            "skipped": float(workload.gpu_hours[list(skipped)].sum()),
            "left_out": {
                reason: None if np.isnan(hours) else hours for reason, hours in trace.left_out_gpu_hours.items()
            },
        },
        "arrivals": _arrivals(workload),
        "fair_among": workload.sharing.fair_among if workload.sharing else "jobs",
    }


def _arrivals(workload: Workload) -> Summary:
    times = {"first": float(workload.arrival_s.min()), "last": float(workload.arrival_s.max())}
    dates = {key: date_of(workload.trace, seconds) for key, seconds in times.items()}
    spelt = {key: date and date.isoformat() + "Z" * workload.trace.is_utc for key, date in dates.items()}
    return (spelt if all(dates.values()) else dict.fromkeys(dates)) | {"span_s": times["last"] - times["first"]}


def scored(decision: Decision, exact: sc.Allocation) -> Summary:
    """One allocation's figures."""
    return {
        **dataclasses.asdict(sc.score(decision.levels, exact)),
        "solve_s": decision.solve_s,
        "jobs": len(decision.levels),
        "method": decision.method,
        "merged": decision.merged,
    }


def _against_exact(decision: Decision | None) -> Summary:
    if decision is None:
        return dict.fromkeys(("fairness", "worst_job", "efficiency", "solve_s", "jobs", "method", "merged"))
    return scored(decision, sc.allocate(decision.problem, "exact"))


def _delivered(outcome: Outcome) -> Floats:
    """Progress made over progress promised; NaN for a job that ended before any promise."""
    promised = outcome.promised
    steps = outcome.workload.steps[outcome.rows]
    return np.divide(
        steps,
        promised,
        out=np.full(len(steps), np.nan),
        where=(promised > 0) & (steps > 0) & ~outcome.state.jobs["is_cancelled"],
    )
