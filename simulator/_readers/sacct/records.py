"""Turns the cells of sacct's records into numbers, and leaves out the records that cannot be made out."""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soroush_cs import InputError
from soroush_cs._config import tres as resources
from soroush_cs._config.files.text import Text
from soroush_cs._config.speeds import gpu_names
from soroush_cs._config.speeds.gpu_names import parts_of
from soroush_cs._config.tres import Resources
from soroush_cs._support.words import counted

from ..._inputs.column import MOST_NAMED, Column
from ..._inputs.table import Table
from ..._inputs.times import lengths, moments
from ..options import DATE, MOMENTS, Options
from ..rows import DETAILS, details, latest, time_limits
from ..sieve import Sieve
from .fields import EXPORT, Records

_CUT_WHEN_IT_MATTERS = ("id", "granted", "granted_gres", "duration", "cpus")
# The columns of the numbers of `Resources`, which are all of its fields but the last.
_GPUS, _NODES = [Resources._fields.index(name) for name in ("gpus", "part")], Resources._fields.index("nodes")
_STATES = {"RQ": "REQUEUED", "RS": "RESIZING", "PR": "PREEMPTED", "NF": "NODE_FAIL", "R": "RUNNING", "PD": "PENDING"}


def sieve_of(text: Text, records: Records, options: Options) -> Sieve:
    """A row for each record of a job. Its values are NaN or empty where the log has none:

    - `id`, `user`, `team`, `cluster`, `state`, `partition`, `qos`, `constraint` and `node_list`;
    - `submit`, `eligible`, `start`, `end`, `duration` and `time_limit`;
    - `is_blank`, if it lists no resources; `is_request`, if those are what it asked for; and the fields of `Resources`;
    - `asked_for`;
    - `has_start`, `has_end` and so on, if its export has that field at all.
    """
    sieve = Sieve(text, records.table(), options, may_have_totals=False)
    for name in ("cluster", "arrival", "eligible", "start", "end", "granted", "granted_gres"):
        sieve.keep(**{f"has_{name}": records.having(name)})
    if not any(cell[:1].isdecimal() for cell in sieve.table["id"].cells[-1:]):  # With an id, "total" is just a name.
        sieve.drop_totals()
    sieve.drop(_by_cell(sieve.table["id"], _is_step, bool), "job steps")
    if records.is_fixed_width:
        sieve.table = _without_cut_cells(text, sieve)
    table = sieve.table
    table["id"].refuse(table["id"].missing(), "must be a job's id")
    sieve.keep(**{name: _texts(table, name) for name in ("id", "user", "team", "cluster")})
    for name in ("partition", "qos", "constraint", "node_list"):
        sieve.keep(
            **{name: np.where(table[name].missing(), "", _texts(table, name)) if name in table else _texts(table, name)}
        )
    sieve.keep(state=_by_cell(table["state"], _state, object) if "state" in table else _texts(table, "state"))
    _keep_times(sieve, options)
    _keep_resources(sieve, options)
    if "mapped priority" in table:
        _raise_zero_priorities(sieve)
    mapped = {name: sieve.table[f"mapped {name}"] for name in DETAILS if f"mapped {name}" in sieve.table}
    details(mapped, {}, [])  # Only to enter bad cells in `records.faults`. The values are read later.

    is_bad = np.isin(np.arange(len(table.lines)), list(records.faults))
    errors = [*records.unreadable, *(records.faults[row] for row in sorted(records.faults))]
    bad, named = len(errors), [error for error in errors if error]
    if bad and (is_bad.all() or bad > max(10, len(is_bad) - is_bad.sum())):
        raise InputError(f"{named[0]}. {counted(bad, 'row')} cannot be made out. {EXPORT}")
    sieve.count(len(records.unreadable), "unreadable")
    sieve.drop(is_bad, "unreadable", np.nan)
    sieve.notes += [f"{error}. That row was left out." for error in named[:MOST_NAMED]]
    return sieve


def _by_cell(column: Column, value_of: Callable[[str], Any], kind: type) -> NDArray[Any]:
    """Each different cell is worked out once."""
    codes, cells = pd.factorize(np.array(column.cells, object))
    return np.array([value_of(cell) for cell in cells], kind)[codes]


