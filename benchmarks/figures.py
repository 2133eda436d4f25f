"""Reproduces one of the Soroush paper's figures on its cluster scenario, GPUs only."""

import argparse
import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator._policies.preset import Preset
from simulator._reports import files, plots, terminal
from simulator._studies.sweep import Point, as_table, sweep
from simulator._workload.workload import Workload

from .measure import scenario

SIZES = (1024, 2048, 4096, 8192)
POLICIES = [Preset(name, name) for name in ("gavel", "gavel-wf", "approx", "aw", "gb", "eb", "exact")]
POLICIES.insert(3, Preset("aw, paper's rule", "aw", {"rebalance": False}))
# Each line of Figure 14: what its x axis counts, its allocator, and its options at each x.
# Levels here span about 64 times the first bin, so n geometric bins need this α.
LINES = {
    "aw": ("iterations", "aw", {n: {"iterations": n} for n in (1, 2, 3, 5, 10, 20, 30)}),
    "aw, paper's rule": (
        "iterations",
        "aw",
        {n: {"iterations": n, "rebalance": False} for n in (1, 2, 3, 5, 10, 20, 30)},
    ),
    "eb": ("bins", "eb", {n: {"bins": n} for n in (2, 4, 8, 16, 32)}),
    "eb, paper's form": ("bins", "eb", {n: {"bins": n, "keep": 0} for n in (2, 4, 8, 16, 32)}),
    "gb": ("bins", "gb", {n: {"alpha": 64 ** (1 / (n - 1))} for n in (2, 4, 8, 16, 32)}),
}


def measure(presets: Sequence[Preset], sizes: Sequence[int], arguments: argparse.Namespace) -> pd.DataFrame:
    """A row for each preset, size and seed. One process runs them, so that none disturbs another's time."""
    points = [
        Point(preset, functools.partial(_workload, jobs, seed), seed, None, arguments.time_limit)
        for jobs in sizes
        for seed in range(arguments.seeds)
        for preset in presets
        if preset.name != "gavel-wf" or seed < arguments.slow_seeds
    ]
    with terminal.progress(len(points), "runs") as show:
        for rows in sweep(points, arguments.out, None, 1):
            show(len(rows), "")
    return as_table(rows)


@functools.lru_cache(1)
def _workload(jobs: int, seed: int) -> Workload:
    workload = scenario(jobs, seed)
    return replace(workload, cluster=workload.cluster.gpus_only())


def trade_off(runs: pd.DataFrame, by_speedup: bool) -> tuple[Figure, pd.DataFrame]:
    """Figures 13 and A.2: fairness against time or speed-up, and efficiency."""
    baseline = runs[runs.policy == "gavel-wf"].set_index(["jobs", "seed"]).solve_s.rename("baseline_s")
    runs = runs.join(baseline, on=["jobs", "seed"])
    groups = runs.assign(speedup=runs.baseline_s / runs.solve_s).groupby("policy", sort=False)
    drawing, (left, right) = plots.figure(2, width=5.6)
    for index, (name, group) in enumerate(groups):
        x = group.speedup if by_speedup else group.solve_s
        left.plot(x, group.fairness, plots.MARKERS[index], label=name, alpha=0.6)
        right.plot(group.efficiency, [index] * len(group), plots.MARKERS[index], alpha=0.6)
    if by_speedup:
        left.set(xscale="log", xlabel="Speed-up over gavel-wf")
    else:
        plots.time_axis(left, "Time for one allocation")
    left.set(ylabel="Fairness")
    right.set(xlabel="Efficiency (1 is exact's)", yticks=range(len(groups)), yticklabels=runs.policy.unique())
    right.invert_yaxis()
    drawing.legend(loc="outside upper center", ncols=8, frameon=False)
    table = groups.agg(
        runs=("fairness", "count"),
        fairness=("fairness", "mean"),
        worst_job=("worst_job", "min"),
        efficiency=("efficiency", "mean"),
        solve_s=("solve_s", "median"),
        speedup=("speedup", "median"),
    )
    return drawing, table


def sensitivity(runs: pd.DataFrame) -> tuple[Figure, pd.DataFrame]:
    """Figure 14: the waterfiller's iterations and the binners' bins."""
    line_and_x = runs.policy.str.rsplit(" ", n=1, expand=True)
    runs = runs.assign(line=line_and_x[0], x=line_and_x[1].astype(int))
    drawing, panels = plots.figure(3, width=4.2, height=3.6)
    shown = (("iterations", "fairness"), ("bins", "fairness"), ("bins", "efficiency"))
    for panel, (counted, metric) in zip(panels, shown, strict=True):
        for name in (name for name, line in LINES.items() if line[0] == counted):
            _band(panel, runs[runs.line == name], metric, name)
        panel.set(xlabel=counted.capitalize(), ylabel=metric.capitalize())
        panel.legend(frameon=False)
    return drawing, runs.groupby(["line", "x"], sort=False)[["fairness", "efficiency"]].mean()


def _band(panel: Axes, runs: pd.DataFrame, metric: str, name: str) -> None:
    spread = runs.groupby("x")[metric].agg(["mean", "min", "max"])
    panel.plot(spread.index, spread["mean"], "o-", label=name)
    panel.fill_between(spread.index, spread["min"], spread["max"], alpha=0.15)


def main() -> None:
    """Measure, print the table, and write the plot."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.figures", description=__doc__)
    parser.add_argument("figure", choices=("13", "14", "A.2"))
    parser.add_argument("--seeds", type=int, default=10, help="scenarios of each size (default: 10)")
    parser.add_argument("--slow-seeds", type=int, default=10, help="of those, how many gavel-wf runs (default: 10)")
    parser.add_argument("--time-limit", type=float, default=300, help="seconds for one allocation (default: 300)")
    parser.add_argument(
        "--out",
        type=Path,
        default="figures",
        help="for the plot and the runs, which are not repeated (default: figures)",
    )
    arguments = parser.parse_args()
    if arguments.figure == "14":
        presets = [Preset(f"{line} {x}", name, at[x]) for line, (_, name, at) in LINES.items() for x in at]
        runs = measure(presets, SIZES, arguments)
        drawing, table = sensitivity(runs)
    else:
        runs = measure(POLICIES, SIZES if arguments.figure == "A.2" else SIZES[-1:], arguments)
        drawing, table = trade_off(runs, by_speedup=arguments.figure == "A.2")
    print(table.to_string(float_format="{:.4g}".format))
    for run in runs[runs.status != "ok"].itertuples():
        print(f"{run.status}, and not plotted: {run.policy} at {run.jobs} jobs, seed {run.seed}: {run.error}")
    files.write_files(arguments.out, {f"figure-{arguments.figure}.png": plots.png(drawing)})


if __name__ == "__main__":
    main()
