"""What an allocator sees of the teams' limits, and of the caps of QOS."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._support.jit import kernel
from ..._support.types import Flags, Floats, Longs, record, signed
from .._graph import Graph

NO_RESOURCE, IMPLIED = -1, -2

LIMIT = record(
    # Its *span*, `nodes[start:end]`, has all of its demands. It is some siblings with all below them.
    start=int,
    end=int,
    is_fifo=bool,  # the order among those siblings
    first_entry=int,  # in `Limits`
    stop_entry=int,
    resource=int,  # its number in the graph, or NO_RESOURCE; or IMPLIED if it is a sum of limits that have one
    is_simple=bool,  # `bounds` builds it in. The rest is for that module
    height=int,  # 0 for a total limit. For a partial one, 1 more than that of any within its span
    rivals=int,  # how many partial limits with the same span follow it
    first_inner=int,  # the first of the limits before it that lie within its span
    has_bound=bool,
)
LimitRows = Annotated[Any, LIMIT]
# Partial limits beyond these are left to the trials, since they would be worked out again too often.
MOST_HEIGHT, MOST_RIVALS = 3, 12


class Limits(NamedTuple):
    """The limits that could bind, as resources of capacity 1. One comes after all that lie within its span."""

    rows: LimitRows
    route: Longs  # by entry
    use: Floats
    resources: int  # so many of the graph's, the last, are limits. At first those are the caps of QOS


def limit_loads(limits: Limits, shares: Floats) -> Floats:
    """The use of each limit."""
    order, loads = np.argsort(limits.rows["first_entry"]), np.empty(len(limits.rows))
    loads[order] = np.add.reduceat(limits.use * shares[limits.route], limits.rows["first_entry"][order])
    return loads


def with_limits(graph: Graph, limits: Limits, chosen: Flags) -> tuple[Graph, Limits]:
    """The graph with a further resource for each of the chosen limits that it lacks."""
    chosen = chosen & (limits.rows["resource"] == NO_RESOURCE)
    rows, numbered = limits.rows[chosen], limits.rows.copy()
    if not len(rows):
        return graph, limits
    numbered["resource"][chosen] = np.arange(graph.resources, graph.resources + len(rows))
    uses = len(graph.use) + int((rows["stop_entry"] - rows["first_entry"]).sum())
    whole = graph._replace(
        resources=graph.resources + len(rows),
        first_use=np.zeros(len(graph.first_use), np.uint32),
        resource=np.empty(uses, np.uint32),
        use=np.empty(uses),
    )
    _add_uses(graph, limits._replace(rows=rows), whole)
    return whole, limits._replace(rows=numbered, resources=limits.resources + len(rows))


@kernel
def _add_uses(graph: Graph, limits: Limits, whole: Graph) -> None:
    """Until the end, `whole.first_use[route + 1]` is where the route's next use goes."""
    for at in range(len(limits.rows)):
        for entry in range(limits.rows[at].first_entry, limits.rows[at].stop_entry):
            whole.first_use[limits.route[entry] + 1] += 1
    uses = 0
    for route in range(len(graph.gain)):
        for use in range(graph.first_use[route], graph.first_use[route + 1]):
            whole.resource[uses], whole.use[uses] = graph.resource[use], graph.use[use]
            uses += 1
        whole.first_use[route + 1], uses = uses, uses + signed(whole.first_use[route + 1])
    for at in range(len(limits.rows)):
        for entry in range(limits.rows[at].first_entry, limits.rows[at].stop_entry):
            place = whole.first_use[limits.route[entry] + 1]
            whole.resource[place], whole.use[place] = graph.resources + at, limits.use[entry]
            whole.first_use[limits.route[entry] + 1] += 1


def nested(rows: LimitRows) -> LimitRows:
    """In their order, and with the fields for `bounds`. Their `height` need only say whether they are partial."""
    if len(rows):
        rows = rows[np.lexsort((rows["height"] == 0, -rows["start"], rows["end"]))]
        _nest(rows)
    return rows


@kernel
def _nest(rows: LimitRows) -> None:
    at = 0
    while at < len(rows):
        limit, after, inner, height = rows[at], at + 1, at, 0
        while limit.height and after < len(rows) and rows[after].height:
            if rows[after].start != limit.start or rows[after].end != limit.end:
                break
            after += 1
        while inner and rows[inner - 1].start >= limit.start:
            inner -= 1
            height = max(height, rows[inner].height * rows[inner].is_simple)
        is_crossed = inner > 0 and rows[inner - 1].end > limit.start
        height = height + 1 if limit.height else 0
        for own in range(at, after):
            rows[own].is_simple = not is_crossed and height <= MOST_HEIGHT and after - at <= MOST_RIVALS
            rows[own].height, rows[own].rivals, rows[own].first_inner = height, after - own - 1, inner
        at = after
