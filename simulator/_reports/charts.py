"""The plots of simulations. Each has a fixed number of points, however many jobs there are.

Each has one panel, so that a phone can show them one below another. A plot that would show nothing is not made.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from soroush_cs._support.types import Floats

from .._engine.simulation import Outcome
from .comparison import LOG
from .gains import Group
from .plots import figure, label, legend_above, time_axis
from .words import change

Charts = Iterator[tuple[Figure, str]]  # each with its description

WIDTH = 4.6  # in inches. On a phone, its text is then still large enough
_BETTER, _WORSE = "#0072b2", "#d55e00"
_LONGEST_NAME = 20


def distributions(jobs_by_policy: Mapping[str, pd.DataFrame]) -> Charts:
    """Of completion time, and of the wait for a first start."""
    parts = np.linspace(0, 1, 201)
    for column, title in (("jct_s", "Completion time"), ("wait_s", "Wait before the first start")):
        times = {
            policy: np.maximum(np.quantile(jobs[column], parts, method="inverted_cdf"), 1)
            for policy, jobs in jobs_by_policy.items()
        }
        if not np.ptp(list(times.values())):
            continue
        drawing, (panel,) = figure(width=WIDTH, height=3.2)
        for policy, own in times.items():
            panel.step(own, parts, "k--" if policy == LOG else "-", where="pre", label=label(policy))
        time_axis(panel, f"{title} (1 s if less)")
        panel.set(ylabel="Jobs within that time", ylim=(0, 1.02))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        legend_above(panel)
        yield drawing, f"{title}: the part of the jobs that are within each time"


def over_time(outcomes: Sequence[Outcome]) -> Charts:
    """The use of each GPU type, and the queue. Several outcomes get a line each for the use of all GPUs."""
    (unit_s, unit), use, queue = _time_unit(outcomes), {}, {}
    for outcome in outcomes:
        (edges, means), gpus = _means(outcome), outcome.workload.cluster.gpus
        queue[outcome.policy] = (edges, means[:, len(gpus)])
        if len(outcomes) > 1:
            use[outcome.policy] = (edges, means[:, : len(gpus)].sum(axis=1) / sum(gpus.values()))
        else:
            use = {name: (edges, means[:, index] / count) for index, (name, count) in enumerate(gpus.items())}
    for title, lines in (("GPUs in use", use), ("Jobs waiting", queue)):
        if not _varies(*(values for _, values in lines.values())):
            continue
        drawing, (panel,) = figure(width=WIDTH, height=3.2)
        for name, (edges, values) in lines.items():
            panel.stairs(values, edges / unit_s, label=label(name), baseline=None, linewidth=1.3)
        top = max(values.max() for _, values in lines.values())
        panel.set(xlabel=unit, ylabel=title, ylim=(-0.02 * top, 1.05 * top))
        if lines is use:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        legend_above(panel)
        yield drawing, f"{title} over time"


def teams_over_time(outcome: Outcome, names: Sequence[str]) -> Charts:
    """For each charted team, which has one of the `names`: its GPUs against its fair share of them."""
    (edges, means), (unit_s, unit) = _means(outcome), _time_unit([outcome])
    by_team = means[:, len(outcome.workload.cluster.gpus) + 1 :].T.reshape(len(names), 2, -1)
    for name, (held, fair) in zip(names, by_team, strict=True):
        if not held.any():
            continue
        drawing, (panel,) = figure(width=WIDTH, height=2.4)
        if fair.any():
            panel.stairs(fair, edges / unit_s, label="Fair share", fill=True, color="0.8")
        panel.stairs(held, edges / unit_s, label="Held", baseline=None, linewidth=1.2)
        drawing.suptitle(label(name, 2 * _LONGEST_NAME), fontsize=11)
        panel.set(xlabel=unit, ylabel="GPUs", ylim=(0, 1.08 * max(held.max(), fair.max())))
        legend_above(panel)
        yield drawing, f"The GPUs of {name} over time"


def shares(tables: Mapping[str, pd.DataFrame]) -> Charts:
    """Promised beside delivered, for each grouping."""
    for title, table in tables.items():
        drawing, (panel,) = figure(width=WIDTH, height=3.2)
        places = np.arange(len(table))
        panel.bar(places - 0.2, table["promised"], 0.4, label="Promised", color="0.7")
        panel.bar(places + 0.2, table["made"], 0.4, label="Delivered")
        panel.set(xlabel=title, ylabel="Share of all work", xticks=places, xticklabels=table.index)
        panel.tick_params(axis="x", labelrotation=30 * (len(table) > 5))
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        legend_above(panel)
        yield drawing, f"Promised and delivered shares by {title.lower()}"


def gains(groupings: Mapping[str, Sequence[Group]], title: str) -> Figure:
    """A bar for each group's change in mean completion time. Beyond twice as long, only its label tells how much."""
    height = 1.2 + 0.27 * max(map(len, groupings.values()), default=0)
    drawing, panels = figure(max(len(groupings), 1), width=WIDTH, height=height)
    for panel, (grouping, groups) in zip(panels, groupings.items(), strict=False):
        pairs = [(group["baseline_mean_jct_s"], group["mean_jct_s"]) for group in groups]
        parts = np.array([min(after / before - 1, 1) if before else float(after > 0) for before, after in pairs])
        bars = panel.barh(range(len(groups)), parts, 0.7, color=np.where(parts > 0, _WORSE, _BETTER))
        panel.bar_label(bars, [change(*pair) for pair in pairs], padding=3, fontsize=9)
        panel.set_yticks(range(len(groups)), [label(group["name"] or "(none)", _LONGEST_NAME) for group in groups])
        low, high = min(parts.min(), 0), max(parts.max(), 0)
        margin = 0.28 * max(high - low, 0.1)
        panel.set(xlim=(low - margin, high + margin), ylim=(len(groups) - 0.4, -0.6), xlabel=title)
        panel.set_title(f"By {grouping.lower()}", fontsize=11)
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low - margin, high + margin)
        panel.set_xticks([tick for tick in ticks if max(low - margin, -1) <= tick <= min(high + margin, 1)])
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panel.axvline(0, color="0.3", linewidth=0.8)
        panel.grid(axis="y", visible=False)
    return drawing


def _varies(*lines: Floats) -> bool:
    return bool(np.ptp(np.concatenate(lines)) > 1e-6)


def _span_s(outcome: Outcome) -> float:
    return max(float(outcome.state.clock["now"][0] - outcome.state.clock["began"][0]), 1e-9)


def _time_unit(outcomes: Sequence[Outcome]) -> tuple[int, str]:
    longest = max(map(_span_s, outcomes))
    return (86400, "Days") if longest > 3 * 86400 else (3600, "Hours") if longest > 7200 else (60, "Minutes")


def _means(outcome: Outcome) -> tuple[Floats, Floats]:
    """The edges of the timeline's buckets in seconds, and the mean of each column in each bucket."""
    edges = np.append(np.arange(0, _span_s(outcome), float(outcome.state.clock["bucket_s"][0])), _span_s(outcome))
    return edges, outcome.state.timeline[: len(edges) - 1] / np.diff(edges)[:, None]
