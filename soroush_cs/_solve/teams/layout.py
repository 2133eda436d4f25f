"""Lays out the nodes and limits that an allocator sees. Idle teams, and limits that cannot bind, are left out."""

from typing import NamedTuple

import numpy as np

from ..._allocators._graph import Graph
from ..._allocators._teams.hierarchy import NO_DEMAND, NODE, Hierarchy, Nodes
from ..._allocators._teams.limits import LIMIT, NO_RESOURCE, Limits, nested
from ..._model.arrays import Arrays
from ..._model.problem import Caps
from ..._model.teams.curves import Curves
from ..._model.teams.members import Members
from ..._support.jit import inlined, kernel
from ..._support.types import Flags, Floats, Indices, Longs, Matrix, Record, signed
from ..scale import Origin


class _Tree(NamedTuple):
    """As `Tree`. The last two have one more item, for the end."""

    parent: Longs
    end: Longs
    weight: Floats
    quota: Floats
    is_fifo: Flags
    held: Floats
    demands_before: Longs
    place: Longs  # among the nodes that are laid out: its own, or that of the next team that is not idle


def hierarchy_of(
    graph: Graph, a: Arrays, origin: Origin, job: Indices, members: Members, caps: Caps | None
) -> Hierarchy:
    """`job` is by demand of the graph. Those must be in the order of the tree."""
    own, group = members.tree, members.group[job]
    before, place = np.searchsorted(group, np.arange(len(own.end) + 1)), np.empty(len(own.end) + 1, np.int64)
    tree = _Tree(own.parent, own.end, own.weight, own.quota, own.is_fifo, members.held_share, before, place)
    nodes, leaves = np.zeros(len(own.end) + len(job), NODE), np.empty(len(job), np.int64)
    nodes = nodes[: _lay_out(tree, members.priority[job] * graph.copies, nodes, leaves)]

    of_teams, of_caps = int(np.count_nonzero(members.room < np.inf)), caps.resources if caps else 0
    entries = 2 * min(of_teams, len(own.layers)) * len(graph.gain) + len(graph.use) * (of_caps > 0)  # at most
    limits = Limits(np.zeros(of_teams + of_caps, LIMIT), np.empty(entries, np.int64), np.empty(entries), of_caps)
    rows = entries = 0
    if caps:
        rows, entries = _list_caps(graph, tree, group, caps.order[job], leaves, limits)
    if of_teams:
        gpus, gpu_type = np.empty(len(graph.gain)), np.empty(len(graph.gain), np.uint32)
        _set_gpus(graph, a, origin, job, members.path_type, members.workers_by_route(a), gpu_type, gpus)
        rows, entries = _list_limits(graph, tree, members.room, gpus, gpu_type, limits, rows, entries)
    limits, curves = (
        Limits(nested(limits.rows[:rows]), limits.route[:entries], limits.use[:entries], of_caps),
        members.curves,
    )
    if len(curves.shares):
        curves = Curves(*(points[job] * graph.copies[:, None] for points in curves))
    return Hierarchy(nodes, leaves, limits, curves)


@kernel
def _lay_out(tree: _Tree, weights: Floats, nodes: Nodes, leaves: Longs) -> int:
    """Fill in the last two, and `tree.place`. Return how many nodes there are."""
    next_holder = len(tree.end)
    for team in range(len(tree.end) - 1, -1, -1):
        next_holder = team if tree.held[team] > 0 else next_holder
        has_demands = tree.demands_before[tree.end[team]] > tree.demands_before[team]
        tree.place[team] = has_demands or next_holder < tree.end[team]
    count = 0
    for team in range(len(tree.end)):
        is_kept, tree.place[team] = tree.place[team], count
        if is_kept:
            node, count = nodes[count], count + 1
            node.end, node.demand, node.weight, node.held = (
                tree.end[team],
                NO_DEMAND,
                tree.weight[team],
                tree.held[team],
            )
            node.quota, node.is_fifo = tree.quota[team], tree.is_fifo[team]
        for demand in range(tree.demands_before[team], tree.demands_before[team + 1]):
            leaf, leaves[demand], count = nodes[count], count, count + 1
            leaf.end, leaf.demand, leaf.weight = count, demand, weights[demand]
    tree.place[len(tree.end)] = count
    for index in range(count):
        if nodes[index].demand == NO_DEMAND:
            nodes[index].end = tree.place[nodes[index].end]
    return count


