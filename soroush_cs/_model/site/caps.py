"""Puts a site's rules into an allocation problem. Each cap that could bind becomes a resource."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ..._support.jit import inlined, kernel
from ..._support.types import FlagMatrix, Flags, Floats, Indices, Longs, Matrix
from ..arrays import Arrays
from ..problem import Caps, Problem
from .limits import NO_LINK, Table
from .rules import CAPS
from .standing import Standing
from .whole_jobs import round_down

_NO_RESOURCE = -1
_Resources = Annotated[NDArray[np.int64], 2]


def within_caps(fits: FlagMatrix, standing: Standing, workers: Floats, path_type: Indices) -> FlagMatrix:
    """What is left of `fits`, which is jobs × paths, where the caps have room for all of a job's workers."""
    fits = np.array(fits, order="C")
    _keep_within(standing.site.limits.table(), standing.links, standing.room, workers, path_type, fits)
    return fits


def under_rules(problem: Problem, standing: Standing, workers: Floats, path_type: Indices) -> Problem:
    """The problem with the caps as further resources, and with each job's rank."""
    a, site, table, room = problem._arrays, standing.site, standing.site.limits.table(), standing.room.copy()
    wanted, is_usable = np.zeros(room.shape), np.empty(room.shape[1], bool)
    rows, amounts = np.empty((2, len(CAPS) * len(workers)), np.int64)
    count = _add_up(a, table, standing.links, workers, path_type, is_usable, wanted, rows, amounts)
    round_down(room, rows[:count], np.arange(1, len(room) + 1), amounts[:count])
    at, columns = np.nonzero((wanted > room)[table.caps])
    rows, names, caps = table.caps[at], tuple(problem.resources), None
    if len(rows):
        resource_of = np.full(room.shape, _NO_RESOURCE)
        resource_of[rows, columns] = np.arange(len(names), len(names) + len(rows))
        uses = len(a.use) + 2 * len(CAPS) * len(a.path)  # at most
        capped = a._replace(
            first_use=np.empty_like(a.first_use), resource=np.empty(uses, np.uint32), use=np.empty(uses)
        )
        uses = _add_uses(a, table, standing.links, workers, path_type, resource_of, capped)
        capacity = np.append(a.capacity, room[rows, columns])
        a = capped._replace(capacity=capacity, resource=capped.resource[:uses], use=capped.use[:uses])
        ends = [*(f" ({name})" for name in site.gpu_types), ""]
        names += tuple(site.limits.rows[r].name + ends[c] for r, c in zip(rows.tolist(), columns.tolist(), strict=True))
        caps = Caps(len(rows), table.order[standing.links])
    ranks = standing.ranks if len(site.ranks) > 1 else None
    return Problem(a, problem.demands, problem.paths, names, problem._members, ranks, caps)


@inlined
def _amount(table: Table, row: int, workers: float) -> float:
    return 1.0 if table.counts_jobs[row] else workers


@kernel
def _keep_within(
    table: Table, links: Longs, room: Matrix, workers: Floats, path_type: Indices, fits: FlagMatrix
) -> None:
    for job in range(len(links)):
        link = links[job]
        while link != NO_LINK:
            row, link = table.row[link], table.next[link]
            for path in range(len(path_type) if table.is_cap[row] else 0):
                fits[job, path] &= _amount(table, row, workers[job]) <= min(room[row, path_type[path]], room[row, -1])


@kernel
def _add_up(
    a: Arrays,
    table: Table,
    links: Longs,
    workers: Floats,
    path_type: Indices,
    is_usable: Flags,
    wanted: Matrix,
    rows: Longs,
    amounts: Longs,
) -> int:
    """Fill in what is `wanted` of each cap. List the row and the amount of each cap on each job, and count those."""
    count = 0
    for job in range(len(links)):
        link = links[job] if a.first[job] < a.first[job + 1] else NO_LINK
        for column in range(len(is_usable)):
            is_usable[column] = column == len(is_usable) - 1
        for route in range(a.first[job], a.first[job + 1]):
            is_usable[path_type[a.path[route]]] = True
        while link != NO_LINK:
            row, link = table.row[link], table.next[link]
            if table.is_cap[row]:
                rows[count], amounts[count] = row, _amount(table, row, workers[job])
                for column in range(len(is_usable)):
                    wanted[row, column] += amounts[count] * is_usable[column]
                count += 1
    return count


@kernel
def _add_uses(
    a: Arrays, table: Table, links: Longs, workers: Floats, path_type: Indices, resource_of: _Resources, capped: Arrays
) -> int:
    """Return how many uses `capped` has."""
    uses = capped.first_use[0] = 0
    for job in range(len(links)):
        for route in range(a.first[job], a.first[job + 1]):
            for use in range(a.first_use[route], a.first_use[route + 1]):
                capped.resource[uses], capped.use[uses] = a.resource[use], a.use[use]
                uses += 1
            link = links[job]
            while link != NO_LINK:
                row, link = table.row[link], table.next[link]
                for resource in (resource_of[row, path_type[a.path[route]]], resource_of[row, -1]):
                    if resource != _NO_RESOURCE:
                        capped.resource[uses], capped.use[uses] = resource, _amount(table, row, workers[job])
                        uses += 1
            capped.first_use[route + 1] = uses
    return uses
