"""A plain table that a person can type: a header, then a job on each row."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.files.lines import Row, bare
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import listing, show

from .._inputs.table import Table, read_table
from .._inputs.times import lengths
from .._workload.trace import Trace
from .days import ANY_DAY, past_midnight, with_days
from .extra_rows import drop_extra_rows
from .options import DATE, MEANINGS, MOMENTS, TEXT, Meaning, Options
from .rows import details, latest, mapped_places
from .sieve import NEVER_RAN, NO_GPUS, Sieve, earliest
from .timing import Timing, check_span, read_timing

Units = Mapping[str, float | None]  # by our name for a column, the unit that its name has

_NOT_ENDED = ("running", "r", "pending", "pd", "queued", "waiting", "suspended", "configuring", "cf", "active")


def recognises(row: Row, options: Options) -> bool:
    """Whether the row is a header with a column for the GPUs and, for a replay, one for the work."""
    names = {meaning.name for _, meaning in meanings(row, options)}
    return "workers" in names and (options.present or _gives_work(names))


def _gives_work(names: set[str]) -> bool:
    return bool(names & {"duration", "steps"}) or {"start", "end"} <= names


def meanings(row: Row, options: Options) -> list[tuple[int, Meaning]]:
    """The place and meaning of each column that is understood, the most usual spellings first."""
    mapped = options.mapped()
    given = {bare(theirs) for theirs, _ in mapped.values()}
    known = [(key, meaning) for key, meaning in MEANINGS.items() if meaning.name not in mapped and key not in given]
    known += [(bare(theirs), Meaning(name, unit)) for name, (theirs, unit) in mapped.items() if theirs]
    places: dict[str, list[int]] = {}
    for place, cell in enumerate(row.cells):
        places.setdefault(bare(cell), []).append(place)
    return [(place, meaning) for key, meaning in known for place in places.get(key, ())]


def read(text: Text, header: Row, options: Options) -> Trace:
    """Cores and memory are those of the whole job."""
    places, units = _places(text, header, options)
    own_speeds = {bare(gpu): gpu for gpu in options.gpu_types if options.present}
    places |= {f"speed {own_speeds[key]}": at for at, key in enumerate(map(bare, header.cells)) if key in own_speeds}
    table, days = with_days(read_table(text, header, places, header=True))
    sieve = Sieve(text, table, options)
    used = {place for name, place in places.items() if not name.startswith(ANY_DAY) or name in days.values()}
    if unread := [cell for place, cell in enumerate(header.cells) if cell and place not in used]:
        sieve.notes.append(f"{text.name}: these columns were not read: {listing(unread)}. --columns maps them.")
    drop_extra_rows(text, header, sieve)
    sieve.table["workers"].refuse(
        sieve.table["workers"].missing(), "must be a whole number, and 0 for a job without GPUs"
    )
    sieve.drop(sieve.table["workers"].numbers(whole=True) == 0, NO_GPUS)
    if options.present and "end" in places:
        _keep_current(sieve)
    columns: dict[str, Any] = {"duration_s": 0.0}
    if not options.present:
        columns = _work_and_times(text, sieve, units, days, options)

    table = sieve.table
    for name, unit, other in (("duration", "seconds", "duration_min"), ("memory_gb", "GB", "memory_mb")):
        is_used = name in table and (name != "duration" or not options.present)
        if is_used and units[name] is None and not np.isnan(table[name].floats()).all():
            field = table[name].field
            sieve.notes.append(
                f"{text.name}: {field} had no unit, and was read as {unit}. "
                f"To choose, give one such as `--columns {other}={field}`{', or _h or _days' * (name == 'duration')}."
            )
    columns |= details(table.columns, units, sieve.notes)
    if "state" in table:
        columns["timed_out"] = [bare(cell) in ("timeout", "to") or math.nan for cell in table["state"].cells]
    trace = sieve.trace("CSV", workers=table["workers"].numbers(whole=True), **columns)
    speeds = {gpu: table[f"speed {gpu}"].numbers(default=0) for gpu in own_speeds.values() if f"speed {gpu}" in table}
    return replace(trace, speeds=speeds)


def _places(text: Text, header: Row, options: Options) -> tuple[dict[str, int], Units]:
    mapped_places(text, header, options)
    found = meanings(header, options)
    # Beside submit_time, a submit_date is only the day of it.
    exact = {meaning.name for _, meaning in found if meaning.unit != DATE}
    places = {f"day of {name}": place for place, (name, unit) in found if unit == DATE and name in exact}
    found = [(place, meaning) for place, meaning in found if meaning.unit != DATE or meaning.name not in exact]
    # Given a duration or steps, the start and the end are optional, so two candidates for either are no error.
    has_work = {each.name for _, each in found} & {"duration", "steps"}
    may_repeat = (*TEXT, "time_limit", "preemptible", *(("start", "end") if has_work else ()))
    units: dict[str, float | None] = {}
    for place, (name, unit) in found:
        if name not in places:
            places[name], units[name] = place, unit
            continue
        is_twin = (
            name in TEXT
            and name not in ("team", "partition", "qos", "constraint")
            and bare(header.cells[place]) == bare(header.cells[places[name]])
        )
        if is_twin or name not in may_repeat:
            both = f"{show(header.cells[places[name]])} and {show(header.cells[place])}"
            raise text.error(f"both {both} could be the {name}; choose one with --columns {name}=NAME", header.line)
    others = {"date": ANY_DAY, "day": ANY_DAY}
    if "kind" not in options.mapped():  # Beside an id, a name says which jobs are alike.
        others |= dict.fromkeys(("jobname", "name"), "kind")
    others |= dict.fromkeys(("state", "status", "st"), "state") if "end" in places or not options.present else {}
    for place, cell in enumerate(header.cells):
        if bare(cell) in others and place not in places.values():
            places.setdefault(others[bare(cell)], place)
    return places, units


def _keep_current(sieve: Sieve) -> None:
    """A job has ended if it has a time for that, unless its state says that the time is only planned."""
    ends = sieve.table["end"]
    has_ended = np.array([bool(cell.strip("0.-")) and any(map(str.isdigit, cell)) for cell in ends.cells], bool)
    if "state" in sieve.table:
        has_ended &= np.array([bare(cell) not in _NOT_ENDED for cell in sieve.table["state"].cells], bool)
    if sieve.keep_current(has_ended):
        sieve.note(has_ended, f"had a time under {ends.field}, and so had ended. `--columns end=` keeps them.")


def _work_and_times(
    text: Text, sieve: Sieve, units: Units, days: Mapping[str, str], options: Options
) -> dict[str, Any]:
    """The arguments of `Sieve.trace` that say when each job arrives, and how much it has to do.

    `days` has the columns whose dates came from another.
    """
    table, unknown = sieve.table, np.full(len(sieve.table.lines), math.nan)
    duration = lengths(table["duration"], units["duration"] or 1.0) if "duration" in table else unknown
    steps = table["steps"].numbers(default=math.nan) if "steps" in table else unknown
    sieve.keep(duration=duration, steps=steps, start=unknown, arrival=np.zeros(len(unknown)))
    lacks_work = np.isnan(duration) & np.isnan(steps)

    needs_ends = bool(lacks_work.any()) and "start" in table and "end" in table
    timing = _timing(table, units, options, needs_ends)
    sieve.notes += timing.notes
    sieve.keep(**past_midnight(timing.seconds, days, [name for name, day in days.items() if day == f"day of {name}"]))
    if needs_ends:
        sieve.drop((lacks_work | (duration == 0)) & np.isnan(sieve["start"]), NEVER_RAN)
        timed = np.isnan(sieve["duration"]) & np.isnan(sieve["steps"])
        start, end = (np.where(timed, sieve[name], 0) for name in ("start", "end"))
        ran = sieve.run_times(start, end, latest(*timing.seconds.values()), "end")
        sieve.keep(duration=np.where(timed, ran, sieve["duration"]))
    else:
        work = next(name for name in ("duration", "steps", "end") if name in table)
        table[work].refuse(lacks_work, "must give the job's work")
        if "start" in timing.seconds and not np.isnan(sieve["start"]).all():
            sieve.drop((duration == 0) & np.isnan(steps) & np.isnan(sieve["start"]), NEVER_RAN)

    table, zero_s = sieve.table, 0.0
    arrives_by = next((name for name in ("arrival", "start") if name in timing.seconds), None)
    if arrives_by:
        sieve.keep(arrival=sieve[arrives_by])
        table[arrives_by].refuse(np.isnan(sieve["arrival"]), "must say when the job arrives")
        first = earliest(sieve["arrival"])
        zero_s = first if timing.dates or first > 1e9 else 0.0
        check_span(table[arrives_by], arrives_by, units[arrives_by], sieve["arrival"] - zero_s)
    if arrives_by != "arrival":
        when = f"each job arrives at its {table['start'].field}" if arrives_by else "all jobs arrive at time 0"
        sieve.notes.append(f"{text.name} has no arrival column, so {when}. `--columns arrival=NAME` names one.")
    times = {"arrival_s": sieve["arrival"], "start_s": sieve["start"], "duration_s": sieve["duration"]}
    if arrives_by == "arrival":
        ends = sieve["end"] if needs_ends else np.full(len(table.lines), math.nan)
        times["end_s"] = np.where(np.isnan(ends), sieve["start"] + sieve["duration"], ends)
    return {"zero_s": zero_s, "dates": timing.dates, "steps": sieve["steps"], **times}


def _timing(table: Table, units: Units, options: Options, needs_ends: bool) -> Timing:
    """A column of starts that the work does not depend on is read only if it can be."""

    def read_these(*names: str) -> Timing:
        return read_timing({name: table[name] for name in names if name in table}, units, options.date_order)

    if needs_ends:
        return read_these(*MOMENTS)
    alone = read_these("arrival")
    if "start" not in table:
        return alone
    try:
        both = read_these("arrival", "start")
    except InputError as error:
        return alone._replace(notes=[*alone.notes, f"{error}. So {table['start'].field} was not read."])
    if "arrival" in table:
        return both if np.array_equal(both.seconds["arrival"], alone.seconds["arrival"]) else alone
    return alone if np.isnan(both.seconds["start"]).any() else both
