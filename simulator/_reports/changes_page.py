"""report.html for `what-if`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from . import changes, page, report, setting
from .charts import WIDTH, Charts
from .page import element
from .plots import figure, label, legend_above
from .results import Summary

_MOST_DRAWN, _MOST_LISTED, _LONGEST_NAME = 12, 40, 24
_NOW, _THEN, _BEST = "0.65", "#0072b2", "#d55e00"


def page_of(document: Summary) -> str:
    """It opens with the answers."""
    parts = [page.box("verdict", [element("p", sentence) for sentence in document["sentences"]])]
    parts += [*report.weakness(document["now"]), page.pictures(_overall(document))]
    tables = list(changes.tables(document, _MOST_LISTED))
    parts += report.tables(tables[: 1 + bool(document["buy"])])
    for entry in changes.detailed(document):
        parts += [element("h2", f"Now and then: {entry['name']}"), page.pictures(_by_group(document["now"], entry))]
        parts += (page.table(table.rows) for table in tables if table.title.startswith(f"{entry['name']}: by "))
        parts += [page.bullets(entry["notes"])] * bool(entry["notes"])
    return page.document("What if?", [*parts, *setting.section(document["now"], [])])


def _overall(document: Summary) -> Charts:
    entries = [
        {"name": "Now", "simulation": document["now"], "range": document["now_range"]},
        *changes.finished(document),
    ]
    if document["buy"] and changes.frontier(document):
        yield _wait_against_money(document), "The mean wait against the money spent"
    for key, title in (("mean_wait_s", "Mean wait"), ("mean_jct_s", "Mean completion time")):
        drawing, (panel,) = figure(width=WIDTH, height=1.0 + 0.4 * len(entries))
        lows, highs = np.array([entry["range"][key] for entry in entries]).T
        unit_s, unit = _unit(highs.max())
        values = np.array([entry["simulation"][key] for entry in entries])
        colours, spread = [_NOW] + [_THEN] * (len(entries) - 1), np.array([values - lows, highs - values]) / unit_s
        panel.barh(range(len(entries)), values / unit_s, 0.6, color=colours, xerr=spread, capsize=3)
        _name_rows(panel, [entry["name"] for entry in entries], f"{title}, in {unit}")
        yield drawing, f"{title}, with its range over seeds"


def _by_group(now: Summary, entry: Summary) -> Charts:
    for key, title in changes.GROUPINGS.items():
        if len(groups := changes.paired(now, entry["simulation"], key)[:_MOST_DRAWN]) < 2:
            continue
        waits = np.array([[own.get("mean_wait_s") or 0 for own in group[1:]] for group in groups])
        (drawing, (panel,)), (unit_s, unit) = figure(width=WIDTH, height=1.3 + 0.3 * len(groups)), _unit(waits.max())
        for side, (name, colour) in enumerate((("Now", _NOW), ("Then", _THEN))):
            panel.barh(
                np.arange(len(groups)) + 0.38 * (side - 0.5), waits[:, side] / unit_s, 0.38, color=colour, label=name
            )
        _name_rows(panel, [name for name, *_ in groups], f"Mean wait, in {unit}")
        panel.set(ylabel=title)
        legend_above(panel)
        yield drawing, f"The mean wait by {title}, now and with {entry['name']}"


def _wait_against_money(document: Summary) -> Figure:
    drawing, (panel,) = figure(width=WIDTH, height=3.4)
    tried = [mix for mix in document["buy"]["tried"] if mix["mean_wait_s"] is not None]
    unbought = (document["then"][-1]["simulation"] if document["grow"] != 1 else document["now"]).get("mean_wait_s")
    steps = [(0.0, unbought)] * (unbought is not None) + [
        (m["cost"], m["mean_wait_s"]) for m in changes.frontier(document)
    ]
    unit_s, unit = _unit(max(wait for _, wait in steps))
    costs, waits = [mix["cost"] for mix in tried], [mix["mean_wait_s"] / unit_s for mix in tried]
    panel.plot(costs, waits, "o", color=_NOW, markersize=4, label="Tried")
    panel.plot(
        [cost for cost, _ in steps],
        [wait / unit_s for _, wait in steps],
        "o-",
        color=_THEN,
        markersize=4,
        label="Best for the money",
    )
    for best in (entry for entry in changes.detailed(document) if "cost" in entry):
        wait = best["simulation"]["mean_wait_s"] / unit_s
        panel.plot(
            best["cost"], wait, "*", color=_BEST, markersize=14, label=label(changes.servers_text(best["bought"]), 30)
        )
    panel.set(xlabel="Money spent", ylabel=f"Mean wait, in {unit}")
    panel.set_ylim(0, 1.1 * max(panel.dataLim.y1, 1e-9))
    panel.xaxis.set_major_locator(MaxNLocator(5))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    legend_above(panel)
    return drawing


def _name_rows(panel: Axes, names: Sequence[str], title: str) -> None:
    """A long name is most likely a path, whose end tells it from others."""
    short = (name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}" for name in names)
    panel.set_yticks(range(len(names)), [label(name, _LONGEST_NAME) for name in short])
    panel.set(ylim=(len(names) - 0.4, -0.6), xlabel=title)
    panel.set_xlim(left=0)
    panel.grid(axis="y", visible=False)


def _unit(most_s: float) -> tuple[int, str]:
    return (3600, "hours") if most_s > 7200 else (60, "minutes") if most_s > 120 else (1, "seconds")
