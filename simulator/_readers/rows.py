"""What the readers share: finding columns by name, and reading those that mean the same in every format."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.files.lines import Row, bare
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import show
from soroush_cs._support.types import Floats

from .._inputs.column import Column
from .._inputs.table import Table, read_table
from .._inputs.times import lengths
from .options import TEXT, Options

# What --columns may name in a log of any format, without changing what its rows are.
DETAILS = (*TEXT, "priority", "cores", "memory_gb", "time_limit", "preemptible", "gpu_memory_gb")
_NO_LIMIT = ("unlimited", "infinite", "inf", "invalid", "partition_")  # what such a cell begins with
_YES_OR_NO = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "0.0", "false", "f", "no", "n"), 0.0
)
_SIZE = re.compile(r"(\d{1,15}(?:\.\d{1,9})?) ?([kmgtp])(?:i?b)?", re.ASCII | re.IGNORECASE)


def has(row: Row, *names: str) -> bool:
    """Whether the row is a header with all of these columns."""
    return set(map(bare, names)) <= set(map(bare, row.cells))


def place_of(text: Text, header: Row, name: str, why: str | None = None) -> int | None:
    """Where the header has this column. With a reason `why`, it must."""
    found = list(map(bare, header.cells))
    if found.count(bare(name)) > 1:
        raise text.error(f"has two columns called {name}", header.line)
    if why and bare(name) not in found:
        raise text.error(f"has no column {why}", header.line)
    return found.index(bare(name)) if bare(name) in found else None


def mapped_places(text: Text, header: Row, options: Options) -> dict[str, int]:
    """By our name, where the columns are that --columns gives."""
    return {
        name: place_of(text, header, theirs, f"{show(theirs)}, which --columns gives for {name}") or 0
        for name, (theirs, _) in options.mapped().items()
        if theirs
    }


def named_table(text: Text, header: Row, options: Options, required: Sequence[str], optional: Sequence[str]) -> Table:
    """The columns of a format that has fixed names. Those that --columns gives are under "mapped " and our name."""
    places = {name: place_of(text, header, name, f"{name}, which a replay needs") for name in required}
    places |= {name: place_of(text, header, name) for name in optional}
    places |= {f"mapped {name}": place for name, place in mapped_places(text, header, options).items()}
    return read_table(text, header, {name: place for name, place in places.items() if place is not None}, header=True)


def details(columns: Mapping[str, Column], units: Mapping[str, float | None], notes: list[str]) -> dict[str, Any]:
    """Those of the `DETAILS` that are among the columns, as a trace's table has them."""
    values: dict[str, Any] = {name: columns[name].cells for name in TEXT if name in columns and name != "gpu_type"}
    for name in (name for name in ("team", "partition", "qos", "constraint") if name in columns):
        values[name] = np.where(columns[name].missing(), "", np.array(values[name], object))
    if "gpu_type" in columns:
        values["asked_for"] = asked = gpu_types_in(columns["gpu_type"])
        values["logged_on"] = ["" if "|" in names else names for names in asked]
    if "priority" in columns:
        values["priority"] = columns["priority"].numbers(positive=True, default=1.0)
    if "cores" in columns:
        values["cores"] = columns["cores"].numbers(default=math.nan)
    for name in (name for name in ("memory_gb", "gpu_memory_gb") if name in columns):
        values[name] = _gigabytes(columns[name], units.get(name) or 1.0)
    if "time_limit" in columns:
        values["time_limit_s"] = time_limits(columns["time_limit"], units.get("time_limit") or 1.0, notes)
    if "preemptible" in columns:
        column = columns["preemptible"]
        values["preemptible"] = np.array([_YES_OR_NO.get(cell.lower(), math.nan) for cell in column.cells])
        column.refuse(np.isnan(values["preemptible"]) & ~column.missing(), "must be yes or no, true or false, 1 or 0")
    return values


def time_limits(column: Column, unit_s: float, notes: list[str], slurm: bool = False) -> Floats:
    """NaN for a job that has none. Only backfill needs them, so a column that cannot be read costs just a note."""
    unset = {cell for cell in set(column.cells) if cell.lower().startswith(_NO_LIMIT)}
    column = replace(column, cells=["" if cell in unset else cell for cell in column.cells], faults=None)
    try:
        limits = lengths(column, unit_s, slurm=slurm)
    except InputError as error:
        notes.append(f"{error}. So no job's time limit was read.")
        return np.full(len(column.cells), math.nan)
    return np.where(limits > 0, limits, math.nan)


def gpu_types_in(column: Column) -> list[str]:
    """Each cell's names in lower case, with | between several."""
    cleaned = {
        cell: "|".join(dict.fromkeys(filter(None, map(str.strip, cell.lower().replace("=", " ").split("|")))))
        for cell in set(column.cells)
    }
    cleaned |= {cell: "" for cell, names in cleaned.items() if names == "any"}
    return ["" if absent else cleaned[cell] for cell, absent in zip(column.cells, column.missing(), strict=True)]


def _gigabytes(column: Column, unit_gb: float) -> Floats:
    """A cell may have a unit of its own, as in 64G."""
    sizes = {cell: _SIZE.fullmatch(cell) for cell in set(column.cells) if cell[-1:].isalpha()}
    own = {
        cell: float(size[1]) * 1024.0 ** ("kmgtp".index(size[2].lower()) - 2) for cell, size in sizes.items() if size
    }
    plain = column.holding(["" if cell in own else cell for cell in column.cells]).numbers(default=math.nan) * unit_gb
    return np.array([own.get(cell, value) for cell, value in zip(column.cells, plain, strict=True)]) if own else plain


def latest(*times: Floats) -> float:
    """The last of these times."""
    return max(float(np.fmax.reduce(values, initial=-np.inf)) for values in times)
