"""Turns a problem with teams into the graph and the hierarchy that an allocator sees, and its answer into rates."""

from collections.abc import Callable

import numpy as np

from ..._allocators._contract import Solution
from ..._allocators._graph import Graph
from ..._allocators._teams.hierarchy import Hierarchy
from ..._model.arrays import Arrays
from ..._model.problem import Caps
from ..._model.teams.members import Members
from ..._support.errors import InputError
from ..._support.types import Floats, Indices
from .. import scale
from ..merge import group
from .layout import hierarchy_of


def rates_of(
    arrays: Arrays,
    members: Members,
    merge: bool,
    solve: Callable[[Graph, Hierarchy], Solution],
    caps: Caps | None = None,
) -> tuple[Floats, Solution]:
    """The rate on each route, and the answer of `solve`. That is told of the `caps` as limits too."""
    kind_of, leader, size = _kinds(arrays, members, merge, caps)
    # With these weights, a demand's level is the share of all its copies.
    weight = arrays.weight / members.priority / size[kind_of]
    graph, origin, extreme = scale.build(arrays._replace(weight=weight), leader, size, in_order=False)
    if extreme >= 0:
        raise InputError(f"job {extreme}: its throughputs and needs are too many orders of magnitude apart")
    if not len(graph.top):
        return np.zeros(len(arrays.path)), Solution(np.zeros(0))
    job = leader[origin.demand >= 0]  # by demand of the graph
    solution = solve(graph, hierarchy_of(graph, arrays, origin, job, members, caps))
    return scale.restore(arrays, graph, origin, kind_of, solution.shares), solution


def _kinds(arrays: Arrays, members: Members, merge: bool, caps: Caps | None) -> tuple[Indices, Indices, Indices]:
    """As `group`, with the kinds in the order of the tree. Jobs of two teams, or that take turns, are not alike."""
    marks = np.where(members.tree.is_fifo[members.group], -1.0 - np.arange(len(members.group)), members.group)
    kind_of, leader, size = group(arrays._replace(request=marks), merge)
    unseen = members.priority, members.workers, *(points for points in members.curves if len(points))
    if any((values != values[leader[kind_of]]).any() for values in unseen):  # Their routes are alike by chance.
        kind_of, leader, size = group(arrays, False)
    keys = members.group[leader]
    if caps:  # Those under one cap are put side by side.
        keys = keys << 32 | caps.order[leader] * ~members.tree.is_fifo[keys]
    order = np.argsort(keys, kind="stable")
    place = np.empty(len(order), np.uint32)
    place[order] = np.arange(len(order))
    return place[kind_of], leader[order], size[order]