def _texts(table: Table, name: str) -> NDArray[Any]:
    return np.array(table[name].cells, object) if name in table else np.full(len(table.lines), "", object)


def _is_step(name: str) -> bool:
    """A spreadsheet may turn the point of 7.0 into a comma. Ranges of tasks that were cut short end in points."""
    return any(mark in name.partition("[")[0] for mark in ".,")


def _state(cell: str) -> str:
    word = cell.upper().partition(" ")[0].rstrip("+")
    return _STATES.get(word, word)


def _without_cut_cells(text: Text, sieve: Sieve) -> Table:
    """Without -P, sacct cuts a long value short and ends it with a +."""
    columns = dict(sieve.table.columns)
    for name, column in sieve.table.columns.items():
        is_cut = _by_cell(column, lambda cell: cell.endswith("+"), bool)
        is_only_source = name.startswith("requested") and not ("granted" in columns or "granted_gres" in columns)
        if is_cut.any() and (name in _CUT_WHEN_IT_MATTERS or is_only_source):
            error = column.error(int(is_cut.argmax()), "was cut short by sacct, as it is without -P")
            raise InputError(f"{error}. {EXPORT}")
        if is_cut.any() and name.startswith(("requested", "constraint", "node_list")):
            del columns[name]
        if is_cut.any() and name not in ("state", "limit", "mapped kind"):
            sieve.notes.append(
                f"{text.name}: sacct cut {column.field} short in {counted(is_cut.sum(), 'row')}; -P avoids that."
            )
    return Table(columns, sieve.table.lines, sieve.table.notes)


def _keep_times(sieve: Sieve, options: Options) -> None:
    table, unknown = sieve.table, np.full(len(sieve.table.lines), np.nan)
    units = {name: unit for name, (_, unit) in options.mapped().items() if unit and unit != DATE}
    dated = [name for name in (*MOMENTS, "eligible") if name in table and name not in units]
    times = dict(zip(dated, moments([table[name] for name in dated], options.date_order), strict=True))
    times |= {name: lengths(table[name], units[name]) for name in MOMENTS if name in table and name in units}
    submit, start, end, eligible = (times.get(name, unknown) for name in (*MOMENTS, "eligible"))

    duration = unknown
    if "duration" in table:  # Slurm prints INVALID where the clock went backwards.
        cells = ["" if cell.upper() == "INVALID" else cell for cell in table["duration"].cells]
        duration = lengths(table["duration"].holding(cells), units.get("duration", 1.0), slurm=True)
    by_ends = np.isnan(duration) & ~np.isnan(start) & sieve["has_end"]
    if by_ends.any():
        table["end"].refuse(by_ends & (end < start), "must not be before the start")
        now = latest(submit, start, end)
        paused = np.nan_to_num(lengths(table["suspended"], slurm=True)) if "suspended" in table else 0
        duration = np.where(by_ends, np.maximum(np.where(np.isnan(end), now, end) - start - paused, 0), duration)
    if "arrival" in table and not options.present:
        table["arrival"].refuse(
            np.isnan(submit) & (duration > 0) & sieve["has_arrival"], "is needed for a job that ran"
        )
    limit = time_limits(table["limit"], 60, sieve.notes, slurm=True) if "limit" in table else unknown.copy()
    sieve.keep(submit=submit, eligible=eligible, start=start, end=end, duration=duration, time_limit=limit)


