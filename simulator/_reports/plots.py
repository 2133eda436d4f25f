"""Plots, drawn without pyplot so that no window or global state is involved."""

import io
import warnings
from collections.abc import Sequence

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .results import Summary
from .words import duration, printable

MARKERS = "osD^vP<>Xph*"


def figure(columns: int = 1, width: float = 6.4, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """Panels side by side, each `width` inches."""
    drawing = Figure((width * columns, height), layout="constrained")
    panels = list(drawing.subplots(1, columns, squeeze=False)[0])
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return drawing, panels


def label(name: str) -> str:
    """A user's name as plain text. Matplotlib reads $ as mathematics, and hides a label that starts with _."""
    text = printable(name)[:60].replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def time_axis(panel: Axes, title: str) -> None:
    """Make x a logarithmic axis of seconds, labelled with units."""
    low, high = panel.dataLim.intervalx
    low, high = (low, high) if 0 < low <= high < float("inf") else (1, 1)
    panel.set_xlim(low / 3.3, high * 3.3)
    panel.set(xscale="log", xlabel=title)
    panel.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: duration(seconds)))
    panel.xaxis.set_minor_formatter(NullFormatter())


def fairness_against_time(rows: Sequence[Summary]) -> Figure:
    """A point for each policy that finished."""
    drawing, (panel,) = figure(width=7.2)
    for index, row in enumerate(rows):
        finished = row["status"] == "ok"
        point = ([row["solve_s"]], [row["fairness"]]) if finished else ([], [])
        name = label(row["policy"]) + ("" if finished else f" ({row['status']})")
        panel.plot(*point, MARKERS[index % len(MARKERS)], label=name, markersize=9, alpha=0.85)
    time_axis(panel, "Time for one allocation")
    panel.set(ylabel="Fairness (1 is exact)")
    drawing.legend(loc="outside right upper", frameon=False)
    return drawing


def png(drawing: Figure) -> bytes:
    """The picture's file."""
    return _saved(drawing, format="png", dpi=110)


def svg(drawing: Figure) -> bytes:
    """The same bytes for the same picture."""
    with rc_context({"svg.hashsalt": "soroush-cs"}):
        return _saved(drawing, format="svg", metadata={"Date": None, "Creator": None})


def _saved(drawing: Figure, **options: object) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        drawing.savefig(buffer, **options)  # type: ignore[arg-type]
    return buffer.getvalue()
