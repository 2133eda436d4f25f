"""--since and --until: the part of a log that is replayed."""

import datetime
from dataclasses import replace

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.files.place import located
from soroush_cs._support.words import counted

from .._inputs.numeric_dates import DAY_S
from .._inputs.times import EPOCH
from .trace import Trace

Bound = datetime.datetime | float | None  # a date, or seconds on the trace's own clock

_OUTSIDE = "outside the window"
# So few early jobs, before so long a wait for the rest, are worth a word.
_FEW, _LEAST_GAP_S = 0.1, 14 * DAY_S


def date_of(trace: Trace, seconds: float) -> datetime.datetime | None:
    """The date of a time in the trace, to the second, if it has dates."""
    try:
        return None if trace.origin_s is None else EPOCH + datetime.timedelta(seconds=round(trace.origin_s + seconds))
    except OverflowError:
        return None


def within(trace: Trace, since: Bound, until: Bound) -> Trace:
    """The jobs that arrive from `since` on and before `until`. Where a log has dates, the first of them is time 0."""
    jobs = trace.jobs
    low, high = _seconds(trace, since, "--since", -np.inf), _seconds(trace, until, "--until", np.inf)
    if low >= high:
        raise InputError("--since must be before --until")
    if trace.is_utc and any(isinstance(bound, datetime.datetime) and not bound.tzinfo for bound in (since, until)):
        note = "This log's times have a zone, so the window was read as UTC. 2025-03-01T00:00+01:00 gives another."
        trace = replace(trace, notes=(*trace.notes, note))
    is_inside = jobs["arrival_s"].between(low, high, inclusive="left")
    if not is_inside.any():
        first, last = (_as_flag(trace, at) for at in (jobs["arrival_s"].min(), jobs["arrival_s"].max()))
        raise located(trace.name, f"no job arrives between --since and --until; its jobs arrive from {first} to {last}")
    if is_inside.all():
        return replace(trace, notes=(*trace.notes, *_stragglers(trace)))
    outside, jobs = jobs[~is_inside], jobs[is_inside].reset_index(drop=True)
    gpu_hours = float((outside["workers"] * outside["duration_s"]).sum(skipna=False)) / 3600
    zero_s = 0.0 if trace.origin_s is None else float(jobs["arrival_s"].min())
    inside = replace(
        trace,
        jobs=jobs.assign(**{name: (jobs[name] - zero_s).round(6) for name in ("arrival_s", "start_s", "end_s")}),
        left_out={**trace.left_out, _OUTSIDE: len(outside)},
        left_out_gpu_hours={**trace.left_out_gpu_hours, _OUTSIDE: gpu_hours},
        origin_s=None if trace.origin_s is None else trace.origin_s + zero_s,
    )
    return replace(inside, notes=(*trace.notes, *_stragglers(inside)))


def _seconds(trace: Trace, bound: Bound, flag: str, default: float) -> float:
    if not isinstance(bound, datetime.datetime):
        return default if bound is None else bound
    if trace.origin_s is None:
        raise located(trace.name, f"has no dates, so give {flag} as a time from its start, such as 3600 or 30d")
    if bound.tzinfo and not trace.is_utc:
        raise located(trace.name, f"has dates without a time zone, so give {flag} without one too")
    plain = bound.astimezone(datetime.UTC).replace(tzinfo=None) if bound.tzinfo else bound
    return round((plain - EPOCH).total_seconds() - trace.origin_s, 6)


def _as_flag(trace: Trace, seconds: float) -> str:
    date = date_of(trace, np.floor(seconds))
    return date.isoformat() + "Z" * trace.is_utc if date else f"{np.floor(seconds):.0f}"


def _stragglers(trace: Trace) -> list[str]:
    """A log of one month holds jobs that were submitted long before, and ended in it."""
    arrivals = np.sort(trace.jobs["arrival_s"].to_numpy())
    early = arrivals[: max(int(_FEW * len(arrivals)), min(len(arrivals) // 3, 1)) + 1]
    before, after = early - arrivals[0], arrivals[-1] - early
    if before[-1] < max(_LEAST_GAP_S, after[-1]):
        return []
    count = int(np.argmax(after <= 1.5 * after[-1] + DAY_S))
    return [
        f"{counted(count, 'job')} came up to {before[count] / DAY_S:,.0f} days before the rest, which stretches the "
        f"replay and lowers its utilization. `--since {_as_flag(trace, early[count])}` leaves those out."
    ]
