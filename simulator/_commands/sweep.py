"""Runs a grid of policies, sizes and seeds."""

import contextlib
import functools
import sys
from argparse import Namespace

import pandas as pd

from soroush_cs import InputError
from soroush_cs._config.files.tree import VERSION

from .._policies import keeps_a_queue, portable
from .._reports import files, plots, terminal, words
from .._reports.results import Summary
from .._studies.sweep import Point, as_table, sweep
from .._workload.workload import Workload
from .baselines import with_baselines
from .scenario import settings_from, workload_from
from .sharing import policies_from

# What is shown, by column.
_SIMULATED = {
    "mean_wait_s": "Mean wait",
    "mean_jct_s": "Mean completion",
    "makespan_s": "Makespan",
    "delivered_fairness": "Delivered fairness",
    "solve_s": "Solving",
}
_ALLOCATED = {"fairness": "Fairness", "efficiency": "Efficiency", "solve_s": "Time"}


def execute(arguments: Namespace) -> int:
    """Sweep, keeping runs.csv up to date, then plot. Return 1 if a run failed."""
    points = _grid(arguments)
    files.check_folder(arguments.out)
    workload, shown = points[0].workload(), _ALLOCATED if arguments.allocate_only else _SIMULATED
    files.check_outputs(arguments.out, ["runs.csv", *(f"{column}.png" for column in shown)], len(points))
    files.check_folder(arguments.out / "runs")
    terminal.warn_of_assumptions(workload)
    rows: list[Summary] = []
    with (
        terminal.progress(len(points), "runs") as show,
        contextlib.closing(sweep(points, arguments.out, arguments.ray, arguments.processes)) as steps,
    ):
        for step, rows in enumerate(steps):
            show(len(rows), "")
            if rows and not step:
                terminal.warn(f"note: {len(rows):,} of {len(points):,} runs had finished before, and are kept.")
                if any("leeway" not in row.get("settings", ["leeway"]) for row in rows):
                    terminal.warn(
                        "note: some are from an earlier release, whose schedules differ. A new --out runs all anew."
                    )
            if rows:
                files.write_files(arguments.out, {"runs.csv": files.as_csv(as_table(rows))})

    table = as_table(rows)
    finished = (
        table[table["status"] == "ok"].reindex(columns=["policy", "jobs", *shown]).astype(dict.fromkeys(shown, float))
    )
    if len(finished):
        pictures = {
            f"{column}.png": plots.png(plots.spread(finished, column, title))
            for column, title in shown.items()
            if finished[column].notna().any()
        }
        files.write_files(arguments.out, pictures)
    for row in (row for row in rows if row["status"] != "ok"):
        terminal.warn(
            f"{row['status']}: {row['policy']} on {row['jobs']:,} jobs with seed {row['seed']}: {row['error']}"
        )
    if arguments.json:
        sys.stdout.write(terminal.as_json({"version": VERSION, "runs": rows}))
    else:
        terminal.say_text(f"Means over seeds; every run is in {arguments.out / 'runs.csv'}")
        terminal.say_table(_means(finished, shown), "<" + ">" * (len(shown) + 2))
    return int(any(row["status"] == "failed" for row in rows))


def _grid(arguments: Namespace) -> list[Point]:
    def at(jobs: int | None, seed: int) -> Namespace:
        return Namespace(**vars(arguments) | {"jobs": jobs, "seed": seed})

    @functools.lru_cache(1)
    def workload(jobs: int | None, seed: int) -> Workload:
        return with_baselines(workload_from(at(jobs, seed)), policies, settings_from(arguments))

    policies = policies_from(arguments)
    for policy in (policy for policy in policies if arguments.allocate_only and keeps_a_queue(policy)):
        raise InputError(f"--policy: {policy.name} makes no allocations, so it cannot go with --allocate-only")
    return [
        Point(
            portable(policy),
            functools.partial(workload, jobs, seed),
            seed,
            None if arguments.allocate_only else settings_from(at(jobs, seed)),
            arguments.time_limit,
        )
        for jobs in arguments.jobs or [None]
        for seed in range(arguments.seed, arguments.seed + arguments.seeds)
        for policy in policies
    ]


def _means(finished: pd.DataFrame, shown: dict[str, str]) -> list[list[str]]:
    rows = [["Policy", "Jobs", "Runs", *shown.values()]]
    for _, runs in finished.groupby(["jobs", "policy"], sort=False):
        means = {column: runs[column].mean() if runs[column].notna().any() else None for column in shown}
        figures = [(words.duration if column.endswith("_s") else words.ratio)(mean) for column, mean in means.items()]
        rows.append([runs["policy"].iloc[0], f"{runs['jobs'].iloc[0]:,}", f"{len(runs):,}", *figures])
    return rows
