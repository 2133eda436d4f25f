"""The tables by partition, QOS and GPU type, for one simulation or for several side by side."""

from collections.abc import Iterator, Mapping

from .comparison import Table
from .results import Summary
from .site_figures import GROUPINGS
from .words import duration

_MEANINGS = {"by_gpu_type": "A job counts under the type on which it ran longest."}


def of_run(summary: Summary, most: int) -> Iterator[Table]:
    """Those that tell jobs apart, each with so many groups at most."""
    for key, title in GROUPINGS.items():
        rows = [[title, "Jobs", "GPU-hours held", "Busy", "Mean wait", "In the log", "p99 wait", "Mean completion"]]
        for name, own in list(summary[key].items())[:most]:
            times = (own.get(time) for time in ("mean_wait_s", "logged_mean_wait_s", "p99_wait_s", "mean_jct_s"))
            rows.append(
                [_label(name), f"{own['jobs']:,}", f"{own['gpu_hours']:,.1f}", _busy(own), *map(duration, times)]
            )
        if len(summary[key]) > 1:
            yield Table(_title(title, len(summary[key]), most), without_blanks(rows), _MEANINGS.get(key, ""))


def of_runs(runs: Mapping[str, Summary], most: int) -> Iterator[Table]:
    """The mean waits and the use under each of some policies, which ran on one cluster."""
    for key, title in GROUPINGS.items() if runs else ():
        groups = next(iter(runs.values()))[key]
        use = "Busy" if key == "by_gpu_type" else "GPU-hours"
        rows = [[title, "Wait in the log", *(f"{what} under {policy}" for what in ("Wait", use) for policy in runs)]]
        for name, first in list(groups.items())[:most]:
            owns = [run[key][name] for run in runs.values()]
            waits = map(duration, [first.get("logged_mean_wait_s"), *(own["mean_wait_s"] for own in owns)])
            rows.append(
                [_label(name), *waits, *(_busy(o) if use == "Busy" else f"{o['gpu_hours']:,.0f}" for o in owns)]
            )
        if len(groups) > 1:
            yield Table(_title(title, len(groups), most), without_blanks(rows), _MEANINGS.get(key, ""))


def without_blanks(rows: list[list[str]]) -> list[list[str]]:
    """Without the columns that have no figure."""
    kept = [at for at in range(len(rows[0])) if any(row[at] != "-" for row in rows[1:])]
    return [[row[at] for at in kept] for row in rows]


def _label(name: str) -> str:
    return name[:80] or "(none)"


def _busy(own: Summary) -> str:
    return f"{own['utilization']:.0%}" if "utilization" in own else "-"


def _title(title: str, groups: int, most: int) -> str:
    return f"By {title if title[1].isupper() else title.lower()}{f', {most} of {groups:,}' * (groups > most)}"
