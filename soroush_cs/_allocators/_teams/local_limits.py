"""Finds the limits that can be *local* in a trial: those that all demands could keep to, whatever the stretch.

It shows that by naming one way for each demand to reach its ceiling. Mostly the way that uses least of the limits will
do. But several limits with one span, a *block*, can conflict: a cap on the fast GPUs sends jobs to slow ones, where
they use more of the cap on all. Such a block is solved alone. That gives a way, or else prices for its limits, whose
sum at those prices is a further limit for the trajectory to build in.
"""

import numpy as np

from ..._support.jit import kernel
from ..._support.types import Flags, Floats, Indices, Longs, signed
from .._graph import Graph, owners
from .._prices import MOST_RESOURCES, local
from .._prices.answer import UnprovenError
from .._prices.choices import Points, Pricing, lay_out
from .._prices.hull import IDLE, cheapest_pair, position
from .._prices.search import solve_stage
from .._prices.stage import Stage, Standing, add_load, routes_of
from .._prices.workspace import Workspace
from .hierarchy import Hierarchy
from .limits import LimitRows

_TRACE = 2e-12  # by which rounding may overfill a limit


class LocalLimits:
    """For the trials in one workspace, which it has make local pivots."""

    def __init__(self, graph: Graph, hierarchy: Hierarchy, is_limit: Flags, space: Workspace) -> None:
        self._is_limit, self._space, space.iterate = is_limit, space, local.iterate
        self._pricing, self._owner = Pricing(is_limit.astype(np.float64), 0.0, 0.0), owners(graph)
        self._has_way, self._ways = np.zeros(len(graph.top), bool), np.zeros(len(graph.gain))
        self._tried = np.zeros(len(graph.top))  # the levels that those ways are for
        self._firsts, self._blocks = _blocks(hierarchy.limits.rows[hierarchy.limits.rows["resource"] >= 0])
        self.has_blocks, self._leaves = len(self._blocks) > 0, hierarchy.leaves

    def marked(self, stage: Stage, standing: Standing) -> Standing:
        """With the limits that are local."""
        is_local = self._are_kept(stage, standing)
        if len(is_local) - np.count_nonzero(is_local) > MOST_RESOURCES + 1:
            raise UnprovenError
        return standing._replace(contested=standing.contested & ~is_local, is_local=is_local)

    def begin_stage(self) -> None:
        """Forget the ways that blocks were found to have."""
        self._has_way[:] = False

    def broken(self, stage: Stage, standing: Standing, demands: Indices, levels: Floats) -> tuple[LimitRows, Floats]:
        """A limit of each block that cannot have these levels, and prices that show it and add up to 1 in each.

        The stage's `demands` must be scaled to reach them at a water of 1.
        """
        firsts, prices = self._firsts, np.zeros(len(standing.capacity))
        spans = np.searchsorted(self._leaves, [firsts["start"], firsts["end"]]).T.tolist()
        for start, stop in spans:
            self._has_way[start:stop] &= (levels[start:stop] == self._tried[start:stop]).all()
        is_in_doubt, self._tried = ~self._are_kept(stage, standing) & standing.contested, levels
        own = [at for at, block in enumerate(self._blocks) if is_in_doubt[block].any()]
        if not own:
            return firsts[:0], prices
        width, is_broken = max(map(len, self._blocks)) + 1, np.zeros(len(firsts), bool)
        alone = _on_limits_alone(stage, standing, [self._blocks[at] for at in own])
        space = Workspace(alone, width, self._space.run)
        space.shares = self._ways
        for at in own:
            resources, (start, stop) = self._blocks[at], np.searchsorted(demands, spans[at]).tolist()
            part = alone._replace(
                first=alone.first[start : stop + 1],
                ceiling=alone.ceiling[start:stop],
                may_idle=alone.may_idle[start:stop],
            )
            kept = np.append(resources, np.full(width - len(resources), -1))  # The last is one that no route uses.
            before = Standing(
                standing.water, standing.spare[kept], standing.spare[kept], standing.contested[kept], True
            )
            guess = solve_stage(part, before, space, None, may_narrow=False).guess
            is_broken[at] = guess.water < 1 - _TRACE / 2
            self._has_way[slice(*spans[at])] = not is_broken[at]
            if is_broken[at]:
                prices[resources] = guess.true_prices[: len(resources)] / guess.true_prices[: len(resources)].sum()
        return firsts[is_broken], prices

    def _are_kept(self, stage: Stage, standing: Standing) -> Flags:
        """Whether each is a limit that holds if the demands that rise reach their ceilings in their ways."""
        load, ways = np.zeros(len(standing.capacity)), (self._has_way, self._ways)
        _add_loads(stage, self._owner, standing.water, self._pricing, *ways, self._space.points, load)
        return self._is_limit & (load <= standing.spare + _TRACE)


def _blocks(rows: LimitRows) -> tuple[LimitRows, list[Longs]]:
    """The first limit and the resources of each that has a partial limit, is built in, and overlaps no earlier one."""
    firsts, blocks, taken = [], [], 0
    may_begin = np.flatnonzero(rows["is_simple"] & (rows["height"] > 0)).tolist()
    spans = rows[["start", "end"]].tolist() if may_begin else []
    for first in may_begin:
        after = next((at for at in range(first, len(spans)) if spans[at] != spans[first]), len(spans))
        if after > first + 1 and spans[first][0] >= taken:
            firsts.append(first)
            blocks.append(rows["resource"][first:after])
            taken = spans[first][1]
    return rows[firsts], blocks


def _on_limits_alone(stage: Stage, standing: Standing, blocks: list[Longs]) -> Stage:
    """With only the uses of these limits by the demands that rise. Those of each block are numbered from 0."""
    number = np.full(len(standing.spare), -1)
    for block in blocks:
        number[block] = np.arange(len(block))
    rises = np.repeat(stage.ceiling > standing.water, np.diff(stage.first_use[stage.first]))
    is_kept = (number[stage.resource] >= 0) & rises
    first_use = np.append(0, np.cumsum(is_kept))[stage.first_use].astype(np.uint32)
    resource = number[stage.resource[is_kept]].astype(np.uint32)
    return stage._replace(first_use=first_use, resource=resource, use=stage.use[is_kept])


@kernel
def _add_loads(
    stage: Stage,
    owner: Indices,
    water: float,
    pricing: Pricing,
    has_way: Flags,
    ways: Floats,
    points: Points,
    load: Floats,
) -> None:
    for demand in range(len(stage.ceiling)):
        rises = stage.ceiling[demand] > water
        if rises and has_way[owner[stage.origin[stage.first[demand]]]]:
            for route in routes_of(stage, demand):
                add_load(stage, signed(route), ways[stage.origin[route]], load)
        elif rises:
            start, stop, top = lay_out(stage, demand, pricing, points)
            level, before_first = min(stage.ceiling[demand], top), signed(stage.first[demand]) - 1
            low, high = cheapest_pair(points.gain, points.cost, start, stop, level)
            part = position(level, points.gain[low], points.gain[high])
            add_load(stage, before_first + signed(low) if low else IDLE, 1 - part, load)
            add_load(stage, before_first + signed(high), part, load)
