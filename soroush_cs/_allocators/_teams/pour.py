"""The definition itself: a total share is poured in at a team, and split among those below it.

Take two children with quotas of 4 and 2 and equal weights. A total of 3 is split by quota, into 2 and 1. A total of 10
covers the quotas, and the other 4 go by weight: 6 and 4. A `fifo` team instead fills its children one after another.
"""

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from .hierarchy import NO_DEMAND, Nodes


@scalar
def add_up_bounds(nodes: Nodes, top: Record, start: int) -> None:
    """Set `least` and `most` for the teams from `top` down, from what they hold and from the `most` of the demands.

    Below `top` are `nodes[start:top.end]`. It need not be one of the nodes itself.
    """
    for index in range(top.end - 1, start - 2, -1):
        team = nodes[index] if index >= start else top
        if team.demand == NO_DEMAND:
            least = most = team.held
            child = index + 1
            while child < team.end:
                least, most, child = least + nodes[child].least, most + nodes[child].most, nodes[child].end
            team.least, team.most = least, most


@scalar
def pour(nodes: Nodes, top: Record, start: int, total: float) -> None:
    """Set what is `poured` into each node from `top` down, which is given as for `add_up_bounds`."""
    top.poured = total
    for index in range(start - 1, top.end):
        team = nodes[index] if index >= start else top
        if team.demand == NO_DEMAND:
            _split(nodes, team, index + 1)


@inlined
def _split(nodes: Nodes, team: Record, start: int) -> None:
    child, at_quotas = start, 0.0
    is_full, left = team.poured >= team.most, team.poured - team.held
    while child < team.end:
        node = nodes[child]
        node.is_fixed = is_full or team.is_fifo or node.least >= node.most
        node.poured = node.most if is_full else min(max(left, 0.0), node.most) if team.is_fifo else node.least
        left -= node.poured * team.is_fifo
        at_quotas, child = at_quotas + _at_quota(node), node.end
    if not (is_full or team.is_fifo):
        _fill(nodes, start, team.end, left, left < at_quotas)


@inlined
def _at_quota(node: Record) -> float:
    return min(max(node.quota, node.least), node.most)


@inlined
def _fill(nodes: Nodes, start: int, end: int, total: float, below_quotas: bool) -> None:
    """Find the water at which the children take the total: each a base plus the water times its slope, within bounds.

    Each pass fixes the children beyond their upper bounds, or else those beyond their lower, whichever are further
    beyond in all (Bitran and Hax, 1981).
    """
    excess = 0.0
    while True:
        left, slopes, child = total, 0.0, start
        while child < end:
            node = nodes[child]
            base, slope, low, high = _terms(node, below_quotas)
            node.is_fixed |= not slope or (excess > 0 and node.poured >= high) or (excess < 0 and node.poured <= low)
            left -= node.poured if node.is_fixed else base
            slopes, child = slopes + (0.0 if node.is_fixed else slope), node.end
        if not slopes:
            return
        water, excess, child = left / slopes, 0.0, start
        while child < end:
            node = nodes[child]
            if not node.is_fixed:
                base, slope, low, high = _terms(node, below_quotas)
                node.poured = min(max(base + slope * water, low), high)
                excess += base + slope * water - node.poured
            child = node.end
        if not (excess > 0 or excess < 0):
            return


@inlined
def _terms(node: Record, below_quotas: bool) -> tuple[float, float, float, float]:
    """Its base, its slope, and its lower and upper bound."""
    if below_quotas:
        return 0.0, node.quota, node.least, _at_quota(node)
    return node.quota, node.weight, _at_quota(node), node.most
