"""The tables of a comparison."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from soroush_cs._support.words import counted

from .gains import Group
from .results import Summary
from .words import SCORES, change, cluster_text, duration, how, ratio

TIMED_AGAINST = "gavel-wf"  # the policy whose time the speed-ups are measured against
LOG = "the log"  # in place of a policy's name


class Table(NamedTuple):
    """Rows under a header."""

    title: str
    rows: list[list[str]]
    meaning: str = ""  # of its columns, for someone who sees them for the first time


def one_allocation(document: Summary) -> Iterator[Table]:
    """It leaves out the baselines, which make none. Beside them, exact against itself would say nothing."""
    limit = duration(document["time_limit_s"])
    rows = [["Policy", "Fairness", "Worst job", "Efficiency", "Time", f"Speed-up over {TIMED_AGAINST}", ""]]
    for row in (row for row in document["policies"] if row["method"] or row["status"] != "ok"):
        scores = [ratio(row[key]) for key in SCORES]
        rows.append([row["policy"], *scores, duration(row["solve_s"]), _speedup(row), _trouble(row, limit) or how(row)])
    if all(row[5] == "-" for row in rows[1:]):
        rows = [row[:5] + row[6:] for row in rows]
    is_trivial = document["verdict"] and [row[0] for row in rows[1:]] == ["exact"]
    if len(rows) > 1 and not is_trivial:
        jobs = counted(document["jobs"] - document["skipped"], "job")
        yield Table(
            f"One allocation of {jobs} on {cluster_text(document['gpus'])}, against exact",
            rows,
            "An allocation gives each job its fractions of time on the GPU types; here all jobs are present at once. "
            "A fairness of 1 means that every job has exactly its fair share.",
        )


def last_rung(verdict: Summary) -> Summary:
    """The `assumes`, `times`, `baseline_times` and `restarts_per_job` from which the what-ifs start."""
    return dict((verdict["ladder"] or [verdict])[-1])


def judged_runs(document: Summary) -> dict[str, Summary]:
    """By policy: the two simulations of the verdict, or without one, all that finished."""
    runs = {row["policy"]: row["simulation"] for row in document["policies"] if row.get("simulation", {}).get("jobs")}
    verdict = document["verdict"]
    return {name: runs[name] for name in (verdict["baseline"], verdict["policy"])} if verdict else runs


def ladder(document: Summary) -> Iterator[Table]:
    """Nothing if flags have made all rungs the same."""
    verdict, limit = document["verdict"], duration(document["time_limit_s"])
    if not verdict or all(step["assumes"] == verdict["assumes"] for step in verdict["ladder"]):
        return
    names = verdict["baseline"], verdict["policy"]
    rows = [["If", "Change", *(f"{what} under {name}" for what in ("Completion", "Wait") for name in names), ""]]
    for step in verdict["ladder"]:
        sides = [step[key] or {} for key in ("baseline_times", "times")]
        times: list[Any] = [side.get(key) for key in ("mean_jct_s", "mean_wait_s") for side in sides]
        trouble = _trouble(step, limit) or _trouble({"status": step["baseline_status"]}, limit)
        rows.append([step["name"], "-" if trouble else change(*times[:2]), *map(duration, times), trouble])
    yield Table(
        "What each change of habit would buy",
        rows,
        "Each row adds to the one above it, for both sides: jobs may use other GPU types with enough memory; the "
        "largest jobs, with a third of the GPU-hours, can be stopped at five minutes a restart; and all can, at no "
        "cost. A flag that was given holds on every row.",
    )


def simulated(document: Summary) -> Iterator[Table]:
    """The log's own times come first, if it has any."""
    if "simulation" not in document["policies"][0]:
        return
    times = {"mean_wait_s": "Mean wait", "mean_jct_s": "Mean completion", "median_jct_s": "Median", "p99_jct_s": "p99"}
    rows = [["Policy", *times.values(), "Restarts per job", "Delivered fairness", ""]]
    runs = [(LOG, document["logged"] | {"status": "ok"})] if document["logged"] else []
    runs += ((row["policy"], row["simulation"]) for row in document["policies"])
    if (steered := (document["verdict"] or {}).get("steered")) and "steered" not in dict(runs):
        runs.append(("steered", steered))
    for name, run in runs:
        each = (run["preemptions"] + run["moves"]) / run["completed"] if run.get("completed") else None
        restarts = "-" if (each := run.get("restarts_per_job", each)) is None else f"{each:,.1f}"
        figures = [*(duration(run.get(key)) for key in times), restarts, ratio(run.get("delivered_fairness"))]
        rows.append([name, *figures, _trouble(run, duration(document["time_limit_s"]))])
    yield Table(
        "Simulated to the end",
        rows,
        "The wait is from submission to the first start, and the completion time from submission to the end. 1% of "
        "the jobs take longer than p99. A delivered fairness of 1 means that every job got what it was allocated.",
    )


def gains(verdict: Summary, most: int) -> dict[str, list[Group]]:
    """By title, the groupings that tell jobs apart, each with so many groups at most."""
    titles = {"by_team": (verdict["teams_are"] or "").title(), "by_width": "Width", "by_length": "Length"}
    return {title: verdict[key][:most] for key, title in titles.items() if len(verdict[key]) > 1}


