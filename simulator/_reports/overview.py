"""What was understood of a trace, in words: printed before a run, and shown in its report."""

import datetime
from collections.abc import Iterator

from soroush_cs._support.words import counted

from .results import Summary
from .words import duration


def rows(summary: Summary) -> Iterator[tuple[str, str]]:
    """Each line with its label. Jobs of one moment have no work and no arrivals, and those lines are then shorter."""
    hours, arrivals = summary["gpu_hours"], summary["arrivals"]
    work = f", {_hours(hours['total'])}" if hours["total"] else ""
    yield "Read", f"{summary['source']} as {summary['format']}: {counted(summary['jobs'], 'job')}{work}"
    span = f"over {duration(arrivals['span_s'])}" if arrivals["span_s"] else "all at once"
    if arrivals["first"]:
        first, last = (f"{datetime.datetime.fromisoformat(arrivals[key]):%Y-%m-%d %H:%M}" for key in ("first", "last"))
        zone = " UTC" if arrivals["first"].endswith("Z") else ""
        yield "Arrivals", f"{first} to {last}{zone} ({span})"
    elif hours["total"]:
        yield "Arrivals", span
    for index, (reason, count) in enumerate(summary["left_out"].items()):
        lost = hours["left_out"][reason]
        work = ", GPU-hours unknown" if lost is None else f", {_hours(lost)}" if lost else ""
        yield "" if index else "Left out", f"{reason}: {counted(count, 'row')}{work if hours['total'] else ''}"
    if not summary["left_out"]:
        yield "Left out", "no row"
    if summary["skipped"]:
        work = (
            f", {_hours(hours['skipped'])} ({hours['skipped'] / hours['total']:.0%} of the work)"
            if hours["total"]
            else ""
        )
        yield "Skipped", f"{counted(summary['skipped'], 'job')} that cannot run on this cluster{work}"


def _hours(hours: float) -> str:
    return f"{hours:,.{0 if hours >= 99.95 or not hours else 1 if hours >= 0.95 else 3}f} GPU-hours"