def _read(table: Table, name: str, cluster: Collection[str]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """For each row: whether this column lists anything, the numbers of its `Resources`, and their `types`."""
    rows = len(table.lines)
    if name not in table:
        return np.zeros(rows, bool), np.tile(Resources()[:-1], (rows, 1)), np.full(rows, "", object)
    column, is_gres = table[name], name.endswith("gres")
    codes, cells = pd.factorize(np.array(column.cells, object))
    found = [(resources.from_gres if is_gres else resources.from_tres)(cell, cluster) for cell in cells]
    is_listed = ~column.missing()
    example = "gpu:v100:4" if is_gres else "cpu=8,gres/gpu=1,mem=64G"
    column.refuse(is_listed & np.array([each is None for each in found], bool)[codes], f"must look like {example}")
    whole = [each or Resources() for each in found]
    numbers = np.array([each[:-1] for each in whole], np.float64).reshape(-1, len(Resources._fields) - 1)
    return is_listed, numbers[codes], np.array([each.types for each in whole], object)[codes]


def _with_gres(table: Table, name: str, cluster: Collection[str]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """TRES, with the GPUs of GRES where it lists none or no type. A request's GRES are those of each node."""
    is_listed, numbers, types = _read(table, name, cluster)
    if f"{name}_gres" in table:
        has_gres, gres, gres_types = _read(table, f"{name}_gres", cluster)
        nodes = table["nodes"].floats() if "nodes" in table else np.full(len(types), np.nan)
        times = np.where(np.isnan(nodes), numbers[:, _NODES], nodes) if name == "requested" else np.ones(len(types))
        lacks_gpus = ~numbers[:, _GPUS].any(axis=1, keepdims=True)
        numbers[:, _GPUS] = np.where(lacks_gpus, gres[:, _GPUS] * np.fmax(times, 1)[:, None], numbers[:, _GPUS])
        is_listed, types = is_listed | has_gres, np.where(types == "", gres_types, types)
    return is_listed, numbers, types


def _keep_resources(sieve: Sieve, options: Options) -> None:
    """What was granted. Where a record lists none of that, what was asked for."""
    table, cluster = sieve.table, options.gpu_types
    is_granted, granted, granted_types = _with_gres(table, "granted", cluster)
    is_asked, asked, asked_types = _with_gres(table, "requested", cluster)
    gpus, part, cores, memory_gb, nodes = np.where(is_granted[:, None], granted, asked).T
    # GRES is empty for a job that has none.
    is_blank = ~is_granted & ~is_asked & (sieve["has_granted"] | ~sieve["has_granted_gres"])
    if "workers" in table:
        gpus, part, is_blank = table["workers"].numbers(whole=True, default=0), np.zeros(len(gpus)), is_blank & False
    if "cpus" in table:
        cores = np.where(np.isnan(cores) & (table["cpus"].floats() > 0), table["cpus"].floats(), cores)
    types = np.where(is_granted, granted_types, asked_types)
    sieve.keep(gpus=gpus, part=part, cores=cores, memory_gb=memory_gb, nodes=nodes, types=types)
    sieve.keep(is_blank=is_blank, is_request=~is_granted & is_asked)

    # A log without requests does not tell a job that asked for a type from one that happened to get it.
    named = np.where(is_asked, asked_types, types)
    codes, mixes = pd.factorize(named)
    asked_for = np.array(["|".join(filter(None, parts_of(mix))) for mix in mixes], object)[codes]
    if "constraint" in table:
        by_feature = _by_cell(table["constraint"], lambda cell: _gpus_among(cell, cluster), object)
        asked_for = np.where((by_feature != "") & ((asked_for == "") | ~is_asked), by_feature, asked_for)
    sieve.keep(asked_for=asked_for)


def _gpus_among(constraints: str, cluster: Collection[str]) -> str:
    """The features of `sbatch -C` that are GPU types."""
    features = re.findall(r"[\w.-]+", constraints[:1000].lower())
    return "|".join(name for name in features if gpu_names.is_gpu(name) or gpu_names.spelt_alike(name, cluster))


def _raise_zero_priorities(sieve: Sieve) -> None:
    """Slurm gives a job that is held the priority 0."""
    column = sieve.table["mapped priority"]
    values = column.floats()
    if (values == 0).any():
        least = repr(float(values[values > 0].min() if (values > 0).any() else 1))
        cells = [least if value == 0 else cell for cell, value in zip(column.cells, values, strict=True)]
        sieve.table = Table({**sieve.table.columns, "mapped priority": column.holding(cells)}, column.lines, ())
        sieve.notes.append(
            f"{counted((values == 0).sum(), 'row')} had the priority 0, and got the lowest other, {least}."
        )