def gain_rows(verdict: Summary, title: str, groups: list[Group]) -> list[list[str]]:
    """Some of those groups under a header."""
    names = (verdict["baseline"], verdict["policy"])
    rows = [[title, "Change", *(f"{what} under {name}" for what in ("Completion", "Wait") for name in names)]]
    rows[0] += ["Jobs", "Logged GPU-hours"]
    for group in groups:
        times = [group[f"{side}mean_{key}"] for key in ("jct_s", "wait_s") for side in ("baseline_", "")]
        sizes = (f"{group['jobs']:,}", f"{group['gpu_hours']:,.1f}")
        rows.append([group["name"][:80] or "(none)", change(*times[:2]), *map(duration, times), *sizes])
    return rows


def gain_tables(verdict: Summary | None, most: int) -> Iterator[Table]:
    """For the terminal, without the waits. None if no job's completion time changes."""
    if verdict and (verdict["jobs_sooner"] or verdict["jobs_later"]):
        for title, groups in gains(verdict, most).items():
            rows = [[*row[:4], row[6], ""] for row in gain_rows(verdict, title, groups)]
            is_cut = groups[0] in verdict["by_team"] and len(verdict["by_team"]) > most
            yield Table(f"By {title.lower()}{f', the {most} with most work' * is_cut}", rows)


def what_ifs(document: Summary) -> Iterator[Table]:
    """How the verdict depends on what it assumes."""
    verdict, limit = document["verdict"], duration(document["time_limit_s"])
    if not (verdict and verdict["what_ifs"]):
        return
    last = last_rung(verdict)
    if not (last["times"] and last["baseline_times"]):
        return
    on = "" if last["assumes"] == verdict["assumes"] else f'From "{last["name"]}": '
    ours, theirs, cases = verdict["policy"], verdict["baseline"], verdict["what_ifs"]
    header = [f"Against {theirs}", "Mean completion", "Mean wait", "Restarts per job", ""]

    def figures(run: Summary, baseline: Summary = last["baseline_times"]) -> list[str]:
        if run["status"] != "ok" or "mean_jct_s" not in baseline:
            return [*"----", _trouble(run, limit) or _trouble(baseline, limit)]
        times = (duration(run[key]) for key in ("mean_jct_s", "mean_wait_s"))
        return [change(baseline["mean_jct_s"], run["mean_jct_s"]), *times, f"{run['restarts_per_job']:,.1f}", ""]

    rows = [["Jobs that can be stopped", "Cost of a restart", *header]]
    for case in cases["preemption"]:
        cost = duration(case["restart_cost_s"]) if case["restart_cost_s"] else "none"
        rows.append(
            [{0: "none", 0.5: "half", 1: "all"}[case["preemptible"]], cost, *figures(case["run"], case["baseline"])]
        )
    meaning = "A job can be stopped if it saves checkpoints and resumes from them. Any other keeps its GPUs to its end."
    yield Table(f"{on}{ours}, if fewer jobs can be stopped or restarts cost more", rows, meaning)
    if cases["seeds"]:
        rows = [
            ["Seed", *header],
            *([str(row["seed"]), *figures(row["run"], row["baseline"])] for row in cases["seeds"]),
        ]
        meaning = "The log does not say how much a job gains on another GPU. Each seed draws that anew, for both sides."
        yield Table(f"{on}{ours}, with other drawn speeds", rows, meaning)
    if cases["blind_to_speeds"]:
        knowing = last["times"] | {"status": "ok", "restarts_per_job": last["restarts_per_job"]}
        rows = [["", *header], ["Sharing alone", *figures(cases["blind_to_speeds"])]]
        meaning = (
            f"For sharing alone, {ours} knows only what {theirs} does: which GPU types are faster on the whole. "
            "It still moves jobs to faster GPUs that fall free, which counts as sharing."
        )
        yield Table(
            f"{on}{ours}, with and without knowing speeds", [*rows, ["With matching", *figures(knowing)]], meaning
        )
    if held := cases["baseline_as_asked"]:
        rows = [[f"Under {theirs}, a job runs on", f"Change under {ours}", "Mean completion", "Mean wait", ""]]
        for name, run in (("any GPU type", last["baseline_times"] | {"status": "ok"}), ("the type it named", held)):
            against = change(run["mean_jct_s"], last["times"]["mean_jct_s"]) if run["status"] == "ok" else "-"
            times = (duration(run.get(key)) for key in ("mean_jct_s", "mean_wait_s"))
            rows.append([name, against, *times, _trouble(run, limit)])
        meaning = (
            f"Under {ours} a job may run on any GPU type in both rows. --keep-gpu-type forbids that on both sides."
        )
        yield Table(f"{on}{theirs}, if it keeps jobs on the GPU types that they named", rows, meaning)


def _trouble(run: Summary, limit: str) -> str:
    return {"ok": "", "unfinished": f"unfinished after {limit}", "failed": "failed"}[run["status"]]


def _speedup(row: Summary) -> str:
    value = row["speedup"] or row["speedup_at_least"]
    if value is None:
        return "-"
    return f"{'' if row['speedup'] else 'over '}{value:,.{0 if value >= 10 else 1}f}x"