@kernel
def _set_gpus(
    graph: Graph,
    a: Arrays,
    origin: Origin,
    job: Indices,
    path_type: Indices,
    workers: Floats,
    gpu_type: Indices,
    gpus: Floats,
) -> None:
    """Fill in for each route of the graph its GPU type, and the GPUs that all of the request holds there."""
    for demand in range(len(job)):
        for route in range(graph.first[demand], graph.first[demand + 1]):
            source = a.first[job[demand]] + origin.offset[route]
            gpu_type[route] = path_type[a.path[source]]
            gpus[route] = workers[source] * graph.copies[demand] * origin.request[demand]


@kernel
def _list_limits(
    graph: Graph, tree: _Tree, room: Matrix, gpus: Floats, gpu_type: Indices, limits: Limits, rows: int, entries: int
) -> tuple[int, int]:
    """Add the teams' to so many rows and entries, and return the new counts. `gpus` is from `_set_gpus`."""
    for team in range(len(tree.end)):
        start, stop = tree.demands_before[team], tree.demands_before[tree.end[team]]
        for column in range(room.shape[1] if start < stop else 0):
            first, wanted = entries, 0.0
            for demand in range(start, stop if room[team, column] < np.inf else start):
                most = 0.0
                for route in range(graph.first[demand], graph.first[demand + 1]):
                    if column == gpu_type[route] or column == room.shape[1] - 1:
                        limits.route[entries], limits.use[entries] = route, gpus[route] / room[team, column]
                        entries, most = entries + 1, max(most, gpus[route])
                wanted += most
            if wanted > room[team, column]:
                limit, rows = limits.rows[rows], rows + 1
                limit.first_entry, limit.stop_entry, limit.resource = first, entries, NO_RESOURCE
                _span_team(graph, tree, team, limit)
            else:
                entries = first
    return rows, entries


@inlined
def _span_team(graph: Graph, tree: _Tree, team: int, limit: Record) -> None:
    limit.start, limit.end, limit.is_fifo = tree.place[team] + 1, tree.place[tree.end[team]], tree.is_fifo[team]
    _note_if_partial(graph, tree.demands_before[team], tree.demands_before[tree.end[team]], limit)


@inlined
def _note_if_partial(graph: Graph, start: int, stop: int, limit: Record) -> None:
    limit.height = limit.stop_entry - limit.first_entry < signed(graph.first[stop] - graph.first[start])


@kernel
def _list_caps(graph: Graph, tree: _Tree, group: Longs, order: Longs, leaves: Longs, limits: Limits) -> tuple[int, int]:
    """Those that the graph's routes use. `group` and `order` are by demand. Return the counts of rows and entries."""
    first_cap, rows, entries = graph.resources - limits.resources, 0, 0
    for use in range(len(graph.use)):
        if graph.resource[use] >= first_cap:
            limits.rows[graph.resource[use] - first_cap].stop_entry += 1
    for at in range(limits.resources):
        limit = limits.rows[at]
        limit.first_entry, limit.stop_entry, entries = entries, entries, entries + limit.stop_entry
    for demand in range(len(group)):
        for route in range(graph.first[demand], graph.first[demand + 1]):
            for use in range(graph.first_use[route], graph.first_use[route + 1]):
                if graph.resource[use] >= first_cap:
                    limit = limits.rows[graph.resource[use] - first_cap]
                    limit.start, limit.end = limit.start if limit.end else demand, demand + 1  # of demands, for now
                    limits.route[limit.stop_entry], limits.use[limit.stop_entry] = route, graph.use[use]
                    limit.stop_entry += 1
    for at in range(limits.resources):
        limit, start, stop = limits.rows[rows], limits.rows[at].start, limits.rows[at].end
        if stop:
            limit.first_entry, limit.stop_entry = limits.rows[at].first_entry, limits.rows[at].stop_entry
            _span_cap(graph, tree, group, order, leaves, start, stop, limit)
            limit.resource, rows = first_cap + at, rows + 1
    return rows, entries


@inlined
def _span_cap(
    graph: Graph, tree: _Tree, group: Longs, order: Longs, leaves: Longs, start: int, stop: int, limit: Record
) -> None:
    """For one on the demands from `start` to `stop`. Caps on the same jobs get the same span, whatever their types."""
    team = group[start]
    if team != group[stop - 1]:
        while tree.end[team] <= group[stop - 1]:
            team = tree.parent[team]
        _span_team(graph, tree, team, limit)
        return
    while start > tree.demands_before[team] and (tree.is_fifo[team] or order[start - 1] == order[start]):
        start -= 1
    while stop < tree.demands_before[team + 1] and (tree.is_fifo[team] or order[stop] == order[stop - 1]):
        stop += 1
    limit.start, limit.end, limit.is_fifo = leaves[start], leaves[stop - 1] + 1, tree.is_fifo[team]
    _note_if_partial(graph, start, stop, limit)
