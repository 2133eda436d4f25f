"""When the jobs of a plain table arrive, start and end. Its times may be dates, or numbers in any unit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from soroush_cs._config.files.lines import bare
from soroush_cs._support.types import Floats

from .._inputs import numeric_dates
from .._inputs.column import Column
from .._inputs.times import lengths, looks_like_date, moments, zone_of
from .._workload.trace import LATEST_S
from .options import DATE, UNIT_ENDINGS

_YEAR_S = 365.25 * 86400


class Timing(NamedTuple):
    """Some columns on one clock."""

    seconds: dict[str, Floats]  # by our name for the column; NaN where a cell is empty
    dates: str | None  # "local" or "UTC" if they count from 1970
    notes: list[str]  # what was guessed


def read_timing(columns: Mapping[str, Column], units: Mapping[str, float | None], date_order: str | None) -> Timing:
    """Numbers without a unit are judged together, so that a start cannot be a date beside an arrival that is none."""
    columns = _without_zeros(columns)
    filled = {name: column for name, column in columns.items() if not column.missing().all()}
    spelt = {name: column for name, column in filled.items() if units[name] == DATE or looks_like_date(column)}
    seconds = {name: np.full(len(column.cells), np.nan) for name, column in columns.items()}
    seconds |= zip(spelt, moments(list(spelt.values()), date_order), strict=True)
    dates: dict[str, str | None] = {name: zone_of(column) for name, column in spelt.items()}

    notes, bare_numbers = [], {name: filled[name] for name in filled if name not in spelt and units[name] is None}
    numbers = {name: column.floats() for name, column in bare_numbers.items()}
    are_numbers = all((np.isnan(numbers[name]) == bare_numbers[name].missing()).all() for name in numbers)
    if numbers and are_numbers:
        first = next(iter(bare_numbers))
        is_offset = bare(filled[first].field).startswith("arrival")
        form = numeric_dates.likely_form(np.concatenate(list(numbers.values())), whole_days=not is_offset)
        if form:
            seconds |= {name: form.seconds(values) for name, values in numbers.items()}
            dates |= dict.fromkeys(numbers, form.zone)
        fields = " and ".join(column.field for column in bare_numbers.values())
        if any((values > 0).any() for values in numbers.values()):
            notes.append(
                f"{filled[first].file}: {fields} had no unit, and {'were' if len(bare_numbers) > 1 else 'was'} read as "
                f"{form.words if form else 'seconds'}. To "
                f"choose, give `--columns {first}_{'s' if form else 'ms'}={filled[first].field}`, with {UNIT_ENDINGS}."
            )
    for name in (name for name in filled if name not in dates):
        seconds[name], dates[name] = numeric_dates.in_unit(lengths(filled[name], units[name] or 1.0), units[name])

    for name in dates:
        other = next(iter(dates))
        if bool(dates[name]) != bool(dates[other]):
            cause = f"must be like {filled[other].field}: either both hold dates, or neither"
            raise filled[name].error(int(filled[name].missing().argmin()), cause)
    return Timing(seconds, next(iter(dates.values()), None), notes)


def _without_zeros(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Beside dates, a start or an end of 0 or -1 means that there is none yet."""
    unset = ("0", "0.0", "-1")
    if not any(cell in column.cells for name, column in columns.items() if name != "arrival" for cell in unset):
        return dict(columns)
    emptied = {
        name: column.holding(["" if cell in unset and name != "arrival" else cell for cell in column.cells])
        for name, column in columns.items()
    }
    first = next(iter(emptied.values()))
    form = None if looks_like_date(first) else numeric_dates.likely_form(first.floats(), whole_days=False)
    return emptied if form or looks_like_date(first) else dict(columns)


def check_span(column: Column, name: str, unit: float | None, offsets: Floats) -> None:
    """Refuse arrivals that would take centuries, and suggest the unit that makes them a few years at most."""
    if (offsets > LATEST_S).any():
        span = offsets.max() / (unit if unit and unit > 0 else 1)
        likely = next((unit for unit, size in (("ms", 1e-3), ("us", 1e-6)) if span * size < 5 * _YEAR_S), "ns")
        advice = f"if the column is in another unit, name it, as in --columns {name}_{likely}={column.field}"
        column.refuse(offsets > LATEST_S, f"is more than 300 years after the start; {advice}")
